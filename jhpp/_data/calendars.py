"""A market is open either at the same hours every day, or as its exchange calendar says."""

from collections import Counter
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jhpp._data.session import DAY, Session, date_of, parse_zone
from jhpp._utils.errors import InputError

Stamps = Int[np.ndarray, " rows"]
"""These timestamps count nanoseconds since 1970 on the local wall clock."""

_TIMES = ["open", "break_start", "break_end", "close"]


class Placed(NamedTuple):
    """This records which session each timestamp belongs to.

    Attributes:
        days: The session's date, in days since 1970. A timestamp between two sessions belongs to
            the nearer one.
        inside: Whether the timestamp is within that session's hours.
        closed: Whether the timestamp is outside every session, on a date that has no session.
    """

    days: Int[np.ndarray, " rows"]
    inside: Bool[np.ndarray, " rows"]
    closed: Bool[np.ndarray, " rows"]


class Hours(Protocol):
    """This interface gives a market's time zone, and its session on each date."""

    zone: ZoneInfo | None
    calendar: str | None

    def place(self, stamps: Stamps) -> Placed: ...

    def on(self, day: int) -> Session | None:
        """Return the session of a day, counted from 1970, or None if the market is closed."""

    def usual(self, day: int) -> Session:
        """Return the session that an ordinary day has around that date."""


class FixedHours:
    """This market has the same session on every date, weekends included."""

    calendar: str | None = None

    def __init__(self, session: Session, zone: ZoneInfo | None) -> None:
        self._session, self.zone = session, zone

    def place(self, stamps: Stamps) -> Placed:
        closed_for = DAY - (self._session.close - self._session.open)
        days = (stamps - self._session.open + closed_for // 2) // DAY
        return Placed(days, self._session.holds(stamps - days * DAY), np.zeros(len(days), bool))

    def on(self, day: int) -> Session:
        return self._session

    def usual(self, day: int) -> Session:
        return self._session


class CalendarHours:
    """This market follows a calendar of exchange_calendars.

    The calendar may be given by name, as an object, or as the table that `as_table` makes of an
    object. A named calendar is extended to whichever years the timestamps cover. `within` narrows
    each day's hours, and `zone` expresses them in a time zone other than the exchange's.
    """

    def __init__(self, calendar: Any, within: Session | None, zone: ZoneInfo | None) -> None:
        self._given, self._within = not isinstance(calendar, str), within
        self._source = _find_calendar(calendar)
        self.calendar: str | None = str(self._source.name)
        self.zone: ZoneInfo | None = zone or parse_zone(self._source.tz)
        self._sessions: dict[int, Session] = {}
        self._known = range(0)
        self._adopt(self._source)

    def place(self, stamps: Stamps) -> Placed:
        dates = stamps // DAY
        known = self.cover(*(ends := (int(dates.min()), int(dates.max()))))
        if strays := [day for day in ends if day not in known]:
            raise InputError(
                f"The calendar {self.calendar} runs from {date_of(known[0])} to "
                f"{date_of(known[-1])}, and a row is on {date_of(strays[0])}. Correct the date, "
                "give a calendar that covers it, or give session= and timezone= instead."
            )
        starts, ends, days = self._spans
        span = np.searchsorted(ends[:-1] + (starts[1:] - ends[:-1]) // 2, stamps, "right")
        inside = (stamps >= starts[span]) & (stamps <= ends[span])
        return Placed(days[span], inside, ~inside & ~np.isin(dates, days))

    def on(self, day: int) -> Session | None:
        return self._sessions.get(day)

    def usual(self, day: int) -> Session:
        nearest = sorted(self._sessions, key=lambda other: abs(other - day))[:21]
        return Counter(self._sessions[other] for other in nearest).most_common(1)[0][0]

    def cover(self, first: int, last: int) -> range:
        """Extend the calendar toward these days since 1970, and return the days that it covers."""
        if not self._given and not (first - 1 in self._known and last + 1 in self._known):
            start = pd.Timestamp(date_of(min(first - 366, self._known.start)))
            end = pd.Timestamp(date_of(max(last + 366, self._known.stop - 1)))
            kind = type(self._source)
            start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
            if range(_day(start), _day(end) + 1) != self._known:
                self._adopt(kind(start=start, end=end), range(_day(start), _day(end) + 1))
        return self._known

    def _adopt(self, calendar: Any, known: range | None = None) -> None:
        table = calendar.schedule[_TIMES]
        local = table.apply(lambda times: times.dt.tz_convert(self.zone).dt.tz_localize(None))
        spans = []
        for moments in local.to_numpy("datetime64[ns]"):
            edges = moments[~np.isnat(moments)].view(np.int64).tolist()
            day = (edges[-1] - 1) // DAY
            if session := _overlap(Session(tuple(at - day * DAY for at in edges)), self._within):
                self._sessions[day] = session
                spans += [(a + day * DAY, b + day * DAY, day) for a, b in session.spans]
        if not spans:
            raise InputError(
                f"The calendar {self.calendar} is never open from {self._within} in {self.zone}. "
                "Leave session= out, or give hours within the calendar's."
            )
        self._spans = np.array(spans).T.copy()
        first, *_, last = getattr(calendar, "ends", table.index)
        self._known = known or range(_day(first), _day(last) + 1)


def as_table(calendar: Any) -> dict[str, Any]:
    """Return a calendar object's sessions in a form that JSON can hold, for a saved file."""
    if isinstance(calendar, Mapping):
        return dict(calendar)
    schedule = calendar.schedule
    times = {x: [None if pd.isna(y) else int(y.timestamp()) for y in schedule[x]] for x in _TIMES}
    first, last = (str(schedule.index[at].date()) for at in (0, -1))
    return {"name": calendar.name, "tz": str(calendar.tz), "first": first, "last": last} | times


def _day(moment: pd.Timestamp) -> int:
    return int((moment - pd.Timestamp(0)).days)


def _overlap(session: Session, other: Session | None) -> Session | None:
    if other is None:
        return session
    spans = ((max(a, c), min(b, d)) for a, b in session.spans for c, d in other.spans)
    edges = tuple(edge for span in spans if span[0] < span[1] for edge in span)
    return Session(edges) if edges else None


def _find_calendar(calendar: Any) -> Any:
    if isinstance(calendar, Mapping) and calendar.keys() >= set(_TIMES):
        schedule = pd.DataFrame(
            {x: pd.to_datetime(calendar[x], unit="s", utc=True) for x in _TIMES}
        )
        ends = pd.to_datetime([calendar["first"], calendar["last"]])
        return SimpleNamespace(
            name=calendar["name"], tz=calendar["tz"], schedule=schedule, ends=ends
        )
    import exchange_calendars  # It is slow to import, so it is loaded only when needed.

    if isinstance(calendar, exchange_calendars.ExchangeCalendar):
        return calendar
    names = {name.casefold(): name for name in exchange_calendars.get_calendar_names()}
    if not isinstance(calendar, str) or calendar.casefold() not in names:
        raise InputError(
            f"calendar {calendar!r} is unknown. Give a name such as 'XNYS', 'XLON' or 'XTKS': "
            "exchange_calendars.get_calendar_names() lists them."
        )
    return exchange_calendars.get_calendar(names[calendar.casefold()])
