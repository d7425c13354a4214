"""From one table to each stock's days, counting the rows that are left out."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.fields import UNNAMED, read_shares, read_symbols
from jhpp._data.flags import Flagged
from jhpp._data.layouts import Layout
from jhpp._data.session import DAY, Session
from jhpp._data.stamps import read_stamps
from jhpp._data.table import Table

OUTSIDE = "outside the session"


class Piece(NamedTuple):
    """One table's trades of one stock on one day, odd lots included. It may hold none."""

    source: str
    symbol: str
    day: int  # since 1970
    clock: Int[np.ndarray, " trades"]  # nanoseconds after midnight
    shares: Float[np.ndarray, " trades"]


def clean(
    table: Table, layout: Layout, found: dict[str, int], session: Session, zone: ZoneInfo
) -> tuple[list[Piece], Counter[str]]:
    """A piece for each stock and day with a row in the session, and the rows left out."""
    days, clock = np.divmod(read_stamps(table.column(found["timestamp"]), zone), DAY)
    shares = read_shares(table.column(found["size"]))
    symbols, stocks = [table.stem or UNNAMED], np.zeros(len(days), np.int32)
    if "symbol" in found:
        symbols, stocks = read_symbols(table.column(found["symbol"]))
    outside = (clock < session.open) | (clock > session.close)
    reasons = {OUTSIDE: outside, **_flagged(table, layout, found), "zero size": shares == 0}
    kept, left_out = _leave_out(reasons)
    pieces = []
    for rows in _stock_days(stocks, days, ~outside):
        symbol, day, trades = symbols[stocks[rows[0]]], int(days[rows[0]]), rows[kept[rows]]
        pieces.append(Piece(table.name, symbol, day, clock[trades], shares[trades]))
    return pieces, left_out


def _flagged(table: Table, layout: Layout, found: dict[str, int]) -> Flagged:
    flagged: Flagged = {}
    for role, read_flags in layout.flags.items():
        if role in found:
            for reason, rows in read_flags(table.column(found[role])).items():
                flagged[reason] = rows | flagged.get(reason, False)
    return flagged


def _leave_out(reasons: Flagged) -> tuple[Bool[np.ndarray, " rows"], Counter[str]]:
    """Count each row once, under the first reason that applies."""
    kept = np.ones_like(reasons[OUTSIDE])
    left_out: Counter[str] = Counter()
    for reason, rows in reasons.items():
        left_out[reason] = int(np.count_nonzero(rows & kept))
        kept &= ~rows
    return kept, left_out


def _stock_days(
    stocks: Int[np.ndarray, " rows"],
    days: Int[np.ndarray, " rows"],
    inside: Bool[np.ndarray, " rows"],
) -> Iterator[Int[np.ndarray, " _some"]]:
    rows = np.flatnonzero(inside)
    keys = stocks[rows].astype(np.int64) * (np.ptp(days) + 1) + days[rows]
    order = np.argsort(keys, kind="stable")
    if len(rows):
        yield from np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)
