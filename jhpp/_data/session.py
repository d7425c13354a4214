"""A session is one day's trading hours, which jhpp maps to the interval from 0 to 1."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._utils.errors import InputError

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

REGULAR_HOURS = ("09:30", "16:00")
ALL_DAY = ("00:00", "24:00")

Clock = str | datetime.time
Clocks = Int[np.ndarray, " moments"]
"""Clock times count wall-clock nanoseconds since the midnight that begins a session's date."""


class Session(NamedTuple):
    """A session's `edges` are its open, the start and end of each break, and its close.

    The edges are `Clocks`. A session has the date of its close, so one that crosses midnight has a
    negative open.
    """

    edges: tuple[int, ...]

    @classmethod
    def parse(cls, session: Any) -> Session:
        """Build a session from an open and a close, or from several such pairs, nested or not."""
        clocks = tuple(_flatten(session))
        return cls._parse(
            clocks if all(isinstance(x, Clock) for x in clocks) else tuple(map(str, clocks))
        )

    @classmethod
    @lru_cache(maxsize=256)
    def _parse(cls, clocks: tuple[Clock, ...]) -> Session:
        edges = [parse_clock(clocks[0], "session") % DAY]
        for clock in clocks[1:]:
            edges.append(edges[-1] + ((parse_clock(clock, "session") - edges[-1]) % DAY or DAY))
        if edges[-1] - edges[0] > DAY:
            raise InputError(
                f"session: the times {', '.join(map(str, clocks))} are not in order within 24 "
                "hours. Give the open, the start and end of each break, and then the close."
            )
        return cls(tuple(edge - DAY * (edges[-1] > DAY) for edge in edges))

    @property
    def open(self) -> int:
        return self.edges[0]

    @property
    def close(self) -> int:
        return self.edges[-1]

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Return the start and end of each stretch of trading between breaks."""
        return list(zip(self.edges[::2], self.edges[1::2], strict=True))

    @property
    def length(self) -> int:
        """Return the nanoseconds for which the market is open, not counting breaks."""
        return sum(end - start for start, end in self.spans)

    @property
    def clock(self) -> tuple[str, ...]:
        """Return the edges as text, such as ("09:30", "16:00")."""
        return tuple(map(clock_text, self.edges))

    def __str__(self) -> str:
        return " and ".join(" to ".join(map(clock_text, span)) for span in self.spans)

    def holds(self, clocks: Clocks) -> Bool[np.ndarray, " moments"]:
        """Return whether each clock time is in the session. Its ends count, and breaks do not."""
        return np.logical_or.reduce([(clocks >= a) & (clocks <= b) for a, b in self.spans])

    def to_times(self, clocks: Clocks) -> Float[np.ndarray, " moments"]:
        """Return the share of the session that has passed at each clock time, omitting breaks."""
        return np.sum([np.clip(clocks, a, b) - a for a, b in self.spans], 0) / self.length

    def to_clocks(self, times: Float[np.ndarray, " moments"]) -> Clocks:
        """Invert `to_times`. A time that falls on a break gives the start of that break."""
        passed = np.rint(np.asarray(times, np.float64) * self.length).astype(np.int64)
        starts, ends = np.array(self.spans).T
        done = np.cumsum(ends - starts)
        span = np.searchsorted(done, passed)
        return ends[span] - (done[span] - passed)

    def locate(self, clock: Any, name: str) -> int:
        """Parse a time of day, such as "10:30", and return it as a clock time in this session.

        If the session opens and closes at the same time of day, that time means the open.
        """
        moment = parse_clock(clock, name)
        if moment == self.close == DAY:
            return moment
        if (moment := self.open + (moment - self.open) % DAY) > self.close:
            raise InputError(f"{name}: {clock} is outside the session. Give a time from {self}.")
        return moment

    def bins(self, width: int) -> Int[np.ndarray, "bins 2"]:
        """Return each bin's start and end as clock times.

        Bins restart after a break, so the last bin before a break or the close may be short.
        """
        return np.array(
            [(at, min(at + width, b)) for a, b in self.spans for at in range(a, b, width)]
        )


def parse_zone(timezone: Any, name: str = "timezone") -> ZoneInfo:
    """Return the time zone that the argument called `name` gives."""
    if isinstance(timezone, ZoneInfo):
        return timezone
    try:
        return ZoneInfo(str(timezone))
    except (ZoneInfoNotFoundError, OSError, TypeError, ValueError):
        raise InputError(
            f"{name} {timezone!r} is unknown. Give an IANA name, such as 'America/New_York'."
        ) from None


def parse_clock(clock: Any, name: str) -> int:
    """Parse a time of day as nanoseconds since midnight. `name` names the argument in errors."""
    text = clock.isoformat() if isinstance(clock, datetime.time) else str(clock)
    if match := re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?", text.strip()):
        hour, minute, second, fraction = match.groups("0")
        seconds = 3600 * int(hour) + 60 * int(minute) + int(second)
        if (moment := seconds * SECOND + int(fraction.ljust(9, "0"))) <= DAY:
            return moment
    raise InputError(f"{name}: {clock!r} is not a time of day. Write it as '09:30' or '16:00:00'.")


def clock_text(moment: int) -> str:
    """Format a clock time as the shortest exact text, such as 09:30, 09:30:15 or 09:30:15.25."""
    seconds, fraction = divmod(int(moment) if moment == DAY else int(moment) % DAY, SECOND)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:09}".rstrip("0") if fraction else text.removesuffix(":00")


def date_of(day: int) -> datetime.date:
    """Return the date that is this many days after 1 January 1970."""
    return datetime.date(1970, 1, 1) + datetime.timedelta(int(day))


def _flatten(session: Any) -> list[Any]:
    clocks = list(session) if isinstance(session, tuple | list) else []
    if all(isinstance(span, tuple | list) and len(span) == 2 for span in clocks):
        clocks = [clock for span in clocks for clock in span]
    if not clocks or len(clocks) % 2:
        raise InputError(
            f"session must be an open and a close, such as {REGULAR_HOURS}, or a list of such "
            f"pairs with breaks between them, not {session!r}."
        )
    return clocks
