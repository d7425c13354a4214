"""A name is drawn in an installed font of its script."""

import io

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import jhpp
from jhpp._plots import axes

NAME = "茅台"


@pytest.fixture
def chinese_font(tmp_path, monkeypatch):
    """A font of two characters, under the name of a usual one for Chinese."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((900, 0))
    pen.closePath()
    glyph, glyphs, builder = pen.glyph(), [".notdef", "one", "two"], FontBuilder(1000)
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(dict(zip(map(ord, NAME), glyphs[1:], strict=True)))
    builder.setupGlyf(dict.fromkeys(glyphs, glyph))
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Noto Sans CJK SC", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path := str(tmp_path / "two.ttf"))
    bundled = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    font_manager.fontManager.addfont(path)


@pytest.mark.filterwarnings("error:Glyph")
def test_chinese_names_are_not_boxes(chinese_font):
    figure = Figure()
    events = jhpp.Events.from_arrays([[0.2, 0.7]], groups=[NAME])
    ax = jhpp.plots.cumulative(events, ax=figure.subplots())
    ax.plot([], [], label=axes.plain((NAME,)))
    axes.legend(ax)
    assert NAME in ax.get_title("left")
    figure.savefig(io.BytesIO(), format="png")
