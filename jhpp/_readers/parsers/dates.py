"""This module parses dates in their many spellings, and refuses ambiguous ones."""

import datetime
import functools
import math
import re

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from jhpp._data.session import DAY, date_of
from jhpp._readers.formats.table import Column, as_numpy, distinct
from jhpp._readers.parsers.conventions import DATE_ORDERS, FormatInference
from jhpp._readers.parsers.serials import is_serial, read_serials

Days = Int[np.ndarray, " rows"]
"""Dates are held as days since 1970."""

FIRST_YEAR, LAST_YEAR = 1900, 2199

_FIX = "Write dates as 2024-01-31."
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_FILLER_WORDS = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|[年月日년월일]", re.IGNORECASE
)
_MIDNIGHT = re.compile(r"[T ]+(00?:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|UTC|[+-][\d:]+)?$|\.0$")
DATE_IN_A_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d(?!\d)")


def read_date_column(column: Column, order: FormatInference) -> Days:
    """Return each row's date, from typed dates, serial numbers or text."""
    kind = column.values.type
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        column.refuse(as_numpy(column.values.is_null()), f"is not a date. {_FIX}")
        dates = as_numpy(column.values.cast(pa.date32(), safe=False))
        column.refuse(~in_range(dates), f"is not from {FIRST_YEAR} to {LAST_YEAR}. {_FIX}")
        return dates.astype("datetime64[D]").view(np.int64)
    text = column.as_text(_FIX)
    if is_serial(text.values[0].as_py()):
        return read_serials(text) // DAY
    return read_dates(text, text.values, order)


def read_dates(column: Column, text: pa.Array, order: FormatInference) -> Days:
    """Parse dates from text. A date such as 31/01/2024 settles the order for the whole file."""
    spellings, which = distinct(text)
    days = {x: np.array([_parse(spelling, x) for spelling in spellings]) for x in DATE_ORDERS}
    column.refuse(
        np.isnan(np.fmax.reduce(list(days.values())))[which],
        f"has no valid date from {FIRST_YEAR} to {LAST_YEAR}. {_FIX}",
    )
    _weigh_short_years(spellings, order)
    readings = {option: days[option][which] for option in order.possible}
    others = "date_order= says" if order.is_given else "other rows have"
    return order.read(
        column,
        readings,
        f"does not have the day, month and year in the order that {others}. {_FIX}",
        'is ambiguous: its date reads two ways. Pass date_order="dmy" if the day is first, or '
        'date_order="mdy" if the month is, or date_order="ymd" if the year is.',
    ).astype(np.int64)


def dates_meant(text: str) -> set[datetime.date]:
    """Return each date that one cell may mean, such as two for 03/04/2024."""
    days = (_parse(text, order) for order in DATE_ORDERS)
    return {date_of(int(day)) for day in days if not math.isnan(day)}


def in_range(moments: np.ndarray) -> np.ndarray:
    first, end = (np.datetime64(str(year)) for year in (FIRST_YEAR, LAST_YEAR + 1))
    return (moments >= first) & (moments < end)


def date_in_name(name: str) -> int | None:
    """Return the date in a file's name, if there is exactly one and its year comes first."""
    days = {_parse(match[0], "ymd") for match in DATE_IN_A_NAME.finditer(name)}
    return int(min(days)) if len(days) == 1 and not math.isnan(min(days)) else None


def _weigh_short_years(spellings: list[str], order: FormatInference) -> None:
    """With two-digit years, prefer the order under which the days vary and the year does not."""
    fields = [found for text in spellings if len(found := re.findall(r"\d+", text)) == 3]
    if fields and all(len(field) <= 2 for found in fields for field in found):
        firsts, lasts = ({found[at] for found in fields} for at in (0, 2))
        if len(lasts) == 1 < len(firsts):
            order.discount("ymd")
        if len(firsts) == 1 < len(lasts):
            order.discount("dmy")
            order.discount("mdy")


@functools.lru_cache(2**16)
def _parse(spelling: str, order: str) -> float:
    """Return a date as days since 1970, or NaN. `order` matters only if the text is ambiguous."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _MIDNIGHT.sub("", spelling.strip()))
    words = [x for x in re.findall(r"\d+|[^\W\d_]+", text) if not _FILLER_WORDS.fullmatch(x)]
    if len(words) != 3 or ":" in text or any(len(word) > 9 for word in words):
        return math.nan
    named = [at for at, word in enumerate(words) if not word.isdecimal()]
    if len(words[0]) == 4 and words[0].isdecimal():
        order = "ymd"
    elif named:
        order = "dmy" if named == [1] else "mdy"
    elif order == "ymd" and (min(map(len, words)) < 2 or len(words[2]) > 2 or "." in text):
        return math.nan
    year, month, day = (words[order.index(letter)] for letter in "ymd")
    try:
        number = int(month) if month.isdecimal() else _month(month)
        date = datetime.date(_year(year), number, int(day))
    except (OverflowError, ValueError):
        return math.nan
    return (
        (date - datetime.date(1970, 1, 1)).days
        if FIRST_YEAR <= date.year <= LAST_YEAR
        else math.nan
    )


def _year(digits: str) -> int:
    """Return the year, reading two digits as 1969 to 2068, as `strptime` does."""
    return int(digits) + (0 if len(digits) != 2 else 1900 if int(digits) >= 69 else 2000)


def _month(word: str) -> int:
    known = (at for at, name in enumerate(_MONTHS, 1) if name.startswith(word.lower()))
    return next(known, 0) if len(word) >= 3 else 0
