"""This module warns of days that cover only part of the session, such as half days."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jhpp._data.bars import Bars
from jhpp._data.events import Events, session_of
from jhpp._data.session import DAY
from jhpp._data.tree import days_by_group
from jhpp._utils.text import format_list

_MIN_EVENTS, _MIN_BARS = 20, 5
_MIN_GAP = 0.05
"""A gap under this fraction of the session, as after a slow opening auction, gives no warning."""

_MIN_MISSING = 15
_DAYS_TO_COMPARE = 10

_Gaps = Iterator[tuple[int, float]]
"""This yields each day whose gap is too long for chance: its index, and the gap's session share."""


def warn_of_partial_days(events: Events) -> Iterator[str]:
    """Warn of dates when the market closes early, and of days that start late or end early."""
    if events.kind == "events":
        yield from _cut_log(events)
        return
    closes = _early_closes(events) if session_of(events).length < DAY else set()
    if closes and events.session:
        fix = "pass calendar=, such as 'XNYS', or " * (events.calendar is None)
        yield (
            f"Trading all but stops well before {events.session[-1]} on "
            f"{format_list(sorted(closes))}. If the market closed early, {fix}leave that day out."
        )
    stocks = days_by_group(events.groups)
    for at_end in (False, True):
        named = []
        for group, days in stocks.items():
            if bars := [own for day in days if (own := events.bars[day])]:
                gaps = _bar_gaps(bars, at_end)
            else:
                gaps = _event_gaps([events.times[day] for day in days], at_end)
            named += [
                f"{group[-1]} {_day_and_clock(events, days[at], gap, at_end)}"
                for at, gap in gaps
                if not (at_end and str(events.dates[days[at]]) in closes)
            ]
        if named:
            yield _message(named, at_end)


def warn_of_empty_ends(events: Events) -> Iterator[str]:
    """Warn if no day fills the first or last bar, which suggests a wrong session or stamps."""
    stocks = {
        group[-1]: [bars.volume for day in days if (bars := events.bars[day])]
        for group, days in days_by_group(events.groups).items()
        if len(days) > 1
    }
    for which, at in (("first", 0), ("last", -1)):
        if names := [
            name
            for name, days in stocks.items()
            if all(not day[at] and 2 * np.count_nonzero(day) >= len(day) for day in days)
        ]:
            yield (
                f"The {which} bar of {format_list(names)} is empty on every day. If the market has "
                "other hours, or the stamps mark the other end or are in another time zone, "
                "correct session=, stamped= or stamp_timezone=."
            )


def _message(named: list[str], at_end: bool) -> str:
    return (
        f"These days {'end early' if at_end else 'start late'}, and the rest of their session was "
        f"read as empty: {format_list(named)}. If their rows are missing, leave those days out."
    )


def _day_and_clock(events: Events, day: int, gap: float, at_end: bool) -> str:
    return f"{events.dates[day]} ({events.to_clock(1 - gap if at_end else gap, day=day)[0][:5]})"


def _cut_log(events: Events) -> Iterator[str]:
    """Warn if a log's first or last day is partial. An export can cut short only those two."""
    dates = len(set(events.dates))  # Every group has all the dates, in order.
    for at_end in (False, True) if dates > 1 else ():
        days = range(dates)[:: -1 if at_end else 1][:_DAYS_TO_COMPARE]
        pooled = [np.sort(np.concatenate(events.times[day::dates])) for day in days]
        for at, gap in _event_gaps(pooled, at_end):
            if at == 0:
                yield _message([_day_and_clock(events, days[0], gap, at_end)], at_end)


def _early_closes(events: Events) -> set[str]:
    """Return the dates on which the session's last quarter holds under 1% of the trading."""
    late, total = Counter[object](), Counter[object]()
    for date, times, bars in zip(events.dates, events.times, events.bars, strict=True):
        if bars is None:
            late[date] += len(times) - int(times.searchsorted(0.75))
            total[date] += len(times)
        elif volume := bars.volume.sum():  # A day of bars counts as `_MIN_EVENTS` events.
            late[date] += _MIN_EVENTS * bars.volume[bars.edges[1:] > 0.75].sum() / volume
            total[date] += _MIN_EVENTS
    return {str(x) for x in total if total[x] >= _MIN_EVENTS and 100 * late[x] < total[x]}


def _bar_gaps(days: list[Bars], at_end: bool) -> _Gaps:
    """Yield days that start or end with too many empty bars, given how often others are empty."""
    runs, empty, total = {}, 0, 0
    for at, bars in enumerate(days):
        if len(filled := bars.volume.nonzero()[0]):
            run = len(bars.volume) - 1 - filled[-1] if at_end else filled[0]
            runs[at] = (run, 1 - bars.edges[-1 - run] if at_end else bars.edges[run])
            total += filled[-1] - filled[0] + 1
            empty += filled[-1] - filled[0] + 1 - len(filled)
    # Bars that are empty on most days do not count toward a day's gap.
    usual = sorted(run for run, _ in runs.values())[(len(runs) - 1) // 2] if len(runs) > 1 else 0
    for at, (run, gap) in runs.items() if total >= _MIN_BARS else ():
        # Empty bars cluster, so a run counts as half as many independent bars.
        chance = ((empty + 1) / (total + 2)) ** (max(run - usual, 0) / 2)
        if gap >= _MIN_GAP and chance * len(runs) < 0.1:
            yield at, gap


def _event_gaps(days: list[Float[np.ndarray, " _events"]], at_end: bool) -> _Gaps:
    """Yield days whose first or last gap would hold many events, given the other days' shape."""
    for at, times in enumerate(days if sum(map(len, days)) > 2 * _MIN_EVENTS else ()):
        if not len(times) or (gap := 1 - times[-1] if at_end else times[0]) < _MIN_GAP:
            continue
        others = [x for other, x in enumerate(days[:_DAYS_TO_COMPARE]) if other != at and len(x)]
        shares = [np.mean(x > 1 - gap if at_end else x < gap) for x in others]
        share = min(float(np.median(shares)) if shares else gap, 0.9)
        if len(times) * share / (1 - share) >= _MIN_MISSING:
            yield at, gap
