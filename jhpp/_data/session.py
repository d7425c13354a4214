"""The hours of the trading day, which become the interval from 0 to 1."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from jhpp._errors import InputError

SECOND = 10**9
MINUTE = 60 * SECOND
DAY = 24 * 60 * MINUTE

REGULAR_HOURS = ("09:30", "16:00")


class Session(NamedTuple):
    """The open and the close, in nanoseconds after local midnight."""

    open: int
    close: int

    @classmethod
    def parse(cls, session: Any) -> Session:
        if not isinstance(session, tuple | list) or len(session) != 2:
            raise InputError(
                f"session must be an open and a close, such as {REGULAR_HOURS}, not {session!r}."
            )
        hours = cls(*map(_nanoseconds, session))
        if hours.length <= 0:
            raise InputError(
                f"session closes at {hours.clock[1]}, which is not after its open at "
                f"{hours.clock[0]}. Give the open first, on a 24-hour clock. "
                "Sessions that cross midnight are not supported yet."
            )
        return hours

    @property
    def length(self) -> int:
        return self.close - self.open

    @property
    def clock(self) -> tuple[str, str]:
        return _text(self.open), _text(self.close)


def parse_zone(timezone: Any) -> ZoneInfo:
    if isinstance(timezone, ZoneInfo):
        return timezone
    try:
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, OSError, TypeError, ValueError):
        raise InputError(
            f"timezone {timezone!r} is unknown. Give an IANA name, such as 'America/New_York'."
        ) from None


def _nanoseconds(clock: Any) -> int:
    text = clock.isoformat() if isinstance(clock, datetime.time) else str(clock)
    if match := re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", text.strip()):
        hour, minute, second = map(int, match.groups("0"))
        if (nanoseconds := (60 * hour + minute) * MINUTE + second * SECOND) <= DAY:
            return nanoseconds
    raise InputError(f"session: {clock!r} is not a time of day. Write it as '09:30' or '16:00:00'.")


def _text(nanoseconds: int) -> str:
    minutes, second = divmod(nanoseconds // SECOND, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{second:02}" if second else "")
