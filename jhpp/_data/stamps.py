"""From a column of stamps to nanoseconds since 1970 on the exchange's own clock."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int, Shaped

from jhpp._data.dates import read_dates
from jhpp._data.session import DAY, MINUTE, SECOND
from jhpp._data.table import Column, as_numpy

_FIX = "Write stamps as 2024-01-31 09:30:00.123, with an offset such as -05:00 or Z if not local."
_SPELLED = (
    r"(?i)^(?P<date>.+?)(?:T|,?\s+)(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?[\s\pZ]*(?P<half>[AP]M)?\s*"
    r"(?P<zone>Z|UTC|GMT|(?P<sign>[+-])(?P<zone_hour>[01]\d):?(?P<zone_minute>[0-5]\d)?)?$"
)
_EPOCH_SECONDS = (315_532_800, 4_102_444_800)
"""1980 to 2100: narrow enough to tell the unit, and to exclude digits such as 202401310930."""


def read_stamps(column: Column, zone: ZoneInfo) -> Int[np.ndarray, " rows"]:
    """Stamps with a zone, and epochs, are converted to `zone`. Others are in it already."""
    kind = column.values.type
    column.refuse(as_numpy(column.values.is_null()), "is not a time. Fill it in or remove the row.")
    if pa.types.is_timestamp(kind):
        return _typed(column, zone)
    if pa.types.is_integer(kind) or pa.types.is_float64(kind):
        return _to_local(_epochs(column, column.values), zone)
    if not column.is_text:
        raise column.wrong_type("Give each trade's date and time of day in one column.")
    if (stamps := _iso(column.values, zone)) is not None:
        return stamps
    if (numbers := column.matches(r"\d{1,19}(\.\d+)?"))[0]:
        column.refuse(~numbers, f"is not an epoch time, as the first row's is. {_FIX}")
        whole = column.matches(r"\d+").all()
        return _to_local(_epochs(column, column.values.cast("uint64" if whole else "double")), zone)
    return _spelled(column, zone)


def _to_local(utc: Int[np.ndarray, " rows"], zone: ZoneInfo) -> Int[np.ndarray, " rows"]:
    """Offsets change only on the minute, so look each minute up once."""
    which, minutes = pd.factorize(utc // MINUTE * MINUTE)
    local = pd.to_datetime(minutes, unit="ns", utc=True).tz_convert(zone).tz_localize(None)
    return utc + (local.to_numpy("datetime64[ns]").view(np.int64) - minutes)[which]


def _in_range(stamps: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    return (stamps >= np.datetime64("1900")) & (stamps < np.datetime64("2200"))


def _typed(column: Column, zone: ZoneInfo) -> Int[np.ndarray, " rows"]:
    stamps = as_numpy(column.values)
    column.refuse(
        ~_in_range(stamps),
        "is not between 1900 and 2200. Check the unit that the stamps were converted from.",
    )
    nanoseconds = stamps.astype("datetime64[ns]").view(np.int64)
    return _to_local(nanoseconds, zone) if column.values.type.tz else nanoseconds


def _iso(text: pa.Array, zone: ZoneInfo) -> Int[np.ndarray, " rows"] | None:
    """The fast path: ISO 8601 throughout, with a zone on every stamp or on none."""
    if pc.min(pc.binary_length(text)).as_py() < len("2024-01-31 09:30"):
        return None
    for utc in (None, "UTC"):
        try:
            text[:1].cast(pa.timestamp("ns", utc))  # Failing on a whole column is slow.
            stamps = as_numpy(text.cast(pa.timestamp("ns", utc))).view(np.int64)
        except pa.ArrowInvalid:
            continue
        if _in_range(stamps.view("datetime64[ns]")).all():
            return _to_local(stamps, zone) if utc else stamps
    return None


def _epochs(column: Column, values: pa.Array) -> Int[np.ndarray, " rows"]:
    numbers = as_numpy(values)
    first, last = _EPOCH_SECONDS
    per_second = next((n for n in (1, 10**3, 10**6) if numbers[0] < last * n), SECOND)
    column.refuse(
        ~((numbers >= first * per_second) & (numbers < last * per_second)),
        f"is not an epoch time from 1980 to 2100 in the same unit as the other rows. {_FIX}",
    )
    if numbers.dtype.kind == "f":  # A float holds an epoch to the microsecond and no finer.
        return np.rint(numbers * (10**6 / per_second)).astype(np.int64) * 1000
    return numbers.astype(np.int64) * (SECOND // per_second)


def _spelled(column: Column, zone: ZoneInfo) -> Int[np.ndarray, " rows"]:
    parts = pc.extract_regex(column.values, _SPELLED)
    column.refuse(as_numpy(parts.is_null()), f"is not a date with a time of day. {_FIX}")
    stamps = read_dates(column, parts.field("date")) * DAY + _clock(column, parts)
    offset = (60 * _digits(parts, "zone_hour") + _digits(parts, "zone_minute")) * MINUTE
    utc = stamps - np.where(_equals(parts, "sign", "-"), -offset, offset)
    return np.where(_equals(parts, "zone", ""), stamps, _to_local(utc, zone))


def _clock(column: Column, parts: pa.StructArray) -> Int[np.ndarray, " rows"]:
    hour, all_day = _digits(parts, "hour"), _equals(parts, "half", "")
    column.refuse(hour > np.where(all_day, 23, 12), f"has no such hour. {_FIX}")
    hour = np.where(all_day, hour, hour % 12 + 12 * _equals(parts, "half", "PM"))
    fraction = as_numpy(pc.utf8_rpad(parts.field("fraction"), 9, "0").cast(pa.int64()))
    minutes = 60 * hour + _digits(parts, "minute")
    return minutes * MINUTE + _digits(parts, "second") * SECOND + fraction


def _digits(parts: pa.StructArray, name: str) -> Int[np.ndarray, " rows"]:
    return as_numpy(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()))


def _equals(parts: pa.StructArray, name: str, text: str) -> Bool[np.ndarray, " rows"]:
    return as_numpy(pc.equal(pc.utf8_upper(parts.field(name)), text))
