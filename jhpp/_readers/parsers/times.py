"""This module converts a table's date and time columns to the exchange's wall clock."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Int

from jhpp._data.session import DAY
from jhpp._readers.formats.table import Column, Rows
from jhpp._readers.parsers import serials
from jhpp._readers.parsers.clocks import UNITS, Nanoseconds, WrittenTimes, read_clocks, read_units
from jhpp._readers.parsers.conventions import Conventions
from jhpp._readers.parsers.dates import Days, date_in_name, read_date_column
from jhpp._readers.parsers.stamps import COMPACT, read_stamps
from jhpp._readers.parsers.zones import Zones, utc_offsets, wall_offsets
from jhpp._utils.errors import InputError

CLOCK_ROLES = ("timestamp", "time", "hhmmss")
DATE_PARTS = ("year", "month", "day")
TIME_ROLES = (*CLOCK_ROLES, *UNITS, "date", *DATE_PARTS)

EITHER_PASS = 2
"""This fold marks a stamp that could be in either pass of the hour repeated when clocks go back."""

_NAMED_UTC = re.compile(r"(?<![A-Za-z])(?i:utc|gmt)(?![A-Za-z]|\s*[+-]\s*\d)|[a-z](UTC|Utc|GMT)$")


class LocalTimes(NamedTuple):
    """This holds each row's time on the exchange's wall clock.

    Attributes:
        stamps: Nanoseconds since 1970 on that clock.
        has_zone: Whether each stamp gives its own zone, with no help from `stamp_timezone`.
        offsets: The clock's offset from UTC in nanoseconds, valid only where `is_exact` is true.
        is_exact: Whether the instant is known, and not only the time on the clock.
        has_date_apart: Whether the date came from elsewhere than the time of day.
        is_ambiguous: Whether the stamp was written in an hour that another zone repeats.
    """

    stamps: Nanoseconds
    has_zone: Rows | bool
    offsets: Nanoseconds | int = 0
    is_exact: Rows | bool = False
    is_ambiguous: Rows | bool = False
    has_date_apart: bool = False

    def folds(self, zone: ZoneInfo | None) -> Int[np.ndarray, " rows"]:
        """Return 1 in a repeated hour's second pass, `EITHER_PASS` if unknown, and otherwise 0."""
        first, last = wall_offsets(self.stamps, zone or ZoneInfo("UTC"))
        folds = np.where(self.is_exact, self.offsets != first, EITHER_PASS * (first != last))
        return np.where(self.is_ambiguous, EITHER_PASS, folds).astype(np.int8)


def read_times(columns: Mapping[str, Column], conventions: Conventions, zones: Zones) -> LocalTimes:
    """Return each row's time in the exchange's zone, or as written if there is no such zone."""
    role = next(role for role in TIME_ROLES if role in columns)
    column, is_apart = columns[role], True
    if role in UNITS and (len(columns.keys() & UNITS) > 1 or not _holds_clocks(column)):
        written = WrittenTimes(read_units(columns) + DAY * _days(columns, conventions))
    elif role == "hhmmss" or (role != "date" and _holds_times_of_day(column, columns, conventions)):
        written = read_clocks(column, conventions, zones)
        written = written._replace(wall=written.wall + DAY * _days(columns, conventions))
    else:
        written, is_apart = read_stamps(column, conventions, zones), False
        if role not in ("timestamp", "date") and "date" in columns:
            written = _on_their_dates(column, written, _days(columns, conventions))
    if _NAMED_UTC.search(column.name) and not zones.stamps and not written.named:
        written = written._replace(has_offset=True)
    if written.is_epoch and zones.stamps and not _NAMED_UTC.search(column.name):
        written = written._replace(has_offset=False)
    if zones.exchange is None:
        return LocalTimes(written.wall, written.has_offset)
    return _converted(written, zones.exchange, zones.stamps)._replace(has_date_apart=is_apart)


def _converted(written: WrittenTimes, zone: ZoneInfo, stamp_zone: ZoneInfo | None) -> LocalTimes:
    """Move stamps to the exchange's clock from their offset, their named zone or `stamp_zone`."""
    wall = written.wall
    if not (written.named or stamp_zone or np.any(written.has_offset)):
        return LocalTimes(wall, False)
    has_zone = np.broadcast_to(written.has_offset, len(wall)).copy()
    utc, is_exact, is_ambiguous = wall - written.offset, has_zone.copy(), np.zeros(len(wall), bool)
    for _, rows in written.named:
        has_zone |= rows
    for own, rows in (*written.named, (stamp_zone or zone, ~has_zone)):
        if own is not zone and rows.any():
            first, last = wall_offsets(wall[rows], own)
            utc[rows], is_exact[rows], is_ambiguous[rows] = wall[rows] - first, True, first != last
    offsets = utc_offsets(utc, zone)
    stamps = np.where(is_exact, utc + offsets, wall)
    for own, rows in written.named:
        has_zone &= ~(rows & (own is stamp_zone))
    return LocalTimes(stamps, has_zone, offsets, is_exact, is_ambiguous)


def _named_date(column: Column) -> int | None:
    """Return the date in the file's name, or else in the name of its folder or archive."""
    named = map(date_in_name, column.table.path[:-3:-1])
    return next((day for day in named if day is not None), None)


def _holds_clocks(column: Column) -> bool:
    """Return whether a column named after a unit, such as `minute`, holds times like 09:30."""
    return ":" in column.values[0].as_py() if column.is_text else not column.is_number


def _holds_times_of_day(
    column: Column, columns: Mapping[str, Column], conventions: Conventions
) -> bool:
    """Return whether a column has only times of day, so that dates must come from elsewhere."""
    kind, first = column.values.type, column.values[0]
    if not (column.is_text or column.is_number):
        return bool(pa.types.is_time(kind) or pa.types.is_duration(kind))
    text = str(first.as_py())
    if re.match(r"(0 days )?\d\d?:\d\d", text):
        return True
    has_dates = "date" in columns or "day" in columns or _named_date(column) is not None
    if not (has_dates and (number := re.fullmatch(r"(\d{1,15})([.,]\d*)?", text))):
        return False
    if serials.is_serial(text) and serials.are_near(column, _days(columns, conventions)):
        return False
    # Epochs have 10 or 13 digits. Before 2001 they have 9, 12 or 15, and start above any hour.
    digits = number[1]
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


def _on_their_dates(column: Column, written: WrittenTimes, days: Days | int) -> WrittenTimes:
    """Check stamps against the date column. A filler date, such as 1900-01-01, is replaced."""
    own, clocks = np.divmod(written.wall, DAY)
    is_filler = str(np.datetime64(int(own[0]), "D")) in ("1900-01-01", "1970-01-01")
    if is_filler and (own == own[0]).all():
        return written._replace(wall=days * DAY + clocks)
    column.refuse(
        np.abs(own - days) > 4,
        "is days away from its row's date. Give only the time of day here, or pass "
        'columns={"date": None} to ignore the dates.',
    )
    return written
