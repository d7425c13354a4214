"""This module reads each symbol's sectors, which place it in the tree of groups."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jhpp._readers.extras.small_tables import MEMBERS, columns_of, tables_of, texts
from jhpp._readers.parsers.names import normal
from jhpp._utils.errors import InputError
from jhpp._utils.text import shorten

_ROLES = {"symbol": MEMBERS, "sector": "sector", **{f"{x}": f"sector{x}" for x in range(2, 100)}}

Sectors = dict[str, tuple[str, ...]]
"""This maps each symbol to the names above it, from the top of the tree down."""


def read_sectors(sectors: Any, encoding: str | None) -> Sectors | None:
    """Check a mapping from symbols to sectors, or read one from a CSV file."""
    if sectors is None:
        return None
    if isinstance(sectors, str | os.PathLike):
        listed: Sectors = {}
        for table in tables_of(sectors, _ROLES, encoding):
            for columns in columns_of(table, _ROLES, ("symbol", "sector"), "sectors"):
                symbols, *levels = map(texts, columns.values())
                pairs = list(zip(symbols, zip(*levels, strict=True), strict=True))
                listed = dict(pairs) | listed
                differs = np.array([listed[symbol] != above for symbol, above in pairs])
                columns["symbol"].refuse(differs, "is in two sectors. Keep one.")
        return listed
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
        found[normal(symbol)] = names
    return found


def with_sectors(
    names: set[tuple[str, ...]], sectors: Sectors | None, member: str
) -> dict[tuple[str, ...], tuple[str, ...]]:
    """Map each stock or group to its full path in the tree, which starts with its sectors."""
    if sectors is None:
        return {name: name for name in names}
    if missing := sorted({name[0] for name in names} - sectors.keys()):
        raise InputError(
            f"sectors has no sector for {shorten(', '.join(map(repr, missing)), 200)}. "
            f"Give every {member} a sector."
        )
    return {name: (*sectors[name[0]], *name) for name in names}
