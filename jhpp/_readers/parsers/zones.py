"""This module converts between UTC and a zone's wall clock, in nanoseconds since 1970."""

import datetime
import functools
import zoneinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from jaxtyping import Int

from jhpp._data.session import DAY, MINUTE

COMMON_ZONES = (
    *("UTC", "America/Chicago", "America/New_York", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Asia/Kolkata", "Asia/Shanghai"),
    *("Asia/Hong_Kong", "Asia/Tokyo", "Australia/Sydney"),
)
"""Messages suggest these zones, with the likeliest first."""


class Zones(NamedTuple):
    """This holds the time zones that the user gave.

    Attributes:
        exchange: The zone to convert to. Without one, each stamp keeps the clock it is written in.
        stamps: The zone of stamps that are written without one, if it is not the exchange's.
    """

    exchange: ZoneInfo | None
    stamps: ZoneInfo | None = None

    def named(self, name: str) -> ZoneInfo | None:
        """Return the zone that a stamp names. An abbreviation like CST must fit a given zone."""
        given = (zone for zone in (self.stamps, self.exchange) if zone)
        known = next((zone for zone in given if name.upper() in _abbreviations(zone)), None)
        iana = None if known else _iana_names().get(name.casefold())
        is_spelled_out = len(name) > 5  # As Windows writes them: Eastern Standard Time.
        return ZoneInfo(iana) if iana else known or (self.stamps if is_spelled_out else None)


def likely_zone(abbreviation: str) -> str | None:
    """Return the first common zone that uses this abbreviation, or None."""
    known = (x for x in COMMON_ZONES if abbreviation.upper() in _abbreviations(ZoneInfo(x)))
    return next(known, None)


def utc_offsets(utc: Int[np.ndarray, " rows"], zone: ZoneInfo | str) -> Int[np.ndarray, " rows"]:
    """Return how many nanoseconds the zone's clock is ahead of UTC at each instant."""
    which, minutes = pd.factorize(utc // MINUTE * MINUTE)  # Offsets change only on the minute.
    local = pd.to_datetime(minutes, unit="ns", utc=True).tz_convert(zone).tz_localize(None)
    return (local.to_numpy("datetime64[ns]").view(np.int64) - minutes)[which]


def wall_offsets(
    wall: Int[np.ndarray, " rows"], zone: ZoneInfo
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Return the UTC offsets when the zone's clock first shows each time, and when it last does.

    The two differ only in the hour that is repeated when the clocks go back.
    """
    before, after = utc_offsets(wall - DAY, zone), utc_offsets(wall + DAY, zone)
    if (before == after).all():
        return before, after
    first = np.where(utc_offsets(wall - before, zone) == before, before, after)
    return first, np.where(utc_offsets(wall - after, zone) == after, after, first)


@functools.cache
def _abbreviations(zone: ZoneInfo) -> frozenset[str]:
    """Return a zone's abbreviations, such as EST and EDT, and ET, which stands for both."""
    moments = (datetime.datetime(year, month, 15) for year in (1990, 2020) for month in (1, 7))
    names = {name.upper() for moment in moments if (name := zone.tzname(moment) or "").isalpha()}
    return frozenset(names | {name[0] + "T" for name in names if name[1:] == "DT"})


@functools.cache
def _iana_names() -> dict[str, str]:
    """Index IANA's zones by lower-case name. Omit EST and MST, which people use all year."""
    return {x.casefold(): x for x in zoneinfo.available_timezones() - {"EST", "MST", "UTC", "GMT"}}
