"""These helpers read the short tables of sectors, tags, lots, orders and forecasts."""

from collections.abc import Iterator, Mapping
from typing import Any

from jhpp._readers.formats.header import HeaderHints
from jhpp._readers.formats.sources import Sources
from jhpp._readers.formats.table import Column, Table, plain_name
from jhpp._readers.parsers.names import read_names
from jhpp._utils.errors import InputError

MEMBERS = "symbol ticker group"
"""A column of symbols may have any of these names."""

Roles = Mapping[str, str]
"""This maps each role to the plain names that its column may have, separated by spaces."""


def tables_of(source: Any, roles: Roles, encoding: str | None) -> Iterator[Table]:
    """Yield the tables in a file or a frame."""
    return Sources(HeaderHints(" ".join(roles.values()).split()), encoding).tables(source)


def columns_of(
    table: Table, roles: Roles, needed: tuple[str, ...], what: str
) -> Iterator[dict[str, Column]]:
    """Yield each batch's columns by role. `what` names the table's contents in an error."""
    header = [plain_name(name) for name in table.header]
    found = {x: [name for name in names.split() if name in header] for x, names in roles.items()}
    found["symbol"] = found["symbol"][:1]
    is_clear = all(sum(map(header.count, names)) < 2 for names in found.values())
    if not (is_clear and all(found[role] for role in needed)):
        raise InputError(
            f"{table.name}: {what} need {' and '.join(f'one {x!r}' for x in needed)} column, and "
            f"no column twice. {table.list_columns()} Start it with the header {','.join(needed)}."
        )
    places = {role: header.index(names[0]) for role, names in found.items() if names}
    for batch in filter(len, table.batches(sorted(places.values()), None)):
        yield {role: table.column(batch, at) for role, at in places.items()}


def texts(column: Column, may_be_empty: bool = False) -> list[str]:
    """Return each row's name, as it was written."""
    names, which = read_names(column, may_be_empty)
    return [names[at] for at in which]
