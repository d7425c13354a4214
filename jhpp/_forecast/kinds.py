"""Kinds of day: those that the date and the calendar give, and the user's tags."""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jhpp._data.calendars import CalendarHours
from jhpp._data.events import Events, session_of
from jhpp._data.session import Session, date_of, parse_zone
from jhpp._data.tags import Tag, is_break

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKEND, HALF_DAY = "weekend", "half day"
EXPIRIES = ("monthly expiry", "quarterly expiry")
PERIOD_ENDS = ("month end", "quarter end")
HOLIDAYS = ("before a holiday", "after a holiday")
BUILT_IN = (WEEKEND, *EXPIRIES, *PERIOD_ENDS, *WEEKDAYS, *HOLIDAYS, HALF_DAY)
"""A quarterly expiry is a monthly one too, and a quarter's end is a month's. Their effects add."""

_DAY = datetime.timedelta(1)
_LONGEST_CLOSURE = 60
_FRIDAY = 4


class TradingDays:
    """The dates that have a session: a calendar's, or else the weekdays that the events have."""

    def __init__(self, events: Events) -> None:
        self._ordinary, self._is_log = session_of(events), events.kind == "events"
        self._hours = None
        if events.calendar:
            self._hours = _calendar(events.calendar, self._ordinary, events.timezone)
        weekend = {date.weekday() for date in set(events.dates) if date} - set(range(_FRIDAY + 1))
        self._weekdays = set(range(7)) if self._is_log else set(range(_FRIDAY + 1)) | weekend

    def session(self, date: datetime.date) -> Session | None:
        """That date's hours. Without a calendar any date has the ordinary ones."""
        if self._hours is None:
            return self._ordinary
        day = (date - date_of(0)).days
        self._hours.cover(day, day)
        return self._hours.on(day)

    def after(self, date: datetime.date, step: datetime.timedelta = _DAY) -> datetime.date:
        """The next date with a session, or with a negative step the one before."""
        later = (date + count * step for count in range(1, _LONGEST_CLOSURE))
        return next(filter(self._is_open, later), date + step)

    def kinds(self, date: datetime.date) -> list[str]:
        """What the date says of a day. A half day is known by its hours, and is not among these."""
        found = [WEEKDAYS[date.weekday()], *[WEEKEND] * (date.weekday() > _FRIDAY)]
        following, levels = self.after(date), 1 + (date.month % 3 == 0)
        if not self._is_log:
            fifteenth = date.replace(day=15)
            third_friday = fifteenth + (_FRIDAY - fifteenth.weekday()) % 7 * _DAY
            found += EXPIRIES[:levels] * (date <= third_friday < following)
            found += PERIOD_ENDS[:levels] * (following.month != date.month)
        if self._hours is not None:
            gaps = (date, following), (self.after(date, -_DAY), date)
            found += [x for x, gap in zip(HOLIDAYS, gaps, strict=True) if self._has_holiday(*gap)]
        return found

    def _is_open(self, date: datetime.date) -> bool:
        return bool(self.session(date)) if self._hours else date.weekday() in self._weekdays

    def _has_holiday(self, first: datetime.date, last: datetime.date) -> bool:
        """Whether a date between two sessions is on a weekday that usually has one."""
        closed = (first + count * _DAY for count in range(1, (last - first).days))
        return any(self._is_open(x - 7 * _DAY) or self._is_open(x - 14 * _DAY) for x in closed)


class Kinds(NamedTuple):
    """Which days are of which kind.

    Attributes:
        names: The kinds.
        holds: Whether each stock's day is of each.
    """

    names: tuple[str, ...]
    holds: Bool[np.ndarray, "days stocks kinds"]


def kinds_of(
    calendar: TradingDays,
    tags: Sequence[Tag],
    dates: Sequence[datetime.date | None],
    paths: Sequence[tuple[str, ...]],
    is_half_day: Bool[np.ndarray, "days stocks"],
) -> Kinds:
    """The built-in kinds, and those tags that are on one of the dates and name one of the paths."""
    rows = {date: row for row, date in enumerate(dates) if date}
    members = members_of(paths)
    tags = [x for x in tags if x.date in rows and x.symbol in members and not is_break(x.tag)]
    names = (*BUILT_IN, *sorted({tag.tag for tag in tags} - set(BUILT_IN)))
    holds = np.zeros((len(dates), len(paths), len(names)), bool)
    holds[..., names.index(HALF_DAY)] = is_half_day
    for date, row in rows.items():
        holds[row, :, [names.index(name) for name in calendar.kinds(date)]] = True
    for date, name, symbol in tags:
        holds[rows[date], members[symbol], names.index(name)] = True
    return Kinds(names, holds)


def members_of(paths: Sequence[tuple[str, ...]]) -> dict[str | None, list[int]]:
    """From a tag's symbol, which may be any name in a path or None, to the paths that it means."""
    members = defaultdict[str | None, list[int]](list)
    for index, path in enumerate(paths):
        for name in {None, *path}:
            members[name].append(index)
    return dict(members)


@cache
def _calendar(name: str, within: Session, timezone: str | None) -> CalendarHours:
    return CalendarHours(name, within, parse_zone(timezone) if timezone else None)
