"""This module jitters a day's stamps into event times, whatever the order of the file's rows."""

import hashlib

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.session import MINUTE, SECOND, Session, date_of
from jhpp._readers.rows.grouping import DayRows
from jhpp._readers.rows.prints import Name

_MIN_STAMPS = 20
"""With fewer distinct stamps than this, round values may be due to chance."""

_FINE_STEPS = tuple(SECOND // 10**k for k in range(10))
_MINUTES = {"trades": (1,), "events": (60, 30, 15, 10, 5, 1)}


def resolutions(days: list[DayRows], kind: str) -> list[int]:
    """Return each day's stamp resolution in nanoseconds. A sparse day takes its stock's finest."""
    steps = (*(MINUTE * minutes for minutes in _MINUTES[kind]), *_FINE_STEPS)
    own = [(_coarsest(day.clocks, steps), _count_distinct(day.clocks)) for day in days]
    stocks: dict[Name, tuple[int, int]] = {}
    for day, (step, count) in zip(days, own, strict=True):
        shared, total = stocks.get(day.name, (0, 0))
        stocks[day.name] = (int(np.gcd(shared, step)), total + count)
    pairs = (
        x if x[1] >= _MIN_STAMPS else stocks[day.name] for day, x in zip(days, own, strict=True)
    )
    return [step if count >= _MIN_STAMPS else min(step, SECOND) for step, count in pairs]


def _count_distinct(clocks: Int[np.ndarray, " rows"]) -> int:
    return min(len(clocks), 1) + int(np.count_nonzero(clocks[1:] != clocks[:-1]))


def _coarsest(clocks: Int[np.ndarray, " rows"], steps: tuple[int, ...]) -> int:
    """Return the first step that divides every clock, testing 64 clocks first to save time."""
    likely = (step for step in steps if not (clocks[:64] % step).any())
    return next(step for step in likely if (clocks // step * step == clocks).all())


def day_generator(day: DayRows, seed: int) -> np.random.Generator:
    """Return a random generator for one stock-day, which does not depend on what else was read."""
    identity = (seed, *day.name, date_of(day.day).isoformat())
    return np.random.default_rng(int.from_bytes(hashlib.sha256(ascii(identity).encode()).digest()))


def jittered_times(
    day: DayRows, resolution: int, session: Session, rng: np.random.Generator
) -> Float[np.ndarray, " rows"]:
    """Return the times as fractions of the session, each moved by up to half the resolution.

    Times are reflected at the session's ends and breaks. A stamp on the edge of a usual bin moves
    only forward, so that it stays in its own bin.
    """
    times, before = rng.uniform(-0.5, 0.5, len(day.clocks)), 0
    if resolution <= MINUTE:
        on_edge = day.clocks % (MINUTE if resolution < MINUTE else 5 * MINUTE) == 0
        times[on_edge] = np.abs(times[on_edge])
    for start, end in session.spans:
        rows = slice(*np.searchsorted(day.clocks, [start, end + 1]))
        passed = np.abs(day.clocks[rows] - start + times[rows] * min(resolution, end - start))
        times[rows] = (before + np.minimum(passed, 2 * (end - start) - passed)) / session.length
        before += end - start
    return times
