"""Fonts for names that the default font cannot draw, such as Chinese ones."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.font_manager import FontEntry
    from matplotlib.text import Text


def add_fallbacks(texts: Iterable[Text]) -> None:
    """Add installed fonts to each text's own, until they have all its characters."""
    from matplotlib.font_manager import findfont

    for text in texts:
        if text.get_text().isascii():
            continue
        missing = _missing(findfont(text.get_fontproperties()), frozenset(text.get_text()))
        if fallbacks := _fallbacks(missing):
            text.set_fontfamily([*text.get_fontfamily(), *(font.name for font in fallbacks)])
            text.set_fontweight(fallbacks[0].weight)  # Many such fonts have no bold.


@functools.lru_cache(256)
def _fallbacks(missing: frozenset[str]) -> list[FontEntry]:
    chosen = []
    for font in _installed() if missing else ():
        if (left := _missing(font.fname, missing)) != missing:
            chosen.append(font)
            if not (missing := left):
                break
    return chosen


def _installed() -> Iterator[FontEntry]:
    """Regular sans-serif fonts first, and last any that are newer than matplotlib's list."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    def ranked(fonts: list[FontEntry]) -> list[FontEntry]:
        # The font of last resort has every character, and draws each as a box.
        real = (x for x in fonts if "lastresort" not in x.name.replace(" ", "").lower())
        return sorted(
            real, key=lambda x: (x.style != "normal", x.weight != 400, "Sans" not in x.name, x.name)
        )

    known = list(fontManager.ttflist)
    yield from ranked(known)
    for path in sorted(set(findSystemFonts()) - {font.fname for font in known}):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    yield from ranked(fontManager.ttflist[len(known) :])


def _missing(path: str, characters: frozenset[str]) -> frozenset[str]:
    """The characters that a font file cannot draw."""
    from matplotlib.font_manager import get_font

    try:
        font = get_font(path)
    except (OSError, RuntimeError):
        return characters
    return frozenset(x for x in characters if not font.get_char_index(ord(x)))
