"""This module identifies a table's layout, and finds the column that plays each role."""

import functools
from typing import NamedTuple

from jhpp._readers.formats.header import HeaderHints, is_stamp
from jhpp._readers.formats.table import Table, plain_name
from jhpp._readers.parsers import flags
from jhpp._readers.parsers.clocks import UNITS
from jhpp._readers.parsers.flags import Flag
from jhpp._readers.parsers.times import CLOCK_ROLES, DATE_PARTS, TIME_ROLES
from jhpp._readers.schema import kind_checks
from jhpp._readers.schema.options import Overrides, is_position, size_role
from jhpp._readers.schema.vendors import END_NAMES, FORMATS, GENERIC, START_NAMES, VendorFormat
from jhpp._utils.errors import InputError

Positions = dict[str, int]
"""This maps each role to the position of its column."""

_EXAMPLE_HEADERS = {
    "trades": "symbol,timestamp,size",
    "bars": "symbol,timestamp,volume",
    "events": "timestamp,group",
}


class ColumnMapping(NamedTuple):
    """This holds a table's layout, and the position of each role's column."""

    layout: VendorFormat
    positions: Positions

    @property
    def clock(self) -> int:
        """Return the position of the first column that holds the time."""
        return next(self.positions[role] for role in TIME_ROLES if role in self.positions)

    @property
    def flags(self) -> dict[str, Flag]:
        """Return the meaning of the codes, for each role that may hold flags."""
        return {**GENERIC["trades"].flags, **self.layout.flags}

    @property
    def levels(self) -> list[str]:
        """Return the roles that name a row's stock or group, from the top of the tree down."""
        return [role for role in self.positions if role.startswith(("symbol", "group"))]

    def stamped(self, table: Table) -> str | None:
        """Return which end of a bar its stamp marks, if the column's name or the layout says."""
        if self.layout.kind != "bars":
            return None
        name = plain_name(table.header[self.clock])
        if name in END_NAMES.split() or name.startswith(("end", "windowend", "barend", "close")):
            return "end"
        if name in START_NAMES.split() or name.startswith(
            ("start", "windowstart", "begin", "open")
        ):
            return "start"
        return self.layout.stamped

    def daily_id(self, table: Table) -> str | None:
        """Return the symbol column's name, if it holds ids that the vendor may reassign daily."""
        name = table.header[self.positions["symbol"]] if "symbol" in self.positions else ""
        return name if plain_name(name) == self.layout.daily_id else None


def header_hints(overrides: Overrides, kind: str) -> HeaderHints:
    """Return the hints that help to find the header in a file of this kind."""
    layouts = [GENERIC[kind], *(x for x in FORMATS.values() if x.kind == kind)]
    names = {name for x in layouts for each in x.names.values() for name in each.split()}
    given = [name for name in overrides.values() if name is not None]
    names |= {"price", *(plain_name(name) for name in given if isinstance(name, str))}
    return HeaderHints(names, _default_header, bool(given) and all(map(is_position, given)))


def map_columns(table: Table, kind: str, overrides: Overrides) -> ColumnMapping:
    """Give each role its column, or raise an `InputError` that says which is missing."""
    layout = GENERIC[kind] if kind == "events" else _layout_of(table, kind)
    positions = _positions(table, layout, overrides)
    _find_by_values(table, layout, positions, overrides)
    if "size" in overrides:
        positions.pop("size_2", None)
    if kind == "trades":
        kind_checks.check_trades(table, layout, positions, overrides)
    if not any(role in positions for role in (*CLOCK_ROLES, *UNITS, "date")):
        raise _missing(table, "timestamp", _EXAMPLE_HEADERS[kind])
    if "size" not in positions and kind != "events":
        raise _missing(table, size_role(kind), _EXAMPLE_HEADERS[kind])
    if kind == "bars":
        kind_checks.check_bars(table, positions["size"], overrides)
    return ColumnMapping(layout, positions)


def _default_header(path: tuple[str, ...], width: int) -> tuple[str, ...] | None:
    named = [layout for layout in FORMATS.values() if layout.match_file(path)]
    best = max(named, key=lambda layout: width in layout.widths, default=None)
    return tuple(best.default_header.split()) if best else None


def _layout_of(table: Table, kind: str) -> VendorFormat:
    names = [plain_name(name) for name in table.header]
    named = [x for x in FORMATS.values() if x.match_file(table.path) and _starts_as(x, names)]
    if named:
        layout = _with_width(table, named)
        if layout.kind != kind:
            raise kind_checks.wrong_kind(table, layout.kind, kind)
        return layout
    signed = (x for x in FORMATS.values() if x.kind == kind and x.signature)
    return next((x for x in signed if set(x.signature.split()) <= set(names)), GENERIC[kind])


def _starts_as(layout: VendorFormat, names: list[str]) -> bool:
    return names[:3] == layout.default_header.split()[: len(names)][:3]


def _with_width(table: Table, layouts: list[VendorFormat]) -> VendorFormat:
    """Return the layout that has as many columns as the table, ignoring trailing blank ones."""
    cells = table.first_row or table.header
    filled = max((at for at, cell in enumerate(cells, 1) if cell), default=0)
    for layout in layouts:
        if any(filled <= width <= len(cells) for width in layout.widths):
            return layout
    widths = " or ".join(str(width) for layout in layouts for width in layout.widths)
    raise InputError(
        f"{table.name}: a file with this name should have {widths} columns, and this has {filled}. "
        "Give the vendor's file as it came, or rename it."
    )


def _positions(table: Table, layout: VendorFormat, overrides: Overrides) -> Positions:
    found = {role: _given(table, name) for role, name in overrides.items() if name is not None}
    if len(set(found.values())) < len(found):
        raise InputError("columns gives one column two roles. Name a different column for each.")
    for role, names in layout.names.items():
        if role not in overrides and _is_wanted(role, found, overrides):
            found |= _first_free(table, role, names, found)
    has_own_time = any(overrides.get(role) is not None for role in ("time", "hhmmss", *UNITS))
    if has_own_time and not {"date", "day"} & {*found, *overrides}:
        found |= _first_free(table, "date", layout.names.get("timestamp", ""), found)
    if not all(part in found for part in DATE_PARTS):
        if any(overrides.get(part) is not None for part in DATE_PARTS):
            raise _missing(table, next(x for x in DATE_PARTS if x not in found), "year,month,day")
        found = {role: at for role, at in found.items() if role not in DATE_PARTS}
    return found


def _first_free(table: Table, role: str, names: str, found: Positions) -> Positions:
    """Map the role to the first of these columns that the table has and no other role uses."""
    candidates = (_position(table, name) for name in names.split())
    return next(({role: x} for x in candidates if x is not None and x not in found.values()), {})


def _find_by_values(
    table: Table, layout: VendorFormat, found: Positions, overrides: Overrides
) -> None:
    """Find roles from the first row's values: a lone timestamp, or a row type such as TRADE."""
    free = {at: text for at, text in enumerate(table.first_row) if at not in found.values()}
    stamps = [at for at, text in free.items() if is_stamp(text)]
    lacks_time = not {*found, *overrides} & {*CLOCK_ROLES, *UNITS, "date"}
    if lacks_time and len(stamps) == 1 and (layout.kind == "events" or "size" in found):
        found["timestamp"] = stamps[0]
    if layout is GENERIC["trades"] and "type" not in {*found, *overrides}:
        for at, text in list(free.items())[: len(table.header)]:
            if flags.names_a_type(text):
                found.setdefault("type", at)


def _is_wanted(role: str, found: Positions, overrides: Overrides) -> bool:
    """Return whether to look for this role's column, which other roles may make unnecessary."""
    has_clock = any(other in found for other in CLOCK_ROLES)
    if role in CLOCK_ROLES:
        is_a_date = role == "timestamp" and overrides.get("date") is not None
        return not (has_clock or is_a_date or any(unit in found for unit in UNITS))
    if role in UNITS:
        return not has_clock and not any(overrides.get(unit) is not None for unit in UNITS)
    if role in DATE_PARTS:
        return "date" not in found
    return role != "date" or "day" not in found


def _given(table: Table, name: str | int) -> int:
    """Return the position of a column that the user named."""
    if not isinstance(name, str):
        position = int(name) if name < len(table.header) else None
    elif table.header.count(name) == 1:
        position = table.header.index(name)
    else:
        position = _position(table, plain_name(name))
    if position is None:
        raise InputError(
            f"{table.name}: it has no {name!r} column. {table.list_columns()} Correct columns=."
        )
    return position


def _position(table: Table, name: str) -> int | None:
    found = _by_plain_name(table.header).get(name, [])
    if len(found) > 1:
        raise InputError(f"{table.name}: {len(found)} columns are named {name!r}. Keep only one.")
    return found[0] if found else None


@functools.lru_cache(8)
def _by_plain_name(header: tuple[str, ...]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for at, name in enumerate(header):
        positions.setdefault(plain_name(name), []).append(at)
    return positions


def _missing(table: Table, role: str, header: str) -> InputError:
    if {*table.header[:1], *table.first_row[:1]} == {"Price", "Ticker"}:
        return InputError(
            f"{table.name}: its first rows are the rest of yfinance's header. Give the file "
            "itself, or load it with header=[0, 1] and index_col=0."
        )
    return InputError(
        f"{table.name}: it has no {role!r} column. {table.list_columns()} Start with a header such "
        f'as {header}, or pass columns={{"{role}": "NAME"}}. In a file with no header, give '
        "positions from 0 in place of names."
    )
