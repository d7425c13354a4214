"""From columns of sizes and symbols to checked values."""

import re

import numpy as np
import pyarrow as pa
from jaxtyping import Float, Int

from jhpp._data.cells import restore
from jhpp._data.events import MAX_SIZE
from jhpp._data.table import Column, as_numpy, distinct

UNNAMED = "STOCK"
"""The symbol of trades that have none."""

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?"
_FIX = "Write sizes as plain numbers of shares, such as 1200."


def read_shares(column: Column) -> Float[np.ndarray, " rows"]:
    """Shares in each trade: zero or more, and not always whole."""
    kind = column.values.type
    if column.is_text:
        _check_numbers(column)
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        raise column.wrong_type(_FIX)
    shares = as_numpy(column.values.cast(pa.float64(), safe=False))
    column.refuse(np.isnan(shares), f"is not a number. {_FIX}")
    column.refuse(shares < 0, "is negative. Give sizes without a sign, or remove the row.")
    column.refuse(shares >= MAX_SIZE, "is too large to be a number of shares. Remove the row.")
    return shares


def _check_numbers(column: Column) -> None:
    if (whole := column.matches(r"\d+")).all():
        return
    column.refuse(~column.matches(_NUMBER), f"is not a plain number. {_FIX}")
    grouped = column.matches(r"\+?[1-9]\d{0,2}\.\d{3}")
    if (whole | grouped).all():
        column.refuse(grouped, f"reads two ways: the point may mark thousands or decimals. {_FIX}")


def read_symbols(column: Column) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """The symbols as they are written, and the position of each row's among them."""
    advice = "" if column.table.stem else " To load NA as text, give pandas keep_default_na=False."
    not_a_name = f"is not a name. Fill it in, in printable characters, or remove the row.{advice}"
    column.refuse(as_numpy(column.values.is_null()), not_a_name)
    if not (column.is_text or pa.types.is_integer(column.values.type)):
        raise column.wrong_type("Load symbols as text, with dtype=str.")
    symbols, which = distinct(column.values.cast(pa.large_string()))
    column.refuse(np.array([not is_name(symbol) for symbol in symbols])[which], not_a_name)
    return [restore(symbol) for symbol in symbols], which


def is_name(text: str) -> bool:
    """Whether text can be a symbol: it is not empty, and has no control characters."""
    return re.fullmatch(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff]+", text) is not None
