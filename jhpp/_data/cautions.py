"""Signs that trades were read as asked, but perhaps not as meant. Each gives warnings' texts."""

import datetime
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from jhpp._data.cleaning import OUTSIDE
from jhpp._data.days import Day
from jhpp._data.session import MINUTE, Session
from jhpp._data.table import Table, plain_name, shorten

_ENOUGH_ROWS = 20
_FLAG_NAMES = {
    *("condition", "conditions", "salecondition", "trscond"),
    *("correction", "tradecorrectionindicator", "trcorr", "cancelled", "canceled"),
}


def _some(names: list[str]) -> str:
    return shorten(", ".join(names), 200)


def unread_flags(table: Table, found: Mapping[str, int]) -> Iterator[str]:
    for position, name in enumerate(table.header):
        if plain_name(name) in _FLAG_NAMES and position not in found.values():
            yield (
                f"{table.name}: the flags in column {name!r} were not read, so cancelled trades "
                "and auctions may be counted. If they are TAQ's codes, name the column as cond or "
                "corr in columns=. If not, remove the flagged rows and the column."
            )


def about_days(days: list[Day], left_out: Mapping[str, int], session: Session) -> Iterator[str]:
    yield from _mostly_outside(days, left_out)
    yield from _repeated_days(days)
    yield from _similar_symbols(days)
    yield from _early_closes(days, session)
    yield from _evenly_spaced(days)


def many_odd_lots(days: list[Day], lot: int) -> Iterator[str]:
    odd: dict[str, float] = {}
    total: dict[str, float] = {}
    for day in days:
        odd[day.symbol] = odd.get(day.symbol, 0) + day.shares[day.shares % lot != 0].sum()
        total[day.symbol] = total.get(day.symbol, 0) + day.shares.sum()
    if names := [f"{s} ({odd[s] / total[s]:.1%})" for s in odd if 10 * odd[s] > total[s]]:
        yield (
            f"The odd lots that were left out are over a tenth of the volume of {_some(names)}. "
            f'Pass odd_lots="round" to keep their volume, or a lot smaller than {lot}.'
        )


def _mostly_outside(days: list[Day], left_out: Mapping[str, int]) -> Iterator[str]:
    outside = left_out.get(OUTSIDE, 0)
    if outside >= _ENOUGH_ROWS and outside > sum(len(day.clock) for day in days):
        yield (
            f"Most rows ({outside:,}) are outside the session. Check session= and timezone=: "
            "a stamp without an offset is taken as local time, not as UTC."
        )


def _repeated_days(days: list[Day]) -> Iterator[str]:
    if repeated := [day for day in days if len(day.sources) > 1]:
        day = repeated[0]
        yield (
            f"{day.symbol} on {day.date} is in more than one source ({_some(list(day.sources))}), "
            "and the trades were added together. If one is a copy, leave it out."
        )


def _similar_symbols(days: list[Day]) -> Iterator[str]:
    spellings = defaultdict(set)
    for day in days:
        spellings[unicodedata.normalize("NFKC", day.symbol).casefold().strip(".")].add(day.symbol)
    if names := [" and ".join(map(ascii, sorted(s))) for s in spellings.values() if len(s) > 1]:
        yield (
            f"The symbols {_some(names)} look alike, and were read as different stocks. "
            "If they are one stock, spell it one way."
        )


def _early_closes(days: list[Day], session: Session) -> Iterator[str]:
    """Dates on which the last quarter of the session holds next to none of the trades."""
    late: Counter[datetime.date] = Counter()
    total: Counter[datetime.date] = Counter()
    for day in days:
        late[day.date] += int(np.count_nonzero(day.clock > session.close - session.length // 4))
        total[day.date] += len(day.clock)
    quiet = [d for d in sorted(total) if total[d] >= _ENOUGH_ROWS and 100 * late[d] < total[d]]
    if quiet:
        yield (
            f"Trading all but stops well before {session.clock[1]} on {_some([*map(str, quiet)])}. "
            "If the market closed early, leave that day out or read it with its own session=."
        )


def _evenly_spaced(days: list[Day]) -> Iterator[str]:
    gaps = np.concatenate([np.diff(day.clock[:100]) for day in days])
    step = gaps.min() if len(gaps) >= _ENOUGH_ROWS else 0
    if step and step % MINUTE == 0 and np.mean(gaps == step) > 0.9:
        yield (
            f"The rows are exactly {step // MINUTE} min apart, so they look like bars, not trades. "
            "Each was read as one trade. Give a file with one row for each trade."
        )
