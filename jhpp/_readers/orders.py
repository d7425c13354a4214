"""Orders, from a mapping, a frame or a CSV file."""

import os
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from jhpp._readers.formats.frames import is_frame
from jhpp._readers.formats.header import HeaderHints
from jhpp._readers.formats.sources import Sources
from jhpp._readers.formats.table import Table, plain_name
from jhpp._readers.parsers.names import normal
from jhpp._utils.errors import InputError

_NAMES = {
    "symbol": ("symbol", "ticker", "group"),
    "quantity": ("quantity", "qty", "shares"),
    "start": ("start",),
    "end": ("end",),
    "cap": ("cap",),
    "auction_cap": (plain_name("auction_cap"),),
}

Order = tuple[str, dict[str, Any]]
"""A symbol, and the arguments of `Forecast.schedule`. Those are not yet checked."""


def read_orders(orders: Any) -> list[Order]:
    """A cell that makes no sense is passed on as text, so that it fails only its own order."""
    if isinstance(orders, Mapping | pd.Series):
        return [(str(symbol), {"quantity": quantity}) for symbol, quantity in orders.items()]
    if not (isinstance(orders, str | os.PathLike) or is_frame(orders)):
        raise InputError(
            'orders must map symbols to quantities, such as {"AAPL": 5000}, or be a frame or a '
            f"file with symbol and quantity, not a {type(orders).__name__}."
        )
    hints = HeaderHints(tuple(name for names in _NAMES.values() for name in names))
    return [order for table in Sources(hints, None).tables(orders) for order in _of_table(table)]


def _of_table(table: Table) -> list[Order]:
    header = [plain_name(name) for name in table.header]
    found = {
        role: [at for at, x in enumerate(header) if x in names] for role, names in _NAMES.items()
    }
    if any(len(at) > 1 for at in found.values()) or not (found["symbol"] and found["quantity"]):
        raise InputError(
            f"{table.name}: orders need one 'symbol' and one 'quantity' column. "
            f"{table.list_columns()} Start it with the header symbol,quantity."
        )
    places, orders = {role: at[0] for role, at in found.items() if at}, []
    for batch in filter(len, table.batches(sorted(places.values()), None)):
        columns = [table.column(batch, at).values.to_pylist() for at in places.values()]
        for row in zip(*columns, strict=True):
            cells = {x: str(y).strip() for x, y in zip(places, row, strict=True) if y is not None}
            symbol = normal(cells.pop("symbol", ""))
            given = {
                role: _parsed(role, unicodedata.normalize("NFKC", text))
                for role, text in cells.items()
                if text
            }
            orders.append((symbol, {"quantity": ""} | given))
    return orders


def _parsed(role: str, text: str) -> Any:
    if role in ("start", "end"):
        return text
    if role == "quantity":
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*", text)
        text = re.sub(r"\D", "", text) if is_grouped else text
        if re.fullmatch(r"\d{1,3}\.\d{3}", text):  # 5.000 is five, or five thousand.
            return text
    with suppress(ValueError):
        return float(text.replace(",", ".").removesuffix("%")) / (100 if text.endswith("%") else 1)
    return text
