"""This module reads symbols and group names, which are always kept as text."""

import re
import unicodedata

import numpy as np
from jaxtyping import Int

from jhpp._readers.formats.table import Column, as_numpy, distinct
from jhpp._readers.parsers.csv_escape import restore

UNNAMED = "STOCK"
"""Trades that have no symbol are given this one."""


def read_names(
    column: Column, may_be_empty: bool = False
) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """Return the distinct names, and each row's index into them."""
    advice = "" if column.table.path else " To load NA as text, give pandas keep_default_na=False."
    not_a_name = f"is not a name. Fill it in, in printable characters, or remove the row.{advice}"
    if may_be_empty and column.values.null_count == len(column.values):
        return [""], np.zeros(len(column.values), np.int32)
    if column.values.null_count and not may_be_empty:
        raise column.error(as_numpy(column.values.is_null()), not_a_name)
    texts, which = distinct(column.as_text("Load names as text, with dtype=str.").values)
    names = ["" if column.is_number and x == "nan" else normal(restore(x)) for x in texts]
    is_bad = np.array([not (is_name(name) or (may_be_empty and not name)) for name in names])
    if is_bad.any():
        raise column.error(is_bad[which], not_a_name)
    return names, which


def normal(name: str) -> str:
    """Return a name with its accents composed, since macOS stores them apart from their letters."""
    return unicodedata.normalize("NFC", name)


def is_name(text: str) -> bool:
    """Return whether text is a valid name: it is not empty, and has no control characters."""
    return re.fullmatch(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff]+", text) is not None
