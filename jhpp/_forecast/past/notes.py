"""This module writes the notes that tell a user about breaks and gaps in a stock's history."""

from typing import NamedTuple

import numpy as np

from jhpp._data.events import Events, session_of
from jhpp._data.session import SECOND, clock_text
from jhpp._forecast.past.breaks import Break
from jhpp._forecast.past.history import History
from jhpp._utils.text import name_of

_RECENT_DAYS = 20


class Note(NamedTuple):
    """A note is a sentence about one stock. If it `is_surprising`, it is also a warning."""

    stock: int
    text: str
    is_surprising: bool


def notes_of(events: Events, history: History, breaks: tuple[Break, ...]) -> list[Note]:
    """Return a note on each break, and on each stock whose last day has a missing stretch."""
    notes = [_of_a_break(history, found) for found in breaks]
    last_rows = len(history.layout) - 1 - (history.layout >= 0)[::-1].argmax(0)
    for stock, row in enumerate(last_rows):
        if not history.is_whole[row, stock]:
            notes.append(_of_a_short_day(events, history, row, stock))
    return notes


def _of_a_break(history: History, found: Break) -> Note:
    name, factor = name_of(history.stocks.paths[found.stock][-1:]), np.exp(found.size)
    how = {
        "stated": "as a tag states",
        "price": "and the price moved inversely, as in a split",
        "volume": "and stayed there for longer than news usually lasts",
    }[found.cause]
    text = (
        f"{name}: a break in the history. Volume went to {factor:.3g} times its level "
        f"{_when(history, found.row)}, {how}. The earlier days are rescaled to match."
    )
    is_noticed = found.cause != "stated"
    fix = " If it was a split, tag that date with its ratio, such as 'split 4:1'." * is_noticed
    return Note(
        found.stock, text + fix, is_noticed and found.row >= len(history.layout) - _RECENT_DAYS
    )


def _of_a_short_day(events: Events, history: History, row: int, stock: int) -> Note:
    path, date = history.stocks.paths[stock], history.dates and history.dates[row]
    day = max(
        d
        for d, group in enumerate(events.groups)
        if group == path and (not date or events.dates[d] == date)
    )
    session = session_of(events, day)
    layout = history.layouts[history.layout[row, stock]]
    missing = np.flatnonzero(np.isnan(history.volume[row, stock, : layout.bins]))
    ends = session.to_clocks(layout.edges[[missing[0] + 1, missing[-1]]])
    start, end = (clock_text(round(clock / SECOND) * SECOND) for clock in ends)
    name, when = name_of(path[-1:]), _when(history, row)
    if missing[-1] == layout.bins - 1:
        text = (
            f"{name}: the last day is cut short, with nothing after {start} {when}. The rest of it "
            "counts as missing, and not as empty. To forecast that rest, leave the day out of the "
            "fit and give its bins as so_far."
        )
    else:
        stretch = f"from {start} to {end}" if missing[0] else f"before {end}"
        text = f"{name}: the last day has nothing {stretch} {when}, which counts as missing."
    return Note(stock, text, True)


def _when(history: History, row: int) -> str:
    return f"on {history.dates[row]}" if history.dates else f"on day {row}"
