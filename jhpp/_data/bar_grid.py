"""This module infers the width and alignment of a stock's bars, and finds each timestamp's bar."""

import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.binning import edges_of
from jhpp._data.session import SECOND, Session

Stamps = Int[np.ndarray, " _rows"]
"""These are bars' timestamps, in nanoseconds since the midnight that begins the session's date."""

_STEPS_TO_TRY = 5


class Grid(NamedTuple):
    """A grid describes how bars of one width are laid out over a session.

    Attributes:
        width: The width of a bar, in nanoseconds.
        at_end: Whether a timestamp marks its bar's end, and not its start.
        rule: How bars treat a break. Under "clock", they run on through the break. Under "restart",
            they start afresh after it. Under "pause", an interrupted bar is finished after it.
        phase: Under "clock", the time at which a bar starts, modulo the width, in nanoseconds.
    """

    width: int
    at_end: bool
    rule: str = "clock"
    phase: int = 0


class Intervals(NamedTuple):
    """These are the intervals that a grid's bars cover in one session.

    Attributes:
        whole: Each bar's start and end on the clock, which may be outside the session.
        clipped: Each bar's start and end on the clock, clipped to the session.
        edges: The boundaries of the bars, from 0 at the open to 1 at the close.
    """

    whole: Int[np.ndarray, "bars 2"]
    clipped: Int[np.ndarray, "bars 2"]
    edges: Float[np.ndarray, " bars+1"]


@functools.lru_cache(64)
def intervals(grid: Grid, session: Session) -> Intervals:
    """Return the bars of a grid that overlap a session."""
    width = grid.width
    if grid.rule == "restart":
        clipped = session.bins(width)
        return Intervals(clipped[:, :1] + [0, width], clipped, edges_of(session, clipped))
    if grid.rule == "pause":
        passed = np.append(np.arange(0, session.length, width), session.length)
        cuts = session.to_clocks(passed / session.length)
    else:
        first = session.open - (session.open - grid.phase) % width
        cuts = np.arange(first, session.close + width, width)
    times = session.to_times(cuts)
    overlaps = np.diff(times) > 0
    whole, clipped = (
        np.column_stack([x[:-1], x[1:]])[overlaps] for x in (cuts, session.to_clocks(times))
    )
    for pause, resume in zip(session.edges[1:-1:2], session.edges[2::2], strict=True):
        clipped[clipped[:, 0] == pause, 0] = resume
    return Intervals(whole, clipped, edges_of(session, clipped))


def locate(
    grid: Grid, session: Session, stamps: Int[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """Return each timestamp's bar, and whether the timestamp is in the session but off the grid.

    The bar is -1 for a timestamp outside the session. A bar that straddles the open, a break or the
    close may be stamped outside the session and still count. But if another row is stamped at that
    boundary, the vendor has split the bar, and the part outside the session does not count.
    """
    whole, clipped, _ = intervals(grid, session)
    side = int(grid.at_end)
    if grid.at_end:
        bar = np.searchsorted(clipped[:, 0], stamps, "left") - 1
    else:
        bar = np.searchsorted(whole[:, 0], stamps, "right") - 1
    is_exact = stamps == clipped[bar, side]
    is_taken = np.zeros(len(whole), bool)
    is_taken[bar[is_exact]] = True
    is_on_grid = is_exact | ((stamps == whole[bar, side]) & ~is_taken[bar])
    is_within = (stamps > clipped[bar, 0]) & (stamps < clipped[bar, 1]) & session.holds(stamps)
    is_inside = (bar >= 0) & (is_on_grid | is_within)
    return np.where(is_inside, bar, -1), is_inside & ~is_on_grid


def steps_of(stamps: Stamps, session: Session) -> Int[np.ndarray, " _steps"]:
    """Return the nanoseconds between one day's consecutive rows, from its open to its close."""
    return np.diff(stamps[(stamps >= session.open) & (stamps <= session.close)])


def infer_grid(days: list[tuple[Stamps, Session]], at_end: bool, width: int | None) -> Grid | None:
    """Return the grid that fits all but a few of the rows, or None if no grid does.

    Unless `width` is given, the commonest steps between rows are tried as the width, in that order.
    """
    by_session: dict[Session, list[Stamps]] = {}
    for stamps, session in days:
        by_session.setdefault(session, []).append(stamps)
    pooled = {
        session: np.unique(np.concatenate(stamps), return_counts=True)
        for session, stamps in by_session.items()
    }
    steps = np.concatenate([steps_of(*day) for day in days])
    if not steps.any():
        steps = np.concatenate([np.diff(stamps) for stamps, _ in days])
    for candidate in [width] if width else _widths(steps[steps > 0], pooled):
        if candidate % SECOND:
            continue
        scores = {grid: _score(grid, pooled) for grid in _grids(candidate, at_end, pooled)}
        best = min(scores, key=scores.__getitem__)
        off, rows = scores[best][0], -scores[best][1]
        # A thinly traded stock's rows can fit too wide a grid by chance, so it needs more evidence.
        is_full = 4 * rows >= 3 * sum(len(intervals(best, session).whole) for _, session in days)
        is_usual = width or is_full or 2 * np.count_nonzero(steps == candidate) >= len(steps) > 0
        if not off or (4 * off <= rows if is_usual else 10 * off <= rows >= 20):
            return best
    return None


_Pooled = Mapping[Session, tuple[Stamps, Int[np.ndarray, " _rows"]]]
"""This maps each session to its days' distinct timestamps, and the number of rows at each."""


def _widths(steps: Int[np.ndarray, " steps"], pooled: _Pooled) -> Iterator[int]:
    """Yield widths to try: the commonest steps, then the widest that fits all rows and the open."""
    after_open = [stamps[s.holds(stamps)] - s.open for s, (stamps, _) in pooled.items()]
    across_days = np.diff(np.unique(np.concatenate([[0], *after_open])))
    values, counts = np.unique(steps if len(steps) else across_days, return_counts=True)
    yield from values[np.argsort(-counts, kind="stable")][:_STEPS_TO_TRY].tolist()
    if len(across_days):
        yield int(np.gcd.reduce(across_days))


def _grids(width: int, at_end: bool, pooled: _Pooled) -> Iterator[Grid]:
    """Yield the grids of this width that data vendors use."""
    if any(len(session.spans) > 1 for session in pooled):
        yield from (Grid(width, at_end, rule) for rule in ("restart", "pause"))
    inner = [np.repeat(x, n * s.holds(x) * ~np.isin(x, s.edges)) for s, (x, n) in pooled.items()]
    stamps = np.concatenate(inner if any(map(len, inner)) else [x for x, _ in pooled.values()])
    phases, counts = np.unique(stamps % width, return_counts=True)
    for phase in (min(session.open for session in pooled) % width, int(phases[counts.argmax()])):
        if not phase % SECOND:
            yield Grid(width, at_end, "clock", phase)


def _score(grid: Grid, pooled: _Pooled) -> tuple[int, int, int]:
    """Return a key that sorts the best grid first.

    Grids are ranked by the fewest rows off the grid, then the most rows in the session, and then
    the fewest bars.
    """
    off = rows = bars = 0
    for session, (stamps, counts) in pooled.items():
        bar, is_off = locate(grid, session, stamps)
        off, rows = off + int(counts[is_off].sum()), rows + int(counts[bar >= 0].sum())
        bars += len(intervals(grid, session).whole)
    return off, -rows, bars


def wider_grid(stamps: Stamps, session: Session, grid: Grid) -> Grid | None:
    """Return a day's own grid if its rows fill bars that are wider than `grid`'s, or else None.

    This happens where a vendor changes the width of its bars.
    """
    if len(steps := steps_of(stamps, session)) < 4:
        return None
    width = int(np.sort(steps)[len(steps) // 2])
    if width <= grid.width or 4 * width * (len(steps) + 1) < 3 * session.length:
        return None
    if 3 * np.count_nonzero(steps == width) < 2 * len(steps):
        return None
    own = infer_grid([(stamps, session)], grid.at_end, width)
    return own if own and locate(own, session, stamps)[1].sum() <= 1 else None


def wider_runs(days: list[tuple[Stamps, Session]], width: int) -> list[int]:
    """Return the indices of the days that seem to have wider bars for part of the session.

    Such a day has a run of equal steps, each over `width`, that is too long to be explained by
    missing bars.
    """
    by_day = [np.append(steps_of(*day), 0) for day in days]
    steps = np.concatenate([[0], *by_day])
    starts = np.flatnonzero(np.diff(steps)) + 1
    lengths, values = np.diff(starts, append=len(steps)), steps[starts]
    is_run = (lengths >= 4) & (values > width)
    ends, found = np.cumsum([len(day) for day in by_day]), set()
    for value in np.unique(values[is_run]):
        # The frequency of this step outside such runs gives each run's probability by chance.
        elsewhere = lengths[~is_run & (values == value)].sum()
        chance = (elsewhere + 1) / (lengths[~is_run & (values > 0)].sum() + 2)
        is_unlikely = is_run & (values == value) & (len(steps) * chance**lengths < 1e-4)
        found |= set(np.searchsorted(ends, starts[is_unlikely]).tolist())
    return sorted(found)
