"""Signs that days were read as asked, but perhaps not as meant. Each gives warnings' texts."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from jhpp._data.events import Events
from jhpp._data.session import DAY, MINUTE, Session, clock_text, date_of
from jhpp._readers.grouping import Day
from jhpp._readers.options import Request
from jhpp._readers.row_filter import CLOSED, OUTSIDE, Name
from jhpp._utils.text import format_list

_ENOUGH_ROWS = 20
_MIN_BREAK = 45 * MINUTE


def about_days(days: list[Day], events: Events, request: Request) -> Iterator[str]:
    """`days` are those that had a row, before jitter and rounding."""
    yield from _mostly_outside(days, events.left_out)
    yield from _beyond_the_calendar(Session.parse(events.session), request)
    if request.kind != "bars":
        yield from _repeated_days(days)
    yield from _similar_names(days, request.member)
    if request.kind == "events":
        yield from _long_silence(days)
        return
    if request.odd_lots == "drop" and request.kind == "trades":
        yield from _many_odd_lots(days, events, request.lot)
    if (usual := Session.parse(events.session)).length < DAY:
        yield from _early_closes(events)
    if request.kind == "trades":
        if request.hours.calendar is None:
            yield from _unused_hours(days, usual)
        yield from _evenly_spaced(days)
    yield from _running_totals(days)


def _many_odd_lots(days: list[Day], events: Events, lot: int) -> Iterator[str]:
    kept: dict[str, float] = defaultdict(float)
    total: dict[str, float] = defaultdict(float)
    for day in days:
        total[day.name[-1]] += day.sizes.sum()
    for group, sizes, bars in zip(events.groups, events.sizes, events.bars, strict=True):
        lots = 0 if sizes is None else sizes.sum(dtype=np.float64)
        kept[group[-1]] += bars.volume.sum() if bars else lot * lots
    odd = {name: volume - kept[name] for name, volume in total.items()}
    if names := [f"{s} ({odd[s] / total[s]:.1%})" for s in odd if 10 * odd[s] > total[s]]:
        yield (
            f"The odd lots that were left out are over a tenth of the "
            f"volume of {format_list(names)}. "
            f'Pass odd_lots="round" to keep their volume, or a lot smaller than {lot}.'
        )


def _mostly_outside(days: list[Day], left_out: Mapping[str, int]) -> Iterator[str]:
    outside = left_out.get(OUTSIDE, 0)
    if outside >= _ENOUGH_ROWS and outside > sum(len(day.clocks) for day in days):
        yield (
            f"Most rows ({outside:,}) are outside the session. Check session= and timezone=: "
            "a stamp without an offset is taken as local time, not as UTC."
        )
    if (closed := left_out.get(CLOSED, 0)) >= _ENOUGH_ROWS:
        yield f"{closed:,} rows are on days when the calendar has no session. Check calendar=."


def _beyond_the_calendar(usual: Session, request: Request) -> Iterator[str]:
    if (asked := request.session) and (asked.open < usual.open or asked.close > usual.close):
        yield (
            f"The session, {asked}, reaches beyond the hours of {request.hours.calendar}, so only "
            f"{usual} was read. To read all of it, leave calendar= out."
        )


def _repeated_days(days: list[Day]) -> Iterator[str]:
    if day := next((day for day in days if len(day.sources) > 1), None):
        yield (
            f"{'/'.join(day.name)} on {date_of(day.day)} is in more than one source "
            f"({format_list(day.sources)}), and the rows were added together. If one is a copy, "
            "leave it out."
        )


def _similar_names(days: list[Day], member: str) -> Iterator[str]:
    spellings = defaultdict(set)
    for name in {"/".join(day.name) for day in days}:
        spellings[unicodedata.normalize("NFKC", name).casefold().strip(".")].add(name)
    if names := sorted(
        " and ".join(map(ascii, sorted(s))) for s in spellings.values() if len(s) > 1
    ):
        yield (
            f"The {member}s {format_list(names)} look alike, and were kept apart. "
            "If they are the same, spell it one way."
        )


def _long_silence(days: list[Day]) -> Iterator[str]:
    dates = np.unique([day.day for day in days])
    gaps = np.diff(dates)
    if len(gaps) and gaps.max() > max(366, gaps.sum() / 2):
        before, after = map(date_of, dates[gaps.argmax() :][:2])
        yield (
            f"There are no events between {before} and {after}, and each day between them is "
            "kept as an empty day. If a date is wrong, correct or remove its row."
        )


def _early_closes(events: Events) -> Iterator[str]:
    """Dates on which the last quarter of the session holds next to none of the trades."""
    late: Counter[object] = Counter()
    total: Counter[object] = Counter()
    for date, times in zip(events.dates, events.times, strict=True):
        late[date] += len(times) - int(np.searchsorted(times, 0.75))
        total[date] += len(times)
    quiet = [str(d) for d in total if total[d] >= _ENOUGH_ROWS and 100 * late[d] < total[d]]
    if quiet and events.session:
        fix = "pass calendar=, such as 'XNYS', or " * (events.calendar is None)
        yield (
            f"Trading all but stops well before {events.session[-1]} "
            f"on {format_list(sorted(quiet))}. "
            f"If the market closed early, {fix}leave that day out."
        )


def _unused_hours(days: list[Day], session: Session) -> Iterator[str]:
    if session.open < 0 and max(day.clocks[-1] for day in days if len(day.clocks)) < 0:
        yield (
            f"The session, {session}, runs past midnight, and no trade does. If that is a slip, "
            "write session= on a 24-hour clock."
        )
    if sum(len(day.clocks) for day in days) < 10 * _ENOUGH_ROWS:
        return
    minutes = np.arange(session.open, session.close + MINUTE, MINUTE)
    is_used = ~session.holds(minutes[:-1] + MINUTE // 2)
    for day in days:
        is_used |= np.diff(np.searchsorted(day.clocks, minutes)) > 0
    used = minutes[:-1][is_used]
    gaps = np.diff(used)
    if len(gaps) and gaps.max() > max(_MIN_BREAK, 20 * np.median(gaps)):
        start, end = map(clock_text, used[gaps.argmax() :][:2])
        yield (
            f"No day has a trade between {start} and {end}. If the market has a break, pass "
            "calendar=, or give session= as a list of the stretches when it is open."
        )


def _evenly_spaced(days: list[Day]) -> Iterator[str]:
    gaps = np.concatenate([np.diff(day.clocks[:100]) for day in days])
    step = gaps.min() if len(gaps) >= _ENOUGH_ROWS else 0
    if step and step % MINUTE == 0 and np.mean(gaps == step) > 0.9:
        yield (
            f"The rows are exactly {step // MINUTE} min apart, so they look like bars, not trades. "
            "Each was read as one trade. If they are bars, read them with read_bars."
        )


def _running_totals(days: list[Day]) -> Iterator[str]:
    rising: dict[Name, bool] = {}
    for day in days:
        if len(day.sizes) >= _ENOUGH_ROWS and rising.get(day.name, True):
            steps = np.diff(day.sizes[:1000])
            rising[day.name] = bool(steps.min() >= 0 and np.mean(steps > 0) > 0.5)
    if names := [name[-1] for name, rises in rising.items() if rises]:
        yield (
            f"The sizes of {format_list(names)} only ever rise during "
            "a day, so they look like running "
            'totals. Name the column of each trade\'s own size, with columns={"size": "NAME"}.'
        )
