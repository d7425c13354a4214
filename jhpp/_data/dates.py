"""Dates as people spell them, refused when they read two ways."""

import datetime
import re

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from jhpp._data.table import Column, distinct

_CLEAR = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d")
_DAY_FIRST = (*_CLEAR, "%d %m %Y")
_MONTH_FIRST = (*_CLEAR, "%m %d %Y")
_FIX = "Write dates as 2024-01-31."


def read_dates(column: Column, text: pa.Array) -> Int[np.ndarray, " rows"]:
    """Days since 1970. One date such as 31/01/2024 settles the order for the whole column."""
    spellings, which = distinct(text)
    day_first, month_first = (
        np.array([_parse(spelling, formats) for spelling in spellings], "datetime64[D]")[which]
        for formats in (_DAY_FIRST, _MONTH_FIRST)
    )
    column.refuse(
        np.isnat(day_first) & np.isnat(month_first),
        f"has no valid date with a four-digit year from 1900 to 2199. {_FIX}",
    )
    possible = [dates for dates in (day_first, month_first) if not np.isnat(dates).any()]
    if not possible:
        column.refuse(np.isnat(day_first), f"has the month first, but other rows do not. {_FIX}")
    column.refuse(
        possible[0] != possible[-1],
        f"is ambiguous: its date reads two ways, with the day or the month first. {_FIX}",
    )
    return possible[0].astype(np.int64)


def _parse(spelling: str, formats: tuple[str, ...]) -> datetime.date | None:
    words = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", re.sub(r"[-/.,\s]+", " ", spelling))
    for form in formats:
        try:
            date = datetime.datetime.strptime(words.strip(), form).date()
        except ValueError:
            continue
        return date if 1900 <= date.year < 2200 else None
    return None
