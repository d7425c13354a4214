"""This module schedules many orders.

The orders for one symbol share its caps, and an order that cannot be done does not stop the others.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Real

from jhpp._forecast.prediction.forecast import Forecast, parts_of
from jhpp._forecast.prediction.schedule import Terms, checked_terms, scheduled
from jhpp._readers.extras.orders import Order
from jhpp._utils.errors import InputError
from jhpp._utils.text import plural

_REASONS_GIVEN = 20


class Scheduled(NamedTuple):
    """This is a scheduled order. Its `symbol` is its forecast's key, and `shares` are unsigned."""

    order: Order
    terms: Terms
    shares: Real[np.ndarray, " bins"]


class Plan(NamedTuple):
    """A plan holds the outcome of scheduling some orders.

    Attributes:
        done: The orders that have a schedule, in the order given.
        refused: The other orders, each with the reason as its `fault`.
        notes: Notes on any shares that are left over.
    """

    done: list[Scheduled]
    refused: list[Order]
    notes: list[str]

    def totals(self, signed: bool) -> dict[str, np.ndarray]:
        """Return each symbol's buys and sells together, or if `signed` its buys less its sells."""
        found: dict[str, Any] = defaultdict(int)
        for order, _, shares in self.done:
            found[order.symbol] += -shares if signed and order.side == "sell" else shares
        return dict(found)

    def refusal(self) -> str:
        """Name every order that cannot be done, and give the first few reasons."""
        names = [f"order {x.order_id}, {x.symbol or 'with no symbol'}" for x in self.refused]
        given = zip(names[:_REASONS_GIVEN], self.refused, strict=False)
        reasons = " ".join(f"O{name[1:]}: {order.fault}" for name, order in given)
        others = f" The others are {'; '.join(names[_REASONS_GIVEN:])}."
        count = plural(len(names), "order")
        return f"{count} cannot be done. {reasons}{others * (len(names) > _REASONS_GIVEN)}"


def plan_orders(
    forecasts: Mapping[str, Forecast], orders: Sequence[Order], usual: Mapping[str, Any]
) -> Plan:
    """Schedule the orders. `usual` holds the default for each term that an order does not give."""
    keys = {"/".join(x.group): key for key, x in forecasts.items()} | {x: x for x in forecasts}
    by_symbol, faults = defaultdict(list), dict[int, str]()
    for at, order in enumerate(orders):
        try:
            terms = _terms(forecasts.get(keys.get(order.symbol, "\0")), order, usual)
            by_symbol[keys[order.symbol]].append((at, terms))
        except InputError as error:
            faults[at] = str(error)
    done, notes = {}, []
    for symbol, own in by_symbol.items():
        parts = parts_of(forecasts[symbol])
        used, limit = np.zeros(len(parts.left)), np.full(len(parts.left), np.inf)
        # The orders with the least choice go first: those with caps, and with the shortest windows.
        for at, terms in sorted(own, key=lambda x: (not x[1].caps, x[1].to_come.sum())):
            room = (np.minimum(limit, terms.limit) - used).clip(min=0)
            try:
                shares, note = scheduled(parts, terms, room)
            except InputError as error:
                faults[at] = f"{error}{' Its other orders share those caps.' * bool(used.any())}"
                continue
            used, limit = used + shares, np.where(shares > 0, np.minimum(limit, terms.limit), limit)
            done[at] = Scheduled(orders[at]._replace(symbol=symbol), terms, shares)
            notes += [f"Order {orders[at].order_id}, {symbol}: {note}"] if note else []
    refused = [orders[at]._replace(fault=faults[at]) for at in sorted(faults)]
    return Plan([done[at] for at in sorted(done)], refused, notes)


def _terms(forecast: Forecast | None, order: Order, usual: Mapping[str, Any]) -> Terms:
    if order.fault:
        raise InputError(order.fault)
    if forecast is None:
        unknown = "It has no forecast, as the fit does not know it."
        raise InputError(unknown if order.symbol else "Its symbol is blank. Name one.")
    if order.dates is not None and forecast.date not in order.dates:
        meant = " or ".join(map(str, sorted(order.dates))) or "no date that can be read"
        raise InputError(f"It is for {meant}, and the forecast is of {forecast.date}.")
    terms = {**usual, **order.terms}
    if terms.get("style", "vwap") != "pov" and "style" in order.terms:
        terms["rate"] = order.terms.get("rate")
    return checked_terms(parts_of(forecast), **terms)
