"""This module parses a column that holds both the date and the time of day."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jhpp._data.session import DAY, SECOND
from jhpp._readers.formats.table import Column, as_numpy
from jhpp._readers.parsers.clocks import CLOCK_PATTERN, WrittenTimes, from_parts
from jhpp._readers.parsers.conventions import Conventions
from jhpp._readers.parsers.dates import FIRST_YEAR, LAST_YEAR, in_range, read_dates
from jhpp._readers.parsers.serials import is_serial, read_serials
from jhpp._readers.parsers.zones import Zones, utc_offsets

COMPACT = (
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))[T _-]?([01]\d|2[0-3])([0-5]\d)"
    r"(?:([0-5]\d)[. ]?(\d*))?(Z|[+-]\d{4})?"
)
"""This matches stamps like 20240131093000, 20240131T0930Z and 20240131 093000 1230000."""

_FIX = "Write stamps as 2024-01-31 09:30:00.123, with an offset such as -05:00 or Z if not local."
_STAMP_PATTERN = (
    rf"(?i)^\[?(?P<date>.*?\w)(?:,?\s+|[TD:_-]){CLOCK_PATTERN}(?:\s+(?P<year>\d{{4}}))?\]?$"
)
_EPOCH_SECONDS = (315_532_800, 4_102_444_800)
"""Epochs must be from 1980 to 2100, which reveals their unit and excludes 202401310930."""


def read_stamps(column: Column, conventions: Conventions, zones: Zones) -> WrittenTimes:
    """Read typed stamps, epochs, serial numbers or text, as the first row indicates."""
    kind = column.values.type
    if column.values.null_count:
        missing = as_numpy(column.values.is_null())
        raise column.error(missing, "is not a time. Fill it in or remove the row.")
    if pa.types.is_timestamp(kind):
        return _typed(column)
    if (column.is_text or column.is_number) and is_serial(str(column.values[0].as_py())):
        return WrittenTimes(read_serials(column))
    if pa.types.is_float64(kind) and column.values[0].as_py() < 10**11:
        return _epochs(column, column.values, conventions)
    if pa.types.is_float64(kind):
        column = Column(column.table, column.batch, column.name, column.values.cast("int64", False))
    elif not (column.is_text or pa.types.is_integer(kind)):
        raise column.wrong_type("Give the date and the time of day, in one column or in two.")
    first = str(column.values[0].as_py())
    if re.fullmatch(COMPACT, first) and not _is_epoch(first):
        return _spelled(column, _separated(column.as_text(_FIX).values), conventions, zones)
    if not column.is_text:
        return _epochs(column, column.values, conventions)
    if re.fullmatch(r"\d{1,19}([.,]\d+)?", first):
        return _epochs(column, _numbers(column), conventions)
    return _iso(column.values, zones) or _spelled(column, column.values, conventions, zones)


def _typed(column: Column) -> WrittenTimes:
    stamps = as_numpy(column.values)
    column.refuse(
        ~in_range(stamps),
        f"is not from {FIRST_YEAR} to {LAST_YEAR}. Check the unit that it was converted from.",
    )
    nanoseconds = stamps.astype("datetime64[ns]").view(np.int64)
    if not (zone := column.values.type.tz):
        return WrittenTimes(nanoseconds)
    try:
        offset = utc_offsets(nanoseconds, zone)
    except (KeyError, ValueError):
        raise column.wrong_type("Convert it to a zone with an IANA name.") from None
    return WrittenTimes(nanoseconds + offset, offset, True)


def _iso(text: pa.Array, zones: Zones) -> WrittenTimes | None:
    """Parse ISO 8601 stamps quickly, or return None. All must have a zone, or none."""
    if pc.min(pc.binary_length(text)).as_py() < len("2024-01-31 09:30"):
        return None
    for utc in (None,) if zones.exchange is None else (None, "UTC"):
        try:
            text[:1].cast(pa.timestamp("ns", utc))  # Failing on a whole column is slow.
            stamps = as_numpy(text.cast(pa.timestamp("ns", utc)))
        except pa.ArrowInvalid:
            continue
        if in_range(np.array([stamps.min(), stamps.max()])).all():
            return WrittenTimes(stamps.view(np.int64), 0, utc is not None)
    return None


def _is_epoch(digits: str) -> bool:
    """Return whether digits have an epoch's length. Epochs of the 2030s resemble compact dates."""
    return digits.isdecimal() and len(digits) % 3 == 1


def _separated(text: pa.Array) -> pa.Array:
    """Insert separators into compact stamps, so that 20240131093000 becomes 20240131 09:30:00."""
    spaced = pc.replace_substring_regex(text, f"^{COMPACT}$", r"\1 \2:\3:\4.\5\6")
    return pc.replace_substring_regex(spaced, r":?\.(\D|$)", r"\1")


def _numbers(column: Column) -> pa.Array:
    if pc.all(pc.ascii_is_decimal(column.values)).as_py():
        try:
            return column.values.cast(pa.uint64())
        except pa.ArrowInvalid:
            pass
    column.refuse(
        ~column.matches(r"\d{1,19}([.,]\d+)?"), f"is not an epoch time, as other rows' are. {_FIX}"
    )
    return pc.replace_substring(column.values, ",", ".").cast(pa.float64())


def _epochs(column: Column, values: pa.Array, conventions: Conventions) -> WrittenTimes:
    """Parse epochs in seconds or milli-, micro- or nanoseconds, as the file's first row shows."""
    numbers = as_numpy(values)
    first, last = _EPOCH_SECONDS
    if numbers[0] < first:
        raise column.error(
            numbers == numbers[0],
            "is not an epoch time from 1980 on. If it is a time of day, add a date column or put "
            "the date in the file's name. If it is a spreadsheet's serial number, format the "
            "column as a date with a time, and save it again.",
        )
    if conventions.epoch_unit is None:
        conventions.epoch_unit = next(
            (n for n in (1, 10**3, 10**6) if numbers[0] < last * n), SECOND
        )
    per_second = conventions.epoch_unit
    column.refuse(
        ~((numbers >= first * per_second) & (numbers < last * per_second)),
        f"is not an epoch time from 1980 to 2100 in the same unit as the other rows. {_FIX}",
    )
    if numbers.dtype.kind == "f":  # A float holds an epoch to the microsecond and no finer.
        wall = np.rint(numbers * (10**6 / per_second)).astype(np.int64) * 1000
    else:
        wall = numbers.astype(np.int64) * (SECOND // per_second)
    return WrittenTimes(wall, 0, True, is_epoch=True)


def _spelled(
    column: Column, text: pa.Array, conventions: Conventions, zones: Zones
) -> WrittenTimes:
    """Parse any spelling of a date followed by a time of day. This is slower than `_iso`."""
    parts = pc.extract_regex(text, _STAMP_PATTERN)
    if parts.null_count:
        bad = as_numpy(parts.is_null())
        if re.fullmatch(r"\d[.,]\d+[eE]\+?\d+", text[int(bad.argmax())].as_py()):
            raise column.error(bad, "has lost digits, as in a spreadsheet. Give the original file.")
        raise column.error(bad, f"is not a date with a time of day. {_FIX}")
    dates = pc.binary_join_element_wise(
        *map(parts.field, ("date", "year")), pa.scalar(" ", text.type)
    )
    days = read_dates(column, dates, conventions.date_order)
    clocks = from_parts(column, parts, zones)
    return clocks._replace(wall=days * DAY + clocks.wall)
