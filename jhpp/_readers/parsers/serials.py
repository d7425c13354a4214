"""This module reads spreadsheet serial numbers, which count days since 30 December 1899."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float, Int

from jhpp._data.session import DAY, MINUTE, SECOND
from jhpp._readers.formats.table import Column, as_numpy

_SERIAL_1970 = 25_569
_SERIALS = range(36_526, 54_789)
"""These are the years 2000 to 2049. A wider range could be confused with seconds since midnight."""

_NUMBER = r"\d{1,5}([.,]\d*)?([eE]-\d\d?)?"
_FIX = "Format the column as a date with a time, and save it again."


def is_serial(text: str) -> bool:
    """Return whether text is the serial number of a date, with or without a time of day."""
    return bool(re.fullmatch(r"\d{5}([.,]\d*)?", text)) and int(text[:5]) in _SERIALS


def are_times_of_day(column: Column) -> bool:
    """Return whether a text column holds only fractions of a day, such as 0.395833 for 09:30."""
    is_first = re.match(r"0([.,]|$)", column.values[0].as_py())
    return bool(is_first and column.matches(r"0([.,]\d*)?|\d([.,]\d*)?[eE]-\d\d?").all())


def are_near(column: Column, days: Int[np.ndarray, " rows"] | int) -> bool:
    """Return whether every value is the serial number of a date within a month of `days`."""
    text = column.as_text(_FIX)
    if not text.matches(_NUMBER).all():
        return False
    return bool(np.abs(_numbers(text) - _SERIAL_1970 - days).max() < 32)


def read_serials(column: Column, has_dates: bool = True) -> Int[np.ndarray, " rows"]:
    """Return nanoseconds since 1970, or since midnight if the numbers have no dates.

    The fraction is the time of day. Spreadsheets round it, so 09:30 may be written as 09:29:59.7.
    Times are moved to the nearest minute or second if rounding explains the gap on every row.
    """
    text = column.as_text(_FIX)
    not_one = f"is not a serial number from 2000 to 2049, as other rows' are. {_FIX}"
    text.refuse(~text.matches(_NUMBER), not_one)
    days, fraction = np.divmod(_numbers(text), 1)
    text.refuse(((days < _SERIALS.start) | (days >= _SERIALS.stop)) & has_dates, not_one)
    digits = pc.replace_substring_regex(text.values, r"^\d*[.,]?|[eE].*", "")
    decimals, clocks = pc.max(pc.utf8_length(digits)).as_py(), fraction * DAY
    off = {unit: np.abs(clocks - np.rint(clocks / unit) * unit) for unit in (MINUTE, SECOND)}
    if decimals < 4:
        text.refuse(off[MINUTE] > SECOND, f"is a serial number with too few digits. {_FIX}")
    error = max(DAY * 0.51 * 10.0**-decimals, SECOND / 10**5)
    unit = next((unit for unit in off if off[unit].max() <= error), SECOND // 1000)
    whole_days = (days.astype(np.int64) - _SERIAL_1970) * has_dates
    return whole_days * DAY + np.rint(clocks / unit).astype(np.int64) * unit


def _numbers(text: Column) -> Float[np.ndarray, " rows"]:
    return as_numpy(pc.replace_substring(text.values, ",", ".").cast(pa.float64()))
