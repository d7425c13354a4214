"""This module reads a file that gives each symbol's lot size."""

import os
from typing import Any

from jhpp._readers.extras.small_tables import MEMBERS, columns_of, tables_of, texts
from jhpp._readers.parsers.conventions import DECIMAL_MARKS, FormatInference
from jhpp._readers.parsers.sizes import read_sizes

_ROLES = {"symbol": MEMBERS, "lot": "lot lotsize boardlot roundlot"}


def read_lots(lot: Any, encoding: str | None, decimal: str | None) -> Any:
    """Return the argument `lot`, with a file's name replaced by the mapping that it holds."""
    if not (isinstance(lot, os.PathLike) or (isinstance(lot, str) and os.path.exists(lot))):
        return lot
    lots: dict[str, float] = {}
    for table in tables_of(lot, _ROLES, encoding):
        marks = FormatInference(DECIMAL_MARKS, decimal)
        for _ in range(2):  # The second pass uses the decimal mark that the first pass found.
            for columns in columns_of(table, _ROLES, ("symbol", "lot"), "lots"):
                sizes = read_sizes(columns["lot"], marks, None).tolist()
                lots |= zip(texts(columns["symbol"]), sizes, strict=True)
            marks.finish()
    return lots
