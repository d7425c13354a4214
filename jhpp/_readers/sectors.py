"""Where each symbol sits in the tree."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jhpp._readers.formats.header import HeaderHints
from jhpp._readers.formats.sources import Sources
from jhpp._readers.formats.table import Table, plain_name
from jhpp._readers.parsers.names import normal, read_names
from jhpp._utils.errors import InputError
from jhpp._utils.text import shorten

_MEMBERS = ("symbol", "ticker", "group")
_LOWER_LEVELS = tuple(plain_name(f"sector_{level}") for level in range(2, 100))

Sectors = dict[str, tuple[str, ...]]
"""The names above each symbol, from the top of the tree down."""


def read_sectors(sectors: Any, encoding: str | None) -> Sectors | None:
    """Check a mapping from symbols to sectors, or read one from a CSV file."""
    if sectors is None:
        return None
    if isinstance(sectors, str | os.PathLike):
        hints = HeaderHints((*_MEMBERS, "sector", *_LOWER_LEVELS))
        listed: Sectors = {}
        for table in Sources(hints, encoding).tables(sectors):
            _read_table(table, listed)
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
    """From each stock or group to its path in the tree, with its sectors first."""
    if sectors is None:
        return {name: name for name in names}
    if missing := sorted({name[0] for name in names} - sectors.keys()):
        raise InputError(
            f"sectors has no sector for {shorten(', '.join(map(repr, missing)), 200)}. "
            f"Give every {member} a sector."
        )
    return {name: (*sectors[name[0]], *name) for name in names}


def _read_table(table: Table, sectors: Sectors) -> None:
    header = [plain_name(name) for name in table.header]
    member = next(filter(header.__contains__, _MEMBERS), _MEMBERS[0])
    wanted = [member, "sector", *filter(header.__contains__, _LOWER_LEVELS)]
    if any(header.count(name) != 1 for name in wanted):
        raise InputError(
            f"{table.name}: a file of sectors needs one 'symbol' and one 'sector' column. "
            f"{table.list_columns()} Start it with the header symbol,sector."
        )
    positions = [header.index(name) for name in wanted]
    for batch in filter(len, table.batches(positions, None)):
        columns = [table.column(batch, position) for position in positions]
        symbols, *levels = (
            [texts[at] for at in which] for texts, which in map(read_names, columns)
        )
        pairs = list(zip(symbols, zip(*levels, strict=True), strict=True))
        sectors.update(dict(pairs) | sectors)
        differs = np.array([sectors[symbol] != above for symbol, above in pairs])
        columns[0].refuse(differs, "is in two sectors. Keep one.")
