"""The table of known layouts, and which column of a file plays which role."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jhpp._data.flags import TAQ_FLAGS, FlagReader
from jhpp._data.table import Table, plain_name, shorten
from jhpp._errors import InputError

Overrides = Mapping[str, str | None]
"""The user's `columns=`: from a role to its column's name, or to None when there is none."""

ROLES = ("symbol", "timestamp", "size", "cond", "corr")
REQUIRED = ("timestamp", "size")


@dataclass(frozen=True)
class Layout:
    """One way of laying out trades. Names are written as `plain_name` gives them.

    Attributes:
        names: For each role, the names that its column may have, best first.
        unused: The layout's other columns, known to hold no symbol and no flag.
        flags: For each role that holds flags, what finds the rows to leave out.
    """

    names: Mapping[str, tuple[str, ...]]
    unused: tuple[str, ...]
    flags: Mapping[str, FlagReader]


LAYOUTS = (
    Layout(
        names={
            "symbol": ("symbol", "ticker"),
            "timestamp": ("timestamp", "datetime"),
            "size": ("size",),
            "cond": ("cond",),
            "corr": ("corr",),
        },
        unused=("price", "ex", "exchange", ""),
        flags=TAQ_FLAGS,
    ),
)

_NOT_TRADES = {
    "bars": ({"open", "high", "low"}, {"high", "low", "close"}, {"close", "volume"}),
    "quotes": (
        {"bid", "ask"},
        {"bid", "ofr"},
        {"bid", "offer"},
        {"bidprice", "askprice"},
        {"bidprice", "offerprice"},
        {"bidsize", "asksize"},
    ),
}


def check_overrides(columns: Any) -> Overrides:
    if columns is None:
        return {}
    example = 'such as columns={"size": "qty"}'
    if not isinstance(columns, Mapping):
        raise InputError(f"columns must map roles to the names of your columns, {example}.")
    for role, name in columns.items():
        if role not in ROLES:
            raise InputError(
                f"columns: {role!r} is not a role. The keys are {', '.join(ROLES)}, "
                f"and the values are your columns' names, {example}."
            )
        if not isinstance(name, str) and (name is not None or role in REQUIRED):
            raise InputError(f"columns: {role!r} needs a column's name, not {name!r}, {example}.")
    return dict(columns)


def known_names(overrides: Overrides) -> set[str]:
    """Every name that a header of trades might hold."""
    names = {name for layout in LAYOUTS for each in layout.names.values() for name in each}
    return names | {plain_name(name) for name in overrides.values() if name}


def match_layout(table: Table, overrides: Overrides) -> tuple[Layout, dict[str, int]]:
    """The layout that fits the header best, and the position of each role that it has."""
    matches = [(layout, _positions(table, layout, overrides)) for layout in LAYOUTS]
    layout, found = max(matches, key=lambda m: (all(r in m[1] for r in REQUIRED), len(m[1])))
    _check_kind(table, found)
    for role in REQUIRED:
        if role not in found:
            raise InputError(
                f"{table.name}: it has no {role!r} column. {list_columns(table)} Start with a "
                f'header such as symbol,timestamp,size, or pass columns={{"{role}": "NAME"}}.'
            )
    if "symbol" not in found and "symbol" not in overrides:
        _check_one_stock(table, layout, found)
    return layout, found


def list_columns(table: Table) -> str:
    return f"Its columns are {shorten(', '.join(map(repr, table.header)), 300)}."


def _positions(table: Table, layout: Layout, overrides: Overrides) -> dict[str, int]:
    found = {role: _named(table, name) for role, name in overrides.items() if name is not None}
    for role, names in layout.names.items():
        options = (_position(table, name) for name in names if role not in overrides)
        position = next((at for at in options if at is not None), None)
        if position is not None and position not in found.values():
            found[role] = position
    if len(set(found.values())) < len(found):
        raise InputError("columns gives one column two roles. Name a different column for each.")
    return found


def _named(table: Table, name: str) -> int:
    if table.header.count(name) == 1:
        return table.header.index(name)
    if (position := _position(table, plain_name(name))) is None:
        raise InputError(
            f"{table.name}: it has no {name!r} column. {list_columns(table)} Correct columns=."
        )
    return position


def _position(table: Table, name: str) -> int | None:
    found = [at for at, other in enumerate(table.header) if plain_name(other) == name]
    if len(found) > 1:
        raise InputError(f"{table.name}: {len(found)} columns are named {name!r}. Keep only one.")
    return found[0] if found else None


def _check_kind(table: Table, found: Mapping[str, int]) -> None:
    """Refuse bars and quotes, but not trades that carry the quote or bar they fell in."""
    names = set(map(plain_name, table.header))
    if "size" in found and "price" in names:
        return
    for kind, signs in _NOT_TRADES.items():
        if any(sign <= names for sign in signs):
            raise InputError(
                f"{table.name}: it holds {kind}, not trades. {list_columns(table)} "
                "Give a file with one row for each trade, and its timestamp, price and size."
            )
    if "size" not in found and "volume" in names:
        raise InputError(
            f"{table.name}: it has a 'volume' column and no 'size' column, so it looks like bars, "
            'not trades. Give trades, or if each row is one trade, pass columns={"size": "volume"}.'
        )


def _check_one_stock(table: Table, layout: Layout, found: Mapping[str, int]) -> None:
    """A symbol column under an unknown name would merge several stocks into one."""
    for position, name in enumerate(table.header):
        if position not in found.values() and plain_name(name) not in layout.unused:
            raise InputError(
                f"{table.name}: it has no 'symbol' column. {list_columns(table)} Pass "
                'columns={"symbol": "NAME"}, or columns={"symbol": None} if it holds one stock.'
            )
