"""Where each symbol sits in the tree."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data.delimited import read_delimited
from jhpp._data.fields import read_symbols
from jhpp._data.layouts import list_columns
from jhpp._data.table import plain_name, shorten
from jhpp._errors import InputError

_HEADER = ("symbol", "sector")
_LOWER_LEVELS = tuple(plain_name(f"sector_{level}") for level in range(2, 100))

Sectors = dict[str, tuple[str, ...]]
"""The names above each symbol, from the top of the tree down."""


def read_sectors(sectors: Any) -> Sectors | None:
    """Check a mapping from symbols to sectors, or read one from a CSV file."""
    if sectors is None:
        return None
    if isinstance(sectors, str | os.PathLike):
        return _read_file(Path(os.path.expanduser(sectors)))
    example = 'such as {"AAPL": "tech"}'
    if not isinstance(sectors, Mapping | pd.Series):
        raise InputError(f"sectors must be the path of a CSV file, or a mapping {example}.")
    found: Sectors = {}
    for symbol, sector in sectors.items():
        names = tuple(sector) if isinstance(sector, tuple | list) else (sector,)
        if not (isinstance(symbol, str) and names and all(isinstance(x, str) and x for x in names)):
            raise InputError(f"sectors maps {symbol!r} to {sector!r}. Use names, {example}.")
        if len(names) != len(first := next(iter(found.values()), names)):
            raise InputError(
                f"sectors maps {symbol!r} to {sector!r}, and another symbol to {first!r}. "
                "Give every symbol a name at each level of the tree."
            )
        found[symbol] = names
    return found


def group_symbols(symbols: set[str], sectors: Sectors | None) -> dict[str, tuple[str, ...]]:
    if sectors is None:
        return {symbol: (symbol,) for symbol in symbols}
    if missing := sorted(symbols - sectors.keys()):
        raise InputError(
            f"sectors has no sector for {shorten(', '.join(map(repr, missing)), 200)}. "
            "Give every symbol a sector."
        )
    return {symbol: (*sectors[symbol], symbol) for symbol in symbols}


def _read_file(path: Path) -> Sectors:
    table = read_delimited(path, _HEADER + _LOWER_LEVELS)
    header = [plain_name(name) for name in table.header]
    wanted = [*_HEADER, *filter(header.__contains__, _LOWER_LEVELS)]
    if any(header.count(name) != 1 for name in wanted):
        raise InputError(
            f"{path}: a file of sectors needs one 'symbol' and one 'sector' column. "
            f"{list_columns(table)} Start it with the header symbol,sector."
        )
    columns = [table.column(header.index(name)) for name in wanted]
    symbols, *levels = ([texts[at] for at in which] for texts, which in map(read_symbols, columns))
    pairs = list(zip(symbols, zip(*levels, strict=True), strict=True))
    sectors = dict(pairs)
    columns[0].refuse(
        np.array([sectors[symbol] != name for symbol, name in pairs]),
        "is in two sectors. Keep one.",
    )
    return sectors
