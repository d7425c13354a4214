"""This module reads orders from a mapping, a frame or a CSV file."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from jhpp._readers.extras.small_tables import MEMBERS, columns_of, tables_of
from jhpp._readers.formats.frames import is_frame
from jhpp._readers.formats.table import Column, Table, plain_name
from jhpp._readers.parsers.csv_escape import restore
from jhpp._readers.parsers.dates import dates_meant
from jhpp._readers.parsers.names import normal
from jhpp._utils.errors import InputError

_ROLES = {
    "symbol": MEMBERS,
    "quantity": "quantity qty shares orderqty orderquantity",
    "order_id": "orderid id clordid",
    "side": "side buysell bs direction action",
    "date": "date tradedate orderdate",
    "filled": "filled filledqty filledquantity cumqty executed done",
    "start": "start starttime from begin begintime notbefore",
    "end": "end endtime to until notafter",
    "cap": "cap maxparticipation maxparticipationrate participationcap maxpov maxpctvol",
    "auction_cap": "auctioncap",
    "style": "style",
    "rate": "rate povrate",
    "lot": "lot lotsize",
}
_INSTRUCTION = re.compile(
    r".*(start|begin|stop|until|time|window|deadline|expir|duration|horizon|date|partic|pov|pct"
    r"|percent|rate|limit|price|max|min|side|buy|sell|short|fill|exec|leaves|remain|qty|quantit"
    r"|shares|notional|amount|algo|strat|style|urgen|aggress|auction|type|status|cancel|instruc).*"
    r"|(?!marketcap$).*cap|(cap|end|from).*|.*end|tif|px|lmt|mo[oc]|adv|size|lots|volume|target"
)
"""An unknown column with such a name may change what to trade, so it is refused unless blank."""
_SIDES = {
    **dict.fromkeys(("", "buy", "b", "cover", "buytocover", "bc"), "buy"),
    **dict.fromkeys(("sell", "s", "short", "sellshort", "shortsell", "ss", "selllong"), "sell"),
}


class Order(NamedTuple):
    """This holds one order as the user wrote it.

    Attributes:
        order_id: The order's id, or its line number if it has none.
        side: `"buy"` or `"sell"`.
        dates: Each date that its `date` cell may mean, or None if it has none.
        terms: The arguments of `Forecast.schedule`. They are not yet checked.
        fault: Why the order cannot be scheduled, if reading it has already shown a reason.
    """

    order_id: str
    symbol: str
    terms: dict[str, Any]
    side: str = "buy"
    dates: set[Any] | None = None
    fault: str | None = None


def read_orders(orders: Any, encoding: str | None = None) -> list[Order]:
    """Return the orders. An invalid cell is kept as text, so that only its own order fails."""
    if isinstance(orders, Mapping | pd.Series):
        pairs = enumerate(orders.items(), 1)
        return [Order(str(at), str(symbol), {"quantity": x}) for at, (symbol, x) in pairs]
    if not (isinstance(orders, str | os.PathLike) or is_frame(orders)):
        raise InputError(
            'orders must map symbols to quantities, such as {"AAPL": 5000}, or be a frame or a '
            f"file with symbol and quantity, not a {type(orders).__name__}."
        )
    found = [order for table in tables_of(orders, _ROLES, encoding) for order in _of_table(table)]
    uses, twice = Counter(x.order_id for x in found), "Another order has its id. Give each its own."
    return [x._replace(fault=twice) if uses[x.order_id] > 1 else x for x in found]


def _of_table(table: Table) -> Iterator[Order]:
    _refuse_instructions(table)
    for columns in columns_of(table, _ROLES, ("symbol", "quantity"), "orders"):
        place = columns["symbol"].batch.place
        for at, row in enumerate(zip(*map(_cells, columns.values()), strict=True)):
            cells = dict(zip(columns, row, strict=True))
            number = restore(cells.pop("order_id", "")) or place(at).split()[-1]
            symbol, date = normal(restore(cells.pop("symbol"))), cells.pop("date", "")
            side = cells.pop("side", "")
            terms = {role: _parsed(role, text) for role, text in cells.items() if text}
            order = Order(number, symbol, {"quantity": ""} | terms)
            order = order._replace(dates=dates_meant(date) if date else None)
            if plain_name(side) in _SIDES:
                yield order._replace(side=_SIDES[plain_name(side)])
            else:
                yield order._replace(fault=f"Its side, {side!r}, is unclear. Write buy or sell.")


def _refuse_instructions(table: Table) -> None:
    known = " ".join(_ROLES.values()).split()
    names = {at: plain_name(name) for at, name in enumerate(table.header)}
    unknown = [at for at, x in names.items() if x not in known and _INSTRUCTION.fullmatch(x)]
    for batch in table.batches(unknown, None) if unknown else ():
        if filled := [at for at in unknown if any(_cells(table.column(batch, at)))]:
            raise InputError(
                f"{table.name}: the column {table.header[filled[0]]!r} looks like an instruction, "
                f"and jhpp would not follow it. Remove it, or name it one of {', '.join(_ROLES)}."
            )


def _cells(column: Column) -> list[str]:
    return ["" if x is None or x != x else str(x).strip() for x in column.values.to_pylist()]


def _parsed(role: str, text: str) -> Any:
    text = unicodedata.normalize("NFKC", text)
    if role in ("start", "end", "style"):
        return text.lower()
    if role in ("quantity", "filled"):
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*", text)
        text = re.sub(r"\D", "", text) if is_grouped else text
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):  # 5.000 may mean five or five thousand.
            return text
    with suppress(ValueError):
        return float(text.replace(",", ".").removesuffix("%")) / (100 if text.endswith("%") else 1)
    return text
