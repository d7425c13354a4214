"""Which layout a table has, and which of its columns plays which role."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jhpp._readers.formats.header import Expected
from jhpp._readers.formats.table import Table, plain_name
from jhpp._readers.layouts import BARS, LOG, NOT_TRADE_FILES, NOT_TRADES, PLAIN, VENDORS, Layout
from jhpp._readers.parsers.clocks import UNITS
from jhpp._readers.parsers.times import CLOCK_ROLES, DATE_PARTS, TIME_ROLES
from jhpp._utils.errors import InputError
from jhpp._utils.validation import is_integer

Overrides = Mapping[str, str | int | None]
"""The user's `columns=`: from a role to its column's name or position, or to None for none."""

Found = dict[str, int]
"""From a role to its column's position."""

ROLES = {
    "trades": ("symbol", "suffix", "size", *TIME_ROLES, "cond", "corr", "type"),
    "events": ("group", "size", *TIME_ROLES),
    "bars": ("symbol", "size", "price", *TIME_ROLES),
}
_STAMP = re.compile(r".*\d[-/. ]\w+[-/. ,]+\d+,?[ T]+\d\d?:\d\d")


class ColumnMapping(NamedTuple):
    layout: Layout
    found: Found

    @property
    def clock(self) -> int:
        """The position of the first column that holds the time."""
        return next(self.found[role] for role in TIME_ROLES if role in self.found)

    @property
    def levels(self) -> list[str]:
        """The roles that name a row's stock or group, from the top of the tree down."""
        return [role for role in self.found if role.startswith(("symbol", "group"))]


def check_overrides(columns: Any, kind: str) -> Overrides:
    """Several columns for `group` become the roles `group`, `group 2` and so on."""
    example = 'such as columns={"size": "qty"}'
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns must map roles to the names of your columns, {example}.")
    overrides = {}
    for role, value in (columns or {}).items():
        role = "size" if (role, kind) == ("volume", "bars") else role
        if role not in ROLES[kind]:
            raise InputError(
                f"columns: {role!r} is not a role. The keys are {', '.join(ROLES[kind])}, "
                f"and the values are your columns' names, {example}."
            )
        is_levels = role == "group" and isinstance(value, list | tuple) and value
        for level, name in enumerate(value if is_levels else [value], 1):
            may_lack = not is_levels and (role != "size" or kind == "events")
            if not (isinstance(name, str) or _is_position(name) or (name is None and may_lack)):
                raise InputError(
                    f"columns: {role!r} needs a column's name, not {name!r}, {example}."
                )
            overrides[role if level == 1 else f"{role} {level}"] = name
    return overrides


def expected_header(overrides: Overrides, kind: str) -> Expected:
    layouts = {"events": [LOG], "bars": [BARS]}.get(kind, [PLAIN, *VENDORS.values()])
    names = {name for x in layouts for each in x.names.values() for name in each.split()}
    given = [name for name in overrides.values() if name is not None]
    names |= {"price", *(plain_name(name) for name in given if isinstance(name, str))}

    def unwritten(path: tuple[str, ...]) -> tuple[str, ...] | None:
        return next((tuple(x.unwritten.split()) for x in layouts if x.match_file(path)), None)

    return Expected(names, unwritten, bool(given) and all(map(_is_position, given)))


def match_log(table: Table, overrides: Overrides) -> ColumnMapping:
    """A time under an unknown name is found by its values, if no other column is like it."""
    found = _positions(table, LOG, overrides)
    if not any(role in found for role in (*CLOCK_ROLES, *UNITS)):
        stamps = [at for at, text in enumerate(table.first_row) if _STAMP.match(text)]
        if len(stamps) == 1 and not found.keys() & {"date"} and stamps[0] not in found.values():
            found["timestamp"] = stamps[0]
    _check_times(table, found, "timestamp,group")
    return ColumnMapping(LOG, found)


def match_bars(table: Table, overrides: Overrides) -> ColumnMapping:
    found = _positions(table, BARS, overrides)
    _check_times(table, found, "symbol,timestamp,volume")
    if "size" not in found:
        raise _missing(table, "volume", "symbol,timestamp,volume")
    names = set(map(plain_name, table.header))
    is_marked = any(set(sign.split()) <= names for sign in NOT_TRADES["bars"])
    is_volume = "size" in overrides or plain_name(table.header[found["size"]]).startswith("v")
    if price_position(table) is not None and not (is_marked or is_volume):
        raise InputError(
            f"{table.name}: it holds trades, not bars. {table.list_columns()} Read it with "
            'read_trades, or if each row is a bar, pass columns={"volume": "NAME"}.'
        )
    return ColumnMapping(BARS, found)


def match_trades(table: Table, overrides: Overrides) -> ColumnMapping:
    layout = next((x for x in VENDORS.values() if _is_of(table, x)), PLAIN)
    found = _positions(table, layout, overrides)
    _check_kind(table, layout, found, overrides)
    _check_times(table, found, "symbol,timestamp,size")
    if "size" not in found:
        raise _missing(table, "size", "symbol,timestamp,size")
    if "type" in found and "type" not in layout.flags:
        raise InputError(
            f"{table.name}: the role 'type' is only for the codes of Databento and LOBSTER. "
            "Leave it out of columns=, and remove the rows that are not trades."
        )
    return ColumnMapping(layout, found)


def may_be_bars(table: Table, found: Found, overrides: Overrides) -> bool:
    """Whether the sizes are under the name that bars use, and the user has not vouched for them."""
    is_volume = "size" in found and plain_name(table.header[found["size"]]) in ("volume", "vol")
    return is_volume and "size" not in overrides


class BarsNotTrades(InputError):
    """Lets a command that takes either read the source again."""


def looks_like_bars(table: Table, sign: str) -> InputError:
    return BarsNotTrades(
        f"{table.name}: it has a 'volume' column and {sign}, so it looks like bars, not trades. "
        'Read it with read_bars, or if each row is one trade, pass columns={"size": "volume"}.'
    )


def price_position(table: Table) -> int | None:
    names = enumerate(map(plain_name, table.header))
    return next((at for at, name in names if name in ("price", "tradeprice", "px", "last")), None)


def _is_position(name: Any) -> bool:
    return is_integer(name) and name >= 0


def _is_of(table: Table, layout: Layout) -> bool:
    names = [plain_name(name) for name in table.header]
    if layout.file is None:
        return set(layout.signs.split()) <= set(names)
    if not layout.match_file(table.path) or names[:3] != layout.unwritten.split()[: len(names)][:3]:
        return False
    width = max(at for at, x in enumerate(table.first_row or names, 1) if x or at in layout.widths)
    if width not in layout.widths:
        raise InputError(
            f"{table.name}: a file so named should have {' or '.join(map(str, layout.widths))} "
            f"columns, and this has {width}. Give the vendor's file as it came."
        )
    return True


def _positions(table: Table, layout: Layout, overrides: Overrides) -> Found:
    found = {role: _named(table, name) for role, name in overrides.items() if name is not None}
    if len(set(found.values())) < len(found):
        raise InputError("columns gives one column two roles. Name a different column for each.")
    for role, names in layout.names.items():
        if role not in overrides and _is_wanted(role, found, overrides):
            options = (_position(table, name) for name in names.split())
            position = next((at for at in options if at not in (None, *found.values())), None)
            if position is not None:
                found[role] = position
    if not all(part in found for part in DATE_PARTS):
        if any(overrides.get(part) is not None for part in DATE_PARTS):
            raise _missing(table, next(x for x in DATE_PARTS if x not in found), "year,month,day")
        found = {role: at for role, at in found.items() if role not in DATE_PARTS}
    return found


def _is_wanted(role: str, found: Found, overrides: Overrides) -> bool:
    """A column is not given a role that others already fill."""
    has_clock = any(other in found for other in CLOCK_ROLES)
    if role in CLOCK_ROLES:
        is_a_date = role == "timestamp" and overrides.get("date") is not None
        return not (has_clock or is_a_date or any(unit in found for unit in UNITS))
    if role in UNITS:
        return not has_clock and not any(overrides.get(unit) is not None for unit in UNITS)
    if role in DATE_PARTS:
        return "date" not in found
    return role != "date" or "day" not in found


def _named(table: Table, name: str | int) -> int:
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
    found = [at for at, other in enumerate(table.header) if plain_name(other) == name]
    if len(found) > 1:
        raise InputError(f"{table.name}: {len(found)} columns are named {name!r}. Keep only one.")
    return found[0] if found else None


def _check_times(table: Table, found: Found, header: str) -> None:
    if not any(role in found for role in (*CLOCK_ROLES, *UNITS, "date")):
        raise _missing(table, "timestamp", header)


def _missing(table: Table, role: str, header: str) -> InputError:
    return InputError(
        f"{table.name}: it has no {role!r} column. {table.list_columns()} Start with a header such "
        f'as {header}, or pass columns={{"{role}": "NAME"}}. In a file with no header, give '
        "positions from 0 in place of names."
    )


def _check_kind(table: Table, layout: Layout, found: Found, overrides: Overrides) -> None:
    """Refuse bars and quotes, but not trades that carry the quote or bar they fell in."""
    names, has_price = set(map(plain_name, table.header)), price_position(table) is not None
    is_volume = may_be_bars(table, found, overrides)
    repeats_last_sale = "type" in layout.flags and "action" not in names and "bidpx00" in names
    is_trades = "size" in found and has_price and not repeats_last_sale
    for kind, signs in NOT_TRADES.items():
        is_marked = any(set(sign.split()) <= names for sign in signs)
        is_named = table.path and re.match(NOT_TRADE_FILES[kind], table.path[-1], re.IGNORECASE)
        if is_named or (is_marked and (not is_trades or (is_volume and kind == "bars"))):
            problem = f"{table.name}: it holds {kind}, not trades. {table.list_columns()}"
            fix = "a file with one row for each trade, and its timestamp, price and size."
            if kind == "bars":
                raise BarsNotTrades(f"{problem} Read it with read_bars, or give {fix}")
            raise InputError(f"{problem} Give {fix}")
    if is_volume and not has_price:
        raise looks_like_bars(table, "no prices")
