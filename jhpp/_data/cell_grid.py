"""The bursty model and the model checks sum each day into cells, usually of five minutes."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.binning import edges_of
from jhpp._data.events import Events, days_by_session, observations, session_of
from jhpp._data.session import MINUTE, SECOND, Session

_CELL = 5 * MINUTE
_MIN_CELLS = 24
"""A session that is too short for this many five-minute cells gets narrower cells."""


def cell_width(events: Events) -> int:
    """Return the width of a cell in nanoseconds, which is usually five minutes.

    For bars, the width is rounded up to a multiple of the narrowest width that any day's bars have.
    """
    observed, length = observations(events), session_of(events).length
    wanted = min(_CELL, max(length // _MIN_CELLS // SECOND, 1) * SECOND)
    bars = ((x, observed.own_edges(day)) for x, days in days_by_session(events) for day in days)
    distinct = {(session, edges.tobytes()) for session, edges in bars if edges is not None}
    widths = [np.diff(np.frombuffer(edges)).max() * session.length for session, edges in distinct]
    finest = max(round(min(widths, default=wanted) / SECOND), 1) * SECOND
    return -(-wanted // finest) * finest


def own_bar_width(events: Events) -> int | None:
    """Return the width of the last day's bars in nanoseconds, or None if there are no bars."""
    for day in reversed(range(len(events) if observations(events).is_binned else 0)):
        if bars := events.bars[day]:
            return (
                round(np.diff(bars.edges).max() * session_of(events, day).length / SECOND) * SECOND
            )
    return None


def day_in_cells(
    events: Events, day: int, width: int
) -> tuple[Float[np.ndarray, " edges"], dict[str, Float[np.ndarray, " cells"]]]:
    """Return the edges of a day's cells, and the trades and the volume in each, where known.

    Bars are never split: if the cells would split a bar, the day's own bars serve as its cells.
    """
    observed, edges = observations(events), cell_edges(session_of(events, day), width)
    if observed.is_binned:
        bars = observed.in_bins(day, edges)
        return bars.edges, {"volume": bars.volume}
    return edges, {of: observed.amounts(day, of, edges) for of in observed.kinds}


class StackedCells(NamedTuple):
    """This stacks each cell's trades and volume, for days with the same session and cells."""

    days: Int[np.ndarray, " days"]
    edges: Float[np.ndarray, " cells+1"]
    amounts: Float[np.ndarray, "kinds days cells"]


def days_in_cells(events: Events, days: Iterable[int], width: int) -> Iterator[StackedCells]:
    """Sum many days into cells as `day_in_cells` does, and yield them in stacks."""
    observed = observations(events)
    for session, own in days_by_session(events, days):
        edges = cell_edges(session, width)
        if observed.is_binned:
            for stack in observed.stacks_in_bins(own, edges):
                yield StackedCells(stack.days, stack.edges, stack.volume[None])
        else:
            sums = [[observed.amounts(day, of, edges) for day in own] for of in observed.kinds]
            yield StackedCells(np.array(own), edges, np.array(sums))


@lru_cache(maxsize=64)
def cell_edges(session: Session, width: int) -> Float[np.ndarray, " edges"]:
    edges = edges_of(session, session.bins(width))
    edges.flags.writeable = False
    return edges
