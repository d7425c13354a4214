"""From whichever columns hold each row's date and time to the local wall clock."""

import datetime
import functools
import re
from collections.abc import Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jhpp._data.session import DAY
from jhpp._readers.formats.table import Column
from jhpp._readers.parsers.clocks import UNITS, Moments, Nanoseconds, read_clocks, read_units
from jhpp._readers.parsers.conventions import Conventions
from jhpp._readers.parsers.dates import Days, date_in_name, read_date_column
from jhpp._readers.parsers.stamps import COMPACT, offsets, read_stamps
from jhpp._utils.errors import InputError

CLOCK_ROLES = ("timestamp", "time", "hhmmss")
DATE_PARTS = ("year", "month", "day")
TIME_ROLES = (*CLOCK_ROLES, *UNITS, "date", *DATE_PARTS)

_NAMED_UTC = re.compile(r"(?<![A-Za-z])(?i:utc|gmt)(?![A-Za-z]|\s*[+-]\s*\d)|[a-z](UTC|Utc|GMT)$")


def read_times(
    columns: Mapping[str, Column], conventions: Conventions, zone: ZoneInfo | None
) -> Nanoseconds:
    """Moments with a zone are converted to `zone`. Without one, each keeps its own clock."""
    zones = _abbreviations(zone) if zone else None
    role = next(role for role in TIME_ROLES if role in columns)
    column = columns[role]
    if role in UNITS:
        moments = Moments(read_units(columns) + DAY * _days(columns, conventions))
    elif role == "hhmmss" or (role != "date" and _holds_times_of_day(column, columns)):
        moments = read_clocks(column, conventions, zones)
        moments = moments._replace(wall=moments.wall + DAY * _days(columns, conventions))
    else:
        moments = read_stamps(column, conventions, zones)
        if role == "time" and "date" in columns:
            moments = _on_their_dates(column, moments, _days(columns, conventions))
    if _NAMED_UTC.search(column.name):
        moments = moments._replace(is_zoned=True)
    if zone is None or not np.any(moments.is_zoned):
        return moments.wall
    utc = moments.wall - moments.offset
    return np.where(moments.is_zoned, utc + offsets(utc, zone), moments.wall)


def _named_date(column: Column) -> int | None:
    """The date in the file's name, or else in the name of its folder or archive."""
    named = map(date_in_name, column.table.path[:-3:-1])
    return next((day for day in named if day is not None), None)


def _holds_times_of_day(column: Column, columns: Mapping[str, Column]) -> bool:
    kind, first = column.values.type, column.values[0]
    if not (column.is_text or column.is_number):
        return bool(pa.types.is_time(kind) or pa.types.is_duration(kind))
    text = str(first.as_py())
    if re.match(r"(0 days )?\d\d?:\d\d", text):
        return True
    has_dates = "date" in columns or "day" in columns or _named_date(column) is not None
    if not (has_dates and (number := re.fullmatch(r"(\d{1,15})([.,]\d*)?", text))):
        return False
    digits = number[1]  # Epochs have 10 or 13 digits, or from 1980 to 2001 are 9 or 12 past 24.
    is_epoch = len(digits) in (10, 13) or (len(digits) in (9, 12, 15) and digits[:2] > "24")
    return not is_epoch and not (
        len(digits) in (12, 14) and column.as_text("").matches(COMPACT).all()
    )


def _days(columns: Mapping[str, Column], conventions: Conventions) -> Days | int:
    if "date" in columns:
        return read_date_column(columns["date"], conventions.date_order)
    if "day" in columns:
        parts = [columns[role].as_text(f"Give each {role} as a number.") for role in DATE_PARTS]
        dash = pa.scalar("-", pa.large_string())
        joined = pc.binary_join_element_wise(*(part.values for part in parts), dash)
        return read_date_column(replace(parts[2], values=joined), conventions.date_order)
    clock = next(columns[role] for role in TIME_ROLES if role in columns)
    if (day := _named_date(clock)) is None:
        raise InputError(
            f"{clock.table.name}, column {clock.name!r}: it holds times of day, and there is no "
            'date. Pass columns={"date": "NAME"}, or put the date in the name of the file, as in '
            "XYZ_2024-01-31.csv."
        )
    return day


def _on_their_dates(column: Column, moments: Moments, days: Days | int) -> Moments:
    """Spreadsheets and pandas give a time of day a date of about 1900, which means nothing."""
    own, clocks = np.divmod(moments.wall, DAY)
    if (own == own[0]).all() and str(np.datetime64(int(own[0]), "D")) in (
        "1900-01-01",
        "1970-01-01",
    ):
        return moments._replace(wall=days * DAY + clocks)
    column.refuse(
        np.abs(own - days) > 4,
        "is days away from its row's date. Give only the time of day here, or pass "
        'columns={"date": None} to ignore the dates.',
    )
    return moments


@functools.cache
def _abbreviations(zone: ZoneInfo) -> set[str]:
    """EST and EDT, and also ET, which people write for both."""
    moments = (datetime.datetime(year, month, 15) for year in (1990, 2020) for month in (1, 7))
    names = {name for moment in moments if (name := zone.tzname(moment) or "").isalpha()}
    return names | {name[0] + "T" for name in names if name[1:] == "DT"}
