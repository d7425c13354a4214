"""Days that hold only part of the session, as after a half day or a download that was cut short."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from jhpp._data.events import Events, session_of
from jhpp._data.session import DAY
from jhpp._data.tree import days_by_group
from jhpp._utils.text import format_list

_MIN_EVENTS, _MIN_BARS = 20, 5
_MIN_GAP = 0.05
"""Of the session. Trading may start this late, as after a slow opening auction, with no warning."""

_DAYS_TO_COMPARE = 10


def warn_of_partial_days(events: Events) -> Iterator[str]:
    """Name the dates when the market closes early, and the days that start late or end early."""
    closes = _early_closes(events) if session_of(events).length < DAY else set()
    if closes and events.session:
        fix = "pass calendar=, such as 'XNYS', or " * (events.calendar is None)
        yield (
            f"Trading all but stops well before {events.session[-1]} on "
            f"{format_list(sorted(closes))}. If the market closed early, {fix}leave that day out."
        )
    for verb, at_end in (("start late", False), ("end early", True)):
        named = [
            f"{group[-1]} {events.dates[day]} ({events.to_clock(time, day=day)[0][:5]})"
            for group, days in days_by_group(events.groups).items()
            for day, time in _gaps(events, list(days), at_end)
            if not (at_end and str(events.dates[day]) in closes)
        ]
        if named:
            yield (
                f"These days {verb}, and the rest of their session was read as having no trades: "
                f"{format_list(named)}. If their rows are missing, leave those days out."
            )


def _early_closes(events: Events) -> set[str]:
    """Dates on which the last quarter of the session holds next to none of the trades."""
    late, total = Counter[object](), Counter[object]()
    for date, times in zip(events.dates, events.times, strict=True):
        late[date] += len(times) - int(times.searchsorted(0.75))
        total[date] += len(times)
    return {str(x) for x in total if total[x] >= _MIN_EVENTS and 100 * late[x] < total[x]}


def _gaps(events: Events, days: list[int], at_end: bool) -> Iterator[tuple[int, float]]:
    """One stock's days with a gap at one end that is too long for chance, and where it stops."""
    is_bars = events.bars[days[0]] is not None
    for day, gap in (_bar_gaps if is_bars else _trade_gaps)(events, days, at_end):
        yield day, 1 - gap if at_end else gap


def _bar_gaps(events: Events, days: list[int], at_end: bool) -> Iterator[tuple[int, float]]:
    """A run of empty bars is judged by how often the stock's other bars are empty."""
    runs, empty, total = {}, 0, 0
    for day in days:
        if (bars := events.bars[day]) and len(filled := bars.volume.nonzero()[0]):
            run = len(bars.volume) - 1 - filled[-1] if at_end else filled[0]
            runs[day] = (run, 1 - bars.edges[-1 - run] if at_end else bars.edges[run])
            total += filled[-1] - filled[0] + 1
            empty += filled[-1] - filled[0] + 1 - len(filled)
    # Bars that are empty on most days are not this day's fault.
    usual = sorted(run for run, _ in runs.values())[(len(runs) - 1) // 2] if len(runs) > 1 else 0
    for day, (run, gap) in runs.items() if total >= _MIN_BARS else ():
        if gap >= _MIN_GAP and ((empty + 1) / (total + 2)) ** ((run - usual) / 2) * len(runs) < 0.1:
            yield day, gap


def _trade_gaps(events: Events, days: list[int], at_end: bool) -> Iterator[tuple[int, float]]:
    """A gap is judged by how many trades it would hold if the day had the other days' shape."""
    for day in days:
        times = events.times[day]
        if not len(times) or (gap := 1 - times[-1] if at_end else times[0]) < _MIN_GAP:
            continue
        others = [events.times[x] for x in days[:_DAYS_TO_COMPARE] if x != day]
        shares = [np.mean(x > 1 - gap if at_end else x < gap) for x in others if len(x)]
        share = min(float(np.median(shares)) if shares else gap, 0.9)
        if (
            len(times) * share / (1 - share) >= _MIN_EVENTS
            and len(times) + sum(map(len, others)) > 40
        ):
            yield day, gap
