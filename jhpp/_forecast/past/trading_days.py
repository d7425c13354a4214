"""This module finds the dates on which a market trades, and its hours on each."""

import datetime
from collections import Counter
from functools import cache
from typing import Any

import numpy as np

from jhpp._data.bars import Bars
from jhpp._data.calendars import CalendarHours
from jhpp._data.events import Events, observations, rearranged, session_of
from jhpp._data.session import DAY, MINUTE, REGULAR_HOURS, Session, date_of, parse_zone
from jhpp._utils.errors import InputError

ONE_DAY = datetime.timedelta(1)
FRIDAY, SUNDAY = 4, 6

_NEW_YORK = "America/New_York"
_LONGEST_CLOSURE = 60
_WEEKS = 8
"""The market's week is judged by this many of the latest weeks, as an exchange may change it."""
_AFTER_AN_EARLY_CLOSE = 0.15
"""A market does not follow New York's calendar if, on New York's half days, more than this share of
its volume trades well after the early close."""


class TradingDays:
    """This gives a market's sessions, from its calendar if it has one.

    Events that name no calendar get New York's if they have its hours and no date contradicts it.
    Otherwise, the market has its ordinary hours on each weekday on which the history trades.

    Attributes:
        name: The calendar's name, or None.
        is_guessed: Whether New York's calendar was assumed, as the user named none.
    """

    def __init__(self, events: Events) -> None:
        self.ordinary, self.is_log = session_of(events), events.kind == "events"
        self.zone, dates = events.timezone, sorted(filter(None, set(events.dates)))
        self._week = set(range(7)) if self.is_log else _week(dates)
        self._hours, self.is_guessed = None, False
        if events.calendar:
            source = events.read_with.get("calendar", events.calendar)
            self._hours = hours = _calendar(source, None, self.zone)
            hours.cover(*[last := _number(dates[-1]) if dates else 0] * 2)
            if hours.usual(last) != self.ordinary:  # The user's session narrowed its hours.
                self._hours = _calendar(source, self.ordinary, self.zone)
        elif dates and self.has_new_yorks_hours:
            self._hours = _calendar("XNYS", None, None)
            self.is_guessed = not self._is_contradicted(events, dates)
            self._hours = self._hours if self.is_guessed else None
        self.name = self._hours.calendar if self._hours else None

    @property
    def has_new_yorks_hours(self) -> bool:
        is_there = self.zone in (None, _NEW_YORK, "US/Eastern") and not self.is_log
        return is_there and self.ordinary.clock == REGULAR_HOURS

    def session(self, date: datetime.date) -> Session | None:
        """Return a date's hours, or None if the calendar has no session then.

        Raises:
            InputError: The user's calendar does not reach that date.
        """
        if self._hours is None:
            return _without_a_skipped_hour(self.ordinary, date, self.zone)
        if (day := _number(date)) in (known := self._hours.cover(day, day)):
            return self._hours.on(day)
        if self.is_guessed:
            return self.ordinary
        raise InputError(
            f"The calendar {self.name} runs from {date_of(known[0])} to {date_of(known[-1])}, so "
            f"it does not say whether {date} has a session. Give date= and session=, or read the "
            "days with a calendar that covers it, which a newer exchange_calendars may have."
        )

    def is_open(self, date: datetime.date) -> bool:
        """Return whether a date has a session. Outside any calendar, its weekday decides."""
        if self._hours and (day := _number(date)) in self._hours.cover(day, day):
            return self._hours.on(day) is not None
        return date.weekday() in self._week

    def after(self, date: datetime.date, step: datetime.timedelta = ONE_DAY) -> datetime.date:
        """Return the next date with a session, or with a negative step the one before."""
        later = (date + count * step for count in range(1, _LONGEST_CLOSURE))
        return next(filter(self.is_open, later), date + step)

    def with_half_days(self, events: Events) -> Events:
        """Return the events with each half day of a guessed calendar cut at its early close.

        The reader keeps the later rows of those days, since a guess must not lose data. Forecasts
        leave them out.
        """
        short = self._half_days(events) if self.is_guessed else {}
        if not short:
            return events
        times, sizes, bars = list(events.times), list(events.sizes), list(events.bars)
        sessions, auctions = list(events.sessions), events.auctions.copy()
        for day, own in short.items():
            end = own.length / self.ordinary.length
            if whole := bars[day]:
                if not whole.holds(np.array([end])):
                    continue
                count = int(np.abs(whole.edges - end).argmin())
                edges = np.append(whole.edges[:count] / end, 1)
                bars[day], closing = (
                    Bars(edges, *(x[:count] for x in whole[1:])),
                    whole.volume[count],
                )
            else:
                soon = np.array([0, end, end + 5 * MINUTE / self.ordinary.length, 1])
                closing = observations(events).in_bins(day, soon).volume[1]
                count = int(times[day].searchsorted(end))
                times[day], lots = times[day][:count] / end, sizes[day]
                sizes[day] = None if lots is None else lots[:count]
            sessions[day] = own.clock
            auctions[day, 1] = closing if events.auctions[:, 1].any() else 0
        by_day: dict[str, Any] = {
            "times": times,
            "sizes": sizes,
            "bars": bars,
            "sessions": sessions,
        }
        return rearranged(events, auctions=auctions, **{x: tuple(y) for x, y in by_day.items()})

    def _half_days(self, events: Events) -> dict[int, Session]:
        """Return the days that were read as whole ones, and that the calendar closes early."""
        hours = {date: self.session(date) for date in set(events.dates) if date}
        early = {x: y for x, y in hours.items() if y and y.close < self.ordinary.close}
        days = (day for day, date in enumerate(events.dates) if date in early)
        return {x: early[events.dates[x]] for x in days if session_of(events, x) == self.ordinary}  # type: ignore[index]

    def _is_contradicted(self, events: Events, dates: list[datetime.date]) -> bool:
        assert self._hours is not None
        known = self._hours.cover(_number(dates[0]), _number(dates[-1]))
        if not all(_number(date) in known and self.is_open(date) for date in dates):
            return True
        parts = np.zeros(2)
        for day, own in self._half_days(events).items():
            late = (own.length + 30 * MINUTE) / self.ordinary.length
            amounts = observations(events).amounts(day, "volume", np.array([0, late, 1]))
            parts += amounts / max(amounts.sum(), 1e-300)
        return bool(parts[1] > _AFTER_AN_EARLY_CLOSE * parts.sum())


def _week(dates: list[datetime.date]) -> set[int]:
    """Return the weekdays on which the market trades, judged by its latest dates.

    Saturday or Sunday counts if it traded in most weeks. A day from Monday to Friday counts unless
    it was missed in every week, and in at least two, as one miss may be a holiday. If Sunday trades
    and Saturday does not, Friday counts only if it has been seen.
    """
    dates = [date for date in dates if (dates[-1] - date).days < 7 * _WEEKS]
    span = (dates[-1] - dates[0]).days + 1 if dates else 0
    chances = Counter((dates[0] + count * ONE_DAY).weekday() for count in range(span))
    seen = Counter(date.weekday() for date in dates)
    week = {day for day in range(FRIDAY + 1) if seen[day] or chances[day] < 2}
    week |= {day for day in (FRIDAY + 1, SUNDAY) if 2 * seen[day] > chances[day]}
    return (
        week - {FRIDAY} if SUNDAY in week and FRIDAY + 1 not in week and not seen[FRIDAY] else week
    )


def _without_a_skipped_hour(hours: Session, date: datetime.date, zone: str | None) -> Session:
    """Return the session with a pause in place of any hour that the clocks skip on this date."""
    if zone is None:
        return hours
    midnight = datetime.datetime.combine(date, datetime.time(), parse_zone(zone))
    step = 15 * MINUTE
    clocks = range(hours.open // step * step, hours.close, step)
    moments = (midnight + datetime.timedelta(seconds=clock // 10**9) for clock in clocks)
    offsets: Any = ((x.utcoffset(), x.replace(fold=1).utcoffset()) for x in moments)
    skipped = [clock for clock, (old, new) in zip(clocks, offsets, strict=True) if old < new]
    if not skipped:
        return hours
    parts = [(-DAY, skipped[0]), (skipped[-1] + step, 2 * DAY)]
    spans = sorted((max(a, c), min(b, d)) for a, b in hours.spans for c, d in parts)
    return Session(
        tuple(edge for span in spans if span[0] < span[1] for edge in span) or hours.edges
    )


def _number(date: datetime.date) -> int:
    return (date - date_of(0)).days


def _calendar(source: Any, within: Session | None, zone: str | None) -> CalendarHours:
    """Return a calendar's hours. A calendar that is given by name is built only once."""
    build = _named_calendar if isinstance(source, str) else _named_calendar.__wrapped__
    return build(source, within, zone)


@cache
def _named_calendar(source: Any, within: Session | None, zone: str | None) -> CalendarHours:
    return CalendarHours(source, within, parse_zone(zone) if zone else None)
