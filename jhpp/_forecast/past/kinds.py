"""Kinds of day: those that the date and the calendar give, and the user's tags."""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jhpp._data.session import DAY
from jhpp._data.tags import Tag, is_break
from jhpp._forecast.past.trading_days import FRIDAY, ONE_DAY, TradingDays

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKEND, HALF_DAY = "weekend", "half day"
EXPIRIES = ("monthly expiry", "quarterly expiry")
PERIOD_ENDS = ("month end", "quarter end")
HOLIDAYS = ("before a holiday", "after a holiday")
BUILT_IN = (WEEKEND, *EXPIRIES, *PERIOD_ENDS, *WEEKDAYS, *HOLIDAYS, HALF_DAY)
"""A quarterly expiry is a monthly one too, and a quarter's end is a month's. Their effects add."""

_THURSDAY = FRIDAY - 1
_EXPIRY_RULES = {
    **dict.fromkeys(("America/New_York", "America/Chicago", "America/Toronto"), (3, FRIDAY)),
    **dict.fromkeys(
        ("Europe/London", "Europe/Berlin", "Europe/Zurich", "Europe/Paris"), (3, FRIDAY)
    ),
    **dict.fromkeys(("Europe/Amsterdam", "Europe/Brussels", "Europe/Lisbon"), (3, FRIDAY)),
    **dict.fromkeys(("Europe/Rome", "Europe/Madrid"), (3, FRIDAY)),
    "Asia/Tokyo": (2, FRIDAY),
    "Asia/Seoul": (2, _THURSDAY),
}
"""By an exchange's zone, which week and weekday of the month its index options expire on.

They are the rules of Cboe, CME, the Montreal Exchange, ICE, Eurex, Euronext, MEFF, Osaka and KRX.
Hong Kong's rule is in `_is_expiry`. Other markets' expiries need tags.
"""


def kinds_of_date(calendar: TradingDays, date: datetime.date) -> list[str]:
    """Return what the date says of a day. A half day is known by its hours instead."""
    is_weekend = date.weekday() > FRIDAY
    found = [WEEKDAYS[date.weekday()], *[WEEKEND] * is_weekend]
    following, levels = calendar.after(date), 1 + (date.month % 3 == 0)
    if not calendar.is_log:
        found += EXPIRIES[:levels] * _is_expiry(calendar, date, following)
        found += PERIOD_ENDS[:levels] * (following.month != date.month)
    if calendar.name:
        gaps = (date, following), (calendar.after(date, -ONE_DAY), date)
        found += [x for x, gap in zip(HOLIDAYS, gaps, strict=True) if _has_holiday(calendar, *gap)]
    return found


def _is_expiry(calendar: TradingDays, date: datetime.date, following: datetime.date) -> bool:
    """An expiry that falls on a holiday moves back to the session before."""
    if calendar.zone == "Asia/Hong_Kong":  # HKEX's is the session before the month's last.
        return following.month == date.month != calendar.after(following).month
    zone = "America/New_York" if calendar.has_new_yorks_hours else calendar.zone
    is_default_zone = zone == "America/New_York" and not (
        calendar.name or calendar.has_new_yorks_hours
    )
    if is_default_zone or calendar.ordinary.length == DAY or zone not in _EXPIRY_RULES:
        return False
    week, weekday = _EXPIRY_RULES[zone]
    earliest = date.replace(day=7 * week - 6)
    return date <= earliest + (weekday - earliest.weekday()) % 7 * ONE_DAY < following


def _has_holiday(calendar: TradingDays, first: datetime.date, last: datetime.date) -> bool:
    """Return whether a date between two sessions is on a weekday that usually has one."""
    closed = (first + count * ONE_DAY for count in range(1, (last - first).days))
    return any(calendar.is_open(x - weeks * 7 * ONE_DAY) for x in closed for weeks in (1, 2))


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
    """The built-in kinds, and those tags that are on one of the dates and name one of the paths.

    Tags of expiries, on whatever dates, take the place of the exchange's rule for them.
    """
    rows = {date: row for row, date in enumerate(dates) if date}
    members = members_of(paths)
    expiries = {(x.tag, x.symbol) for x in tags if x.tag in EXPIRIES and x.symbol in members}
    tags = [x for x in tags if x.date in rows and x.symbol in members and not is_break(x.tag)]
    names = (*BUILT_IN, *sorted({tag.tag for tag in tags} - set(BUILT_IN)))
    holds = np.zeros((len(dates), len(paths), len(names)), bool)
    holds[..., names.index(HALF_DAY)] = is_half_day
    for date, row in rows.items():
        holds[row, :, [names.index(name) for name in kinds_of_date(calendar, date)]] = True
    for name, symbol in expiries:
        replaced = EXPIRIES[EXPIRIES.index(name) :]
        holds[:, np.array(members[symbol])[:, None], list(map(names.index, replaced))] = False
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
