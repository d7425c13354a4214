"""From pieces to days of jittered times and whole lots, whatever the order of the rows."""

import datetime
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.cleaning import Piece
from jhpp._data.session import MINUTE, SECOND, Session

_ENOUGH_STAMPS = 20
"""With fewer different stamps than this, round values may be chance."""


class Day(NamedTuple):
    """One stock's trades on one date, sorted by clock and then by size."""

    symbol: str
    date: datetime.date
    sources: tuple[str, ...]
    clock: Int[np.ndarray, " trades"]
    shares: Float[np.ndarray, " trades"]


def join_pieces(pieces: Iterable[Piece]) -> list[Day]:
    by_day = defaultdict(list)
    for piece in pieces:
        by_day[piece.symbol, piece.day].append(piece)
    days = []
    for (symbol, day), parts in sorted(by_day.items()):
        clock = np.concatenate([part.clock for part in parts])
        shares = np.concatenate([part.shares for part in parts])
        order = np.lexsort((shares, clock))
        date = datetime.date(1970, 1, 1) + datetime.timedelta(day)
        sources = tuple(part.source for part in parts)
        days.append(Day(symbol, date, sources, clock[order], shares[order]))
    return days


def resolutions(days: list[Day]) -> list[int]:
    """Each day's resolution in nanoseconds. A day with few stamps takes its stock's finest."""
    divisors = [int(np.gcd.reduce(day.clock)) for day in days]
    counts = [int(np.count_nonzero(np.diff(day.clock, prepend=-1))) for day in days]
    stocks: dict[str, tuple[int, int]] = {}
    for day, divisor, count in zip(days, divisors, counts, strict=True):
        shared, total = stocks.get(day.symbol, (0, 0))
        stocks[day.symbol] = (int(np.gcd(shared, divisor)), total + count)
    return [
        _resolution(*((divisor, count) if count >= _ENOUGH_STAMPS else stocks[day.symbol]))
        for day, divisor, count in zip(days, divisors, counts, strict=True)
    ]


def _resolution(divisor: int, stamps: int) -> int:
    if divisor % MINUTE == 0 and stamps >= _ENOUGH_STAMPS:
        return MINUTE
    return next(step for step in (SECOND // 10**k for k in range(10)) if divisor % step == 0)


def day_generator(day: Day, seed: int) -> np.random.Generator:
    """A stream of the day's own, so that reading other days or stocks does not move its times."""
    digest = hashlib.sha256(ascii((seed, day.symbol, day.date.isoformat())).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def jittered_times(
    day: Day, resolution: int, session: Session, rng: np.random.Generator
) -> Float[np.ndarray, " trades"]:
    """Times in [0, 1], each moved by up to half the resolution and reflected at the ends."""
    noise = rng.uniform(-0.5, 0.5, len(day.clock)) * min(resolution, session.length)
    times = np.abs(day.clock - session.open + noise) / session.length
    return np.where(times > 1, 2 - times, times)


def whole_lots(
    day: Day, lot: int, odd_lots: str, rng: np.random.Generator
) -> Int[np.ndarray, " trades"]:
    """Lots in each trade, with 0 for one to leave out."""
    lots, rest = np.divmod(day.shares, lot)
    if odd_lots == "round":
        return (lots + (rng.random(len(rest)) * lot < rest)).astype(np.int64)
    return np.where(rest == 0, lots, 0).astype(np.int64)
