"""This module parses sizes and prices, with either decimal mark and any thousands separator."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jhpp._data.limits import MAX_SIZE
from jhpp._readers.formats.table import Column, Rows, as_numpy, distinct
from jhpp._readers.parsers.conventions import DECIMAL_MARKS, FormatInference, Reading

_FIX = "Write sizes as plain numbers, such as 1200."
_OTHER = {".": ",", ",": "."}
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(([{other} '’_])\d{{2,3}})*(?:[{other} '’_])\d{{3}})"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


def read_sizes(
    column: Column,
    decimal: FormatInference,
    prices: Callable[[], Column] | None,
    may_be_empty: Rows | bool = False,
) -> Reading:
    """Return each row's size, which is 0 or more. `prices` may help to infer the decimal mark."""
    column = _zero_where_empty(column, may_be_empty) if np.any(may_be_empty) else column
    if not (column.is_text or column.is_number):
        raise column.wrong_type(_FIX)
    if column.is_text and not pc.all(pc.ascii_is_decimal(column.values)).as_py():
        sizes = _spelled(column, decimal, prices and prices())
    else:
        sizes = as_numpy(column.values.cast(pa.float64(), safe=False))
    column.refuse(np.isnan(sizes), f"is not a number. {_FIX}")
    column.refuse(sizes < 0, "is negative. Give sizes without a sign, or remove the row.")
    column.refuse(sizes >= MAX_SIZE, "is too large to be a size. Remove the row.")
    return sizes


def read_prices(column: Column, decimal: FormatInference) -> Reading:
    """Return each row's price, or NaN unless it is a plain number above 0.

    A bad price is not an error, because volumes can be fitted and forecast without prices.
    """
    if column.is_number:
        prices = as_numpy(column.values.cast(pa.float64(), safe=False))
    elif column.is_text:
        texts, which = distinct(column.values)
        texts = [unicodedata.normalize("NFKC", text).strip("$€£¥ ") for text in texts]
        readings = [np.array([_number(text, mark) for text in texts]) for mark in decimal.possible]
        # Use the mark that parses most values. On a tie, avoid reading decimals as thousands.
        prices = min(readings, key=lambda x: (np.isnan(x).sum(), np.nansum(x)))[which]
    else:
        prices = np.full(len(column.values), np.nan)
    return np.where(np.isfinite(prices) & (prices > 0), prices, np.nan)


def is_blank(column: Column) -> Rows:
    """Return which rows are blank, or hold a word such as n/a in place of a size."""
    if column.is_text:
        return column.matches(r"(?i)|-|nan?|n/a|#n/a|null|none")
    if not column.is_number:
        return np.zeros(len(column.values), bool)
    return np.isnan(as_numpy(column.values.cast(pa.float64(), safe=False)))


def _zero_where_empty(column: Column, rows: Rows | bool) -> Column:
    if not (is_empty := is_blank(column) & rows).any():
        return column
    values = column.values if column.is_text else column.values.cast(pa.float64(), safe=False)
    return replace(column, values=pc.if_else(is_empty, pa.scalar(0).cast(values.type), values))


def _spelled(column: Column, decimal: FormatInference, prices: Column | None) -> Reading:
    """Parse sizes that are not plain digits, using the decimal mark inferred for the file."""
    texts, which = distinct(column.values)
    texts = [unicodedata.normalize("NFKC", text) for text in texts]
    numbers = {mark: np.array([_number(text, mark) for text in texts]) for mark in DECIMAL_MARKS}
    column.refuse(np.isnan(np.fmax(*numbers.values()))[which], f"is not a plain number. {_FIX}")
    if len(decimal.possible) > 1:
        _weigh(texts, prices, decimal)
    others = "decimal= says" if decimal.is_given else "other rows do"
    return decimal.read(
        column,
        {mark: numbers[mark][which] for mark in decimal.possible},
        f"does not mark decimals as {others}. {_FIX}",
        'reads two ways: the mark may be for thousands or for decimals. Pass decimal="." or '
        'decimal="," to say which marks decimals.',
    )


def _number(text: str, mark: str) -> float:
    if not _NUMBERS[mark].fullmatch(text):
        return math.nan
    return float(re.sub(f"[{_OTHER[mark]} '’_]", "", text).replace(mark, "."))


def _weigh(texts: list[str], prices: Column | None, decimal: FormatInference) -> None:
    """Discount a decimal mark that the prices contradict, or that would mix 100 with 1.200."""
    for mark in DECIMAL_MARKS:
        is_padded = any(re.fullmatch(rf"\d+[{mark}]\d\d0", text) for text in texts)
        if is_padded and any(text.isdecimal() and int(text[:9]) for text in texts):
            decimal.discount(mark)
        clear = rf".*\d[{mark}](\d{{1,2}}|\d{{4,}})[^\d.,]*|\D*0[{mark}]\d+"
        if prices is not None and prices.is_text and prices.matches(clear).any():
            decimal.discount(_OTHER[mark])
