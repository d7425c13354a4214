"""This module writes and prints the forecasts of `jhpp forecast`, and the orders' schedules."""

import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jhpp
from jhpp._forecast.prediction.forecast import (
    add_order,
    forecast_outline,
    forecast_rows,
    participation,
    parts_of,
)
from jhpp._forecast.prediction.forecasts import order_rows
from jhpp._forecast.prediction.orders import Scheduled, plan_orders
from jhpp._posterior.export import label
from jhpp._readers.extras.orders import Order, read_orders
from jhpp._readers.rows.lots import REASONS
from jhpp._reports.page import as_png
from jhpp._utils.files import write_whole
from jhpp._utils.text import align, amount
from jhpp.run._folder import Saved
from jhpp.run._tables import schedules_table, write_table

_MAX_PRINTED, _USUAL_RATE = 3, 0.1
_OF_THE_DAY = ("so_far", "date", "session", "tags", "auctions", "gap")
_OF_THE_ORDER = ("start", "end", "cap", "auction_cap", "style", "rate", "filled")


def write_forecasts(source: Saved, arguments: Namespace, table: Path) -> None:
    """Write every stock's forecast and every order's schedule, and print the first few.

    The printed forecasts are also drawn in a PNG file, unless `--orders` was given.

    Raises:
        InputError: Some orders cannot be done. The others have been written.
    """
    given = vars(arguments)
    day, terms = ({x: given[x] for x in own if x in given} for own in (_OF_THE_DAY, _OF_THE_ORDER))
    if terms and not given.keys() & {"quantity", "orders"}:
        flag = next(iter(terms)).replace("_", "-")
        raise jhpp.InputError(f"--{flag} is for an order. Give one with --quantity or --orders.")
    if "filled" in terms and "orders" in given:
        raise jhpp.InputError("With --orders, give each order's filled in a column of that name.")
    orders = read_orders(given["orders"], given.get("encoding")) if "orders" in given else []
    forecasts = source.forecasts(arguments.bins, groups=_groups(source, given, orders), **day)
    if "quantity" in given:
        orders = read_orders(dict.fromkeys(forecasts, given["quantity"]))
    plan = plan_orders(forecasts, orders, terms)
    if plan.refused and not plan.done and "orders" not in given:
        raise jhpp.InputError(plan.refusal())
    for note in plan.notes:
        warnings.warn(note, jhpp.DataWarning, stacklevel=1)

    net, gross = (
        {x: found.get(x, np.zeros(len(y), np.int64)) for x, y in forecasts.items()}
        for found in (plan.totals(signed=True), plan.totals(signed=False))
    )
    rows = forecasts.to_frame().rename(columns={"symbol": "group"})
    rows["group"] = rows["group"].map({x: label(y.group) for x, y in forecasts.items()})
    rates = [participation(forecasts[symbol], shares) for symbol, shares in gross.items()]
    add_order(rows, np.concatenate(list(net.values())), np.concatenate(rates))
    written, each = [table], schedules_table(table)
    if given.keys() & {"quantity", "orders"}:
        write_table(order_rows(forecasts, plan), each)
        written.append(each)
    else:
        # An earlier run's schedules must not be mistaken for this forecast's.
        each.unlink(missing_ok=True)
    write_table(rows, table)

    shown = list(dict.fromkeys(x.order.symbol for x in plan.done) or forecasts)[:_MAX_PRINTED]
    for symbol in shown:
        _print(
            forecasts[symbol],
            [x for x in plan.done if x.order.symbol == symbol],
            net[symbol],
            gross[symbol],
        )
    if len(forecasts) > len(shown):
        print(
            f"The table also holds the other {len(forecasts) - len(shown):,}. Give --symbols to "
            "choose which to forecast."
        )
    if odd := source.events.left_out.get(REASONS["drop"]):
        print(f"The volumes lack {odd:,} odd lots. Fit again without --odd-lots to count them.")
    if "orders" not in given:
        written.append(table.with_name(f"{table.name.split('.')[0]}.png"))
        drawings = (
            partial(jhpp.plots.fan, forecasts[x], order=net[x] if orders else None) for x in shown
        )
        write_whole(written[-1], as_png(*drawings))
    print(f"Wrote {', '.join(map(str, written))}.")
    if plan.refused:
        raise jhpp.InputError(f"{plan.refusal()} The rest were written.")


def as_group(source: Saved, name: str) -> str | tuple[str, ...]:
    """Return a name unchanged if the fit knows it, and otherwise split it as SECTOR/STOCK."""
    known = {part for path in {*source.events.groups, *source.events.untraded} for part in path}
    return name if name in known or "/" not in name else tuple(name.split("/"))


def _groups(source: Saved, given: dict[str, Any], orders: list[Order]) -> list[Any] | None:
    """Return the groups that `--symbols` names, or None for all the stocks.

    If there are orders and no `--symbols`, return all the stocks, along with any stock that the
    sectors list and that has an order but no history.
    """
    groups = [as_group(source, name) for name in given.get("symbols", [])]
    if isinstance(given.get("so_far"), list) and len(groups or set(source.events.groups)) > 1:
        raise jhpp.InputError("--so-far holds one stock's bins. Name that stock with --symbols.")
    if groups or not orders:
        return groups or None
    ordered = {order.symbol for order in orders}
    new = [path for path in source.events.untraded if ordered & {path[-1], "/".join(path)}]
    return [*dict.fromkeys(source.events.groups), *new]


def _print(
    forecast: jhpp.Forecast, orders: list[Scheduled], net: np.ndarray, gross: np.ndarray
) -> None:
    print(f"{forecast_outline(forecast)}.", *forecast.notes, sep="\n")
    rows = forecast_rows(forecast)
    if orders:
        print(*(_outlook(forecast, order) for order in orders[:_MAX_PRINTED]), sep="\n")
        pairs = zip(net.tolist(), participation(forecast, gross), strict=True)
        cells = [("Order", "Participation"), *((amount(x), f"{rate:.1%}") for x, rate in pairs)]
        rows = [(*row, *more) for row, more in zip(rows, cells, strict=True)]
    print("", *align(rows), "", sep="\n")


def _outlook(forecast: jhpp.Forecast, scheduled: Scheduled) -> str:
    """Return an order's share of the volume in its window, and its chance of finishing there."""
    (order, terms, shares), predictive = scheduled, parts_of(forecast).predictive
    left = (terms.quantity - terms.filled) / terms.scale
    allowed, rate = terms.limit / predictive.expected.clip(1e-300), terms.rate or _USUAL_RATE
    if terms.caps and not terms.rate:
        rates, limit = (
            np.where(np.isinf(allowed), rate * terms.to_come, allowed),
            f"Under {terms.caps}",
        )
    else:
        rates, limit = (
            np.minimum(rate * terms.to_come, allowed),
            f"At {100 * rate:g}% of the volume",
        )
    chance = (predictive.simulated() @ rates >= left).mean()
    return (
        f"The order is to {order.side} {amount(left)}. Its participation is "
        f"{shares.sum() / (predictive.expected @ terms.to_come):.1%} of the volume expected in its "
        f"window. {limit}, its chance of finishing is {chance:.0%}."
    )
