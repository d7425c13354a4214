"""This module finds each day's kinds, such as an expiry, from its date and the user's tags."""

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
"""A quarterly expiry is also a monthly expiry, and a quarter end is also a month end. The two
effects add."""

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
"""This maps an exchange's time zone to the week and weekday on which its index options expire.

These are the rules of Cboe, CME, the Montreal Exchange, ICE, Eurex, Euronext, MEFF, Osaka and KRX.
Hong Kong's rule is in `_is_expiry`. Other markets' expiries need tags.
"""


def kinds_of_date(calendar: TradingDays, date: datetime.date) -> list[str]:
    """Return the kinds of day that follow from a date. Half days are found from their hours."""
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
    """Return whether options expire on a date. An expiry on a holiday moves back one session."""
    if calendar.zone == "Asia/Hong_Kong":  # HKEX expires one session before the month's last.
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
    """Return whether the market is closed between two sessions on a weekday that usually trades."""
    closed = (first + count * ONE_DAY for count in range(1, (last - first).days))
    return any(calendar.is_open(x - weeks * 7 * ONE_DAY) for x in closed for weeks in (1, 2))


class Kinds(NamedTuple):
    """This records which days are of which kinds.

    Attributes:
        names: The names of the kinds.
        holds: Whether each stock's day is of each kind.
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
    """Return the days' built-in kinds, and the tags that match one of the dates and paths.

    If a stock has expiry tags on any date, they replace the exchange's rule for its expiries.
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
    """Map each symbol that a tag may have (any name in a path, or None) to its paths' indices."""
    members = defaultdict[str | None, list[int]](list)
    for index, path in enumerate(paths):
        for name in {None, *path}:
            members[name].append(index)
    return dict(members)
