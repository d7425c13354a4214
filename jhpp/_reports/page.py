"""A page is one self-contained HTML file. Its figures are also saved as PNG files."""

from __future__ import annotations

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from jhpp._utils.files import write_whole
from jhpp._utils.text import html_table

_SIZE, _DPI = (6.2, 3.7), 150
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff; margin: 0 auto;
  max-width: 78rem; padding: 1rem 1.2rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: .2rem; }
h2 { border-bottom: 1px solid #d5d8dd; margin-top: 2.2rem; }
p { max-width: 48rem; }
.good, .bad { border-left: .35rem solid; padding: .7rem 1rem; }
.good { border-color: #20794d; background: #eaf6ef; }
.bad { border-color: #b3341f; background: #fcefec; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem; }
th, td { padding: .25rem .7rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #8a8f98; }
tr:nth-child(even) { background: #f4f5f7; }
th:first-child, td:first-child, .words th, .words td { text-align: left; }
.figures { display: grid; gap: 1.2rem; margin: 1rem 0;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 28rem), 1fr)); }
figure { margin: 0; }
img { width: 100%; height: auto; }
figcaption { color: #565c66; font-size: .88rem; }
summary { cursor: pointer; }
"""

Drawing = tuple[str, str, Callable[..., Any]]
"""A drawing is a word for its file's name, a caption, and a function that draws on `ax=`."""


class Page:
    """This builds an HTML page. It escapes all text, and uses none of that text in a file name."""

    def __init__(self, title: str) -> None:
        self._title, self._images = html.escape(title), dict[str, bytes]()
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

    def text(self, text: str, is_good: bool | None = None) -> None:
        style = "" if is_good is None else f' class="{"good" if is_good else "bad"}"'
        self._parts.append(f"<p{style}>{html.escape(text)}</p>")

    def table(self, rows: Iterable[Sequence[str]], words: bool = False, folded: str = "") -> None:
        table = f'<div class="table{" words" * words}">{html_table(rows, html.escape)}</div>'
        summary = f"<summary>{html.escape(folded)}</summary>"
        self._parts.append(f"<details>{summary}{table}</details>" if folded else table)

    def figures(self, drawings: Iterable[Drawing]) -> None:
        self._parts.append('<div class="figures">')
        for word, caption, draw in drawings:
            self._images[f"{len(self._images) + 1:02}-{word}.png"] = image = as_png(draw)
            source, text = base64.b64encode(image).decode(), html.escape(caption)
            self._parts.append(
                f'<figure><img alt="{text}" width="{_SIZE[0] * _DPI:.0f}" '
                f'height="{_SIZE[1] * _DPI:.0f}" src="data:image/png;base64,{source}">'
                f"<figcaption>{text}</figcaption></figure>"
            )
        self._parts.append("</div>")

    def write(self, path: Path) -> Path:
        """Write the page and its images, and return the images' folder.

        Any images that an earlier page left in that folder are removed.
        """
        folder = path.with_name(f"{path.stem}_figures")
        folder.mkdir(exist_ok=True)
        for name, image in self._images.items():
            write_whole(folder / name, image)
        head = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head><body>"
        )
        write_whole(path, "\n".join([head, *self._parts, "</body></html>\n"]).encode())
        for old in folder.iterdir():
            if re.fullmatch(r"\d\d+-[a-z-]+\.png", old.name) and old.name not in self._images:
                old.unlink()
        return folder


def as_png(*draws: Callable[..., Any]) -> bytes:
    """Return one PNG image with a panel for each function, stacked vertically.

    Each function must draw on the axes that it is given as `ax=`.
    """
    from matplotlib.figure import Figure

    figure, content = Figure((_SIZE[0], _SIZE[1] * len(draws)), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        # The font may lack some characters of a stock's name, but the page's text shows them.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for draw, ax in zip(draws, figure.subplots(len(draws), squeeze=False).flat, strict=True):
            draw(ax=ax)
        figure.savefig(content, format="png", dpi=_DPI, metadata={"Software": None})
    return content.getvalue()
