"""This module parses times of day from text, digits, counts since midnight or several columns."""

from collections.abc import Mapping
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Int

from jhpp._data.session import DAY, HOUR, MINUTE, SECOND
from jhpp._readers.formats.table import Column, Rows, as_numpy, distinct
from jhpp._readers.parsers import serials
from jhpp._readers.parsers.conventions import COUNTED, PACKED, Conventions
from jhpp._readers.parsers.zones import Zones, likely_zone

Nanoseconds = Int[np.ndarray, " rows"]

UNITS = {"hour": HOUR, "minute": MINUTE, "second": SECOND, "millisecond": 10**6}
"""Each of these roles holds a part of the time of day, in a unit of this many nanoseconds."""

CLOCK_PATTERN = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)"
    r"(?:[.,:](?P<fraction>\d{1,9})\d*)?)?[\s\pZ]*(?:(?P<half>[AP])\.?M\b\.?)?\s*"
    r"(?P<zone>[A-Z]+(?:/[\w+-]+)+|[A-Z]{3}\d[A-Z]{3}|[A-Z]+(?:-[A-Z]+)?)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?)?"
    r"(?:\s*(?:[\[(]?(?P<label>[A-Z][\w /+-]+)[\])]?))?"
)
_FIX = "Write times of day as 09:30:00.123."


class WrittenTimes(NamedTuple):
    """This holds times as they were written, with any zone or offset that they state.

    Attributes:
        wall: The times in nanoseconds, on the clock that they were written in.
        offset: That clock's offset from UTC, where `has_offset`.
        named: Each zone that rows name in place of an offset, with those rows.
        is_epoch: Whether the times are epochs, which are in UTC unless `stamp_timezone` is given.
    """

    wall: Nanoseconds
    offset: Nanoseconds | int = 0
    has_offset: Rows | bool = False
    named: tuple[tuple[ZoneInfo, Rows], ...] = ()
    is_epoch: bool = False


def read_clocks(column: Column, conventions: Conventions, zones: Zones) -> WrittenTimes:
    """Return the times of day in one column, in nanoseconds since midnight."""
    kind = column.values.type
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        column.refuse(as_numpy(column.values.is_null()), f"is not a time of day. {_FIX}")
        fine = pa.time64("ns") if pa.types.is_time(kind) else pa.duration("ns")
        clocks = as_numpy(column.values.cast(fine, safe=False).cast(pa.int64()))
        column.refuse((clocks < 0) | (clocks > DAY), f"is not within a day. {_FIX}")
        return WrittenTimes(clocks)
    text = column.as_text(_FIX)
    if serials.are_times_of_day(text):
        return WrittenTimes(serials.read_serials(text, has_dates=False))
    if ":" not in text.values[0].as_py():
        return WrittenTimes(_digits_only(text, conventions))
    if (plain := _plain(text.values)) is not None:
        return WrittenTimes(plain)
    parts = pc.extract_regex(text.values, rf"(?i)^(?:0 days )?{CLOCK_PATTERN}$")
    text.refuse(as_numpy(parts.is_null()), f"is not a time of day. {_FIX}")
    return from_parts(text, parts, zones)


def from_parts(column: Column, parts: pa.StructArray, zones: Zones) -> WrittenTimes:
    """Return times of day from the groups that `CLOCK_PATTERN` captured."""
    hour, all_day = _number(parts, "hour"), _equals(parts, "half", "")
    clock = _number(parts, "minute") * MINUTE + _number(parts, "second") * SECOND
    clock += as_numpy(pc.utf8_rpad(parts.field("fraction"), 9, "0").cast(pa.int64()))
    is_late = np.where(all_day, hour * HOUR + clock > DAY, hour > 12)
    column.refuse(is_late, f"has no such hour. {_FIX}")
    clock += np.where(all_day, hour, hour % 12 + 12 * _equals(parts, "half", "P")) * HOUR
    offset = _number(parts, "zone_hour") * HOUR + _number(parts, "zone_minute") * MINUTE
    offset = np.where(_equals(parts, "sign", "-"), -offset, offset)
    is_unnamed = pc.equal(parts.field("zone"), "")
    names, which = distinct(pc.if_else(is_unnamed, parts.field("label"), parts.field("zone")))
    has_offset, named = ~_equals(parts, "sign", ""), []
    for at, name in enumerate(names):
        if name.upper() in ("Z", "UTC", "GMT"):
            has_offset |= which == at
        elif name and zones.exchange:
            # A name after an offset is only a label. One before it, as in EST-5, is ambiguous.
            rows = (which == at) & ~(has_offset & as_numpy(is_unnamed))
            zone = zones.named(name)
            column.refuse(rows & has_offset, "has a zone's name before its offset. Keep only one.")
            if zone is None:
                column.refuse(
                    rows,
                    "names a zone that is not the exchange's. To say which it means, pass "
                    f'stamp_timezone="{likely_zone(name) or "ZONE"}", or write an offset such as '
                    "-05:00.",
                )
            named += [(zone, rows)] if zone else []
    return WrittenTimes(clock, offset, has_offset, tuple(named))


def read_units(columns: Mapping[str, Column]) -> Nanoseconds:
    """Sum the `UNITS` columns into nanoseconds since midnight. Any may have a fraction."""
    total, limit = np.int64(0), DAY + 1
    for role, unit in UNITS.items():
        if (column := columns.get(role)) is not None:
            text = column.as_text(f"Give each {role} as a number.")
            text.refuse(
                ~text.matches(r"\d{1,12}([.,]\d*)?([eE][+-]?\d\d?)?"),
                f"is not a number of {role}s. Correct it.",
            )
            amount = as_numpy(pc.replace_substring(text.values, ",", ".").cast(pa.float64())) * unit
            is_leap = role == "second" and limit == MINUTE
            text.refuse(amount >= limit + is_leap * SECOND, f"is too many {role}s. Correct it.")
            total, limit = total + np.rint(amount).astype(np.int64), unit
    return np.asarray(total)


def _plain(text: pa.Array) -> Nanoseconds | None:
    """Parse times such as 9:30:00.123 quickly, or return None if any has another form."""
    one_digit = pc.equal(pc.find_substring(text, ":"), 1)
    dates = pc.if_else(one_digit, "1970-01-01 0", "1970-01-01 ").cast(text.type)
    stamps = pc.binary_join_element_wise(dates, text, pa.scalar("", text.type))
    try:
        stamps[:1].cast(pa.timestamp("ns"))  # Failing on a whole column is slow.
        clocks = as_numpy(stamps.cast(pa.timestamp("ns"))).view(np.int64)
    except pa.ArrowInvalid:
        return None
    return clocks if pc.min(pc.binary_length(text)).as_py() >= len("9:30") else None


def _digits_only(column: Column, conventions: Conventions) -> Nanoseconds:
    """Parse times that are only digits: packed (093000123) or counted from midnight (34200123)."""
    if as_numpy(pc.ascii_is_decimal(column.values)).all():
        whole, fraction = column.values, 0.0
    else:
        parts = pc.extract_regex(column.values, r"^(?P<whole>\d+)(?:[.,](?P<rest>\d{0,9})\d*)?$")
        column.refuse(as_numpy(parts.is_null()), f"is not a time of day. {_FIX}")
        whole = parts.field("whole")
        fraction = as_numpy(pc.utf8_rpad(parts.field("rest"), 9, "0").cast(pa.float64())) / 1e9
    lengths = as_numpy(pc.binary_length(whole))
    if conventions.clock_digits is None:
        conventions.clock_digits = int(np.clip(-(-lengths.max() // 3) * 3, 6, 15))
    column.refuse(lengths > conventions.clock_digits, f"has more digits than other rows. {_FIX}")
    per_second = 10 ** (conventions.clock_digits - 6)
    seconds, rest = np.divmod(as_numpy(whole.cast(pa.int64())), per_second)
    rest = np.rint((rest + fraction) * (SECOND // per_second))
    hour, minute, second = seconds // 10_000, seconds // 100 % 100, seconds % 100
    packed = hour * HOUR + minute * MINUTE + second * SECOND + rest
    counted = seconds * SECOND + rest
    readings = {
        PACKED: np.where((minute < 60) & (second < 60) & (packed <= DAY), packed, np.nan),
        COUNTED: np.where(counted <= DAY, counted, np.nan),
    }
    if lengths.max() <= 4 and conventions.clock_digits == 6:  # 930 for 09:30, as in timetables
        packed = minute * HOUR + second * MINUTE
        readings[PACKED] = np.where((second < 60) & (packed <= DAY), packed, np.nan)
    return conventions.clock.read(
        column,
        readings,
        f"is not a time of day like the other rows'. {_FIX}",
        f"reads two ways: as {PACKED}, or as {COUNTED}. Pass "
        f'columns={{"hhmmss": "{column.name}"}} for the first. For the second, give the column '
        "the role second or millisecond.",
    ).astype(np.int64)


def _number(parts: pa.StructArray, name: str) -> Nanoseconds:
    return as_numpy(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()))


def _equals(parts: pa.StructArray, name: str, text: str) -> Rows:
    return as_numpy(pc.equal(pc.utf8_upper(parts.field(name)), text))
