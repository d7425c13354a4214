"""This module tells trades, bars and quotes apart, so that none is read as another."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from jhpp._data.session import MINUTE, SECOND
from jhpp._readers.formats.table import Table, plain_name
from jhpp._readers.parsers import flags
from jhpp._readers.parsers.conventions import Conventions
from jhpp._readers.parsers.times import TIME_ROLES, read_times
from jhpp._readers.parsers.zones import Zones
from jhpp._readers.schema.options import Overrides
from jhpp._readers.schema.vendors import BAR_SIGNATURES, QUOTE_FILES, QUOTE_SIGNATURES, VendorFormat
from jhpp._utils.errors import InputError


class BarsNotTrades(InputError):
    """Bars were given as trades. A command that takes either catches this, and reads again."""


def check_trades(
    table: Table, layout: VendorFormat, positions: Mapping[str, int], overrides: Overrides
) -> None:
    """Refuse bars and quotes, but not trades that carry the quote or bar they fell in."""
    names, size = set(map(plain_name, table.header)), positions.get("size")
    is_volume = may_be_bars(table, size, overrides)
    has_price = "price" in positions or price_position(table) is not None
    is_databento = layout.flags.get("type") is flags.DATABENTO_ACTION
    repeats_last_sale = is_databento and "action" not in names and "bidpx00" in names
    is_trades = size is not None and has_price and not repeats_last_sale
    if has_bar_columns(table.header) and (is_volume or not is_trades):
        if size is not None and _has_stamps_of_ticks(table, positions):
            return
        raise wrong_kind(table, "bars", "trades")
    is_named = table.path and re.match(QUOTE_FILES, table.path[-1], re.IGNORECASE)
    if is_named or (_has_any(names, QUOTE_SIGNATURES) and not is_trades):
        raise wrong_kind(table, "quotes", "trades")
    if size is not None and is_volume and not has_price:
        raise looks_like_bars(table, size, "no prices")


def check_bars(table: Table, size: int, overrides: Overrides) -> None:
    """Refuse a table with the price and size of trades, unless the user named its volume."""
    is_volume = "size" in overrides or plain_name(table.header[size]).startswith("v")
    if price_position(table) is not None and not (is_volume or has_bar_columns(table.header)):
        raise InputError(
            f"{table.name}: it holds trades, not bars. {table.list_columns()} Read it with "
            f'read_trades, or if each row is a bar, pass columns={{"volume": '
            f'"{table.header[size]}"}}.'
        )


def wrong_kind(table: Table, held: str, wanted: str) -> InputError:
    """Return the error for a table that clearly holds another kind of data than was asked for."""
    problem = f"{table.name}: it holds {held}, not {wanted}. {table.list_columns()}"
    if held == "quotes":
        return InputError(
            f"{problem} Give a file with one row for each trade, and its timestamp, price and size."
        )
    return (BarsNotTrades if held == "bars" else InputError)(f"{problem} Read it with read_{held}.")


def may_be_bars(table: Table, size: int | None, overrides: Overrides) -> bool:
    """Return whether the size column is named like a bar's volume and was not set by the user."""
    is_volume = size is not None and plain_name(table.header[size]) in ("volume", "vol")
    return is_volume and "size" not in overrides


def looks_like_bars(table: Table, size: int, evidence: str) -> InputError:
    """Return the error for a table that was given as trades, but probably holds bars."""
    name = table.header[size]
    return BarsNotTrades(
        f"{table.name}: it has a {name!r} column and {evidence}, so it looks like bars, not "
        "trades. Read it with read_bars, or if each row is one trade, pass "
        f'columns={{"size": "{name}"}}.'
    )


def has_bar_columns(header: Iterable[str]) -> bool:
    """Return whether a header has columns that only bars have, such as open, high and low."""
    return _has_any(set(map(plain_name, header)), BAR_SIGNATURES)


def price_position(table: Table) -> int | None:
    """Return the position of the price column in a table of trades, or None."""
    return position_named(table, "price tradeprice px last")


def position_named(table: Table, names: str) -> int | None:
    """Return the position of the first column that has one of these plain names, or None."""
    header = enumerate(map(plain_name, table.header))
    return next((at for at, name in header if name in names.split()), None)


def _has_stamps_of_ticks(table: Table, positions: Mapping[str, int]) -> bool:
    """Return whether the first rows are too irregular in time to be bars of any width."""
    roles = {role: positions[role] for role in TIME_ROLES if role in positions}
    try:
        clock = next(iter(roles.values()))
        batch = next(filter(len, table.batches(sorted(roles.values()), clock)))
        columns = {role: table.column(batch, at) for role, at in roles.items()}
        stamps = read_times(columns, Conventions.given(None, None, None), Zones(None)).stamps
    except (InputError, StopIteration):
        return False
    gaps = np.diff(np.unique(stamps))
    if len(gaps) < 10 or len(np.unique(stamps % MINUTE // SECOND)) < 8:
        return False
    if (stamps % SECOND).any():
        return bool(np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.05) < 0.3)
    # Whole seconds may be sparse bars of a second or a few, which never tie within one stock.
    has_ties = "symbol" not in positions and np.mean(np.diff(stamps) == 0) > 0.05
    has_no_range = position_named(table, "high h") is None
    return bool((has_ties or has_no_range) and np.gcd.reduce(gaps) == SECOND)


def _has_any(names: set[str], signatures: Iterable[str]) -> bool:
    return any(set(signature.split()) <= names for signature in signatures)
