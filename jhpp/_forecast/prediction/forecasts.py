"""`Forecasts`: one day of many stocks, and the schedules of their orders."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data.as_frame import timestamps
from jhpp._data.session import Clock
from jhpp._forecast.prediction.forecast import Forecast, columns_of, participation, parts_of
from jhpp._forecast.prediction.orders import Plan, plan_orders
from jhpp._readers.extras.orders import read_orders
from jhpp._utils.errors import DataWarning
from jhpp._utils.text import plural
from jhpp._utils.threads import map_in_threads, one_blas_thread
from jhpp._utils.validation import flag


class Forecasts(Mapping[str, Forecast]):
    """A mapping from each symbol to its `Forecast`. `Forecaster.forecasts` makes one.

    If two stocks share a symbol, their keys are their full names, such as `"tech/A"`.
    """

    def __init__(self, _forecasts: Sequence[Forecast]) -> None:
        uses = Counter(x.group[-1:] for x in _forecasts)
        names = ("/".join(x.group[-1:] if uses[x.group[-1:]] == 1 else x.group) for x in _forecasts)
        self._by_symbol = dict(zip(names, _forecasts, strict=True))

    def __getitem__(self, symbol: str) -> Forecast:
        return self._by_symbol[symbol]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_symbol)

    def __len__(self) -> int:
        return len(self._by_symbol)

    def __repr__(self) -> str:
        date = next(iter(self.values())).date
        return f"<Forecasts: {plural(len(self), 'symbol')}{f' on {date}' if date else ''}>"

    def schedule(
        self,
        orders: Any,
        *,
        start: Clock | None = None,
        end: Clock | None = None,
        cap: float | None = None,
        auction_cap: float | None = None,
        style: str = "vwap",
        rate: float | None = None,
        by_order: bool = False,
    ) -> pd.DataFrame:
        """Schedule many orders. A cap holds for all of a symbol's orders together.

        An order that cannot be done is named in a warning, and has no rows. The frame's
        `attrs["refused"]` maps its symbol to the reasons.

        Args:
            orders: Quantities by symbol; or a frame or a CSV file with `symbol` and `quantity`. It
                may also have `order_id`, `side`, `date`, `filled`, `lot` and the arguments below.
            start, end, cap, auction_cap, style, rate: As in `Forecast.schedule`, for the orders
                that do not give their own.
            by_order: Whether each order has rows of its own.

        Returns:
            A frame with a row for each symbol and bin: `symbol`, `timestamp`, the buys less the
            sells as `order`, and their `participation`. With `by_order`, it has a row for each
            order and bin: `order_id`, `symbol`, `side`, `timestamp`, `shares` and `participation`.
            A bin that has begun is stamped with the time that the feed has reached.
        """
        usual = {"start": start, "end": end, "cap": cap, "auction_cap": auction_cap}
        plan = plan_orders(self, read_orders(orders), usual | {"style": style, "rate": rate})
        for text in [*plan.notes, *([plan.refusal()] if plan.refused else [])]:
            warnings.warn(text, DataWarning, stacklevel=2)
        frame = order_rows(self, plan) if flag("by_order", by_order) else _symbol_rows(self, plan)
        frame.attrs["refused"] = refused = dict[str, str]()
        for order in plan.refused:
            refused[order.symbol] = f"{refused.get(order.symbol, '')} {order.fault}".strip()
        return frame

    def to_frame(self, probability: float = 0.9) -> pd.DataFrame:
        """A row for each symbol and bin: `Forecast.to_frame`'s, and what a machine needs with it.

        That is `symbol`, `date`, `timestamp`, the stock's last fitted date `fitted_to`, and whether
        the fit `converged`.
        """
        forecasts = list(self.values())
        with one_blas_thread():
            own = map_in_threads(lambda x: columns_of(x, probability), forecasts)
        rows = _stamped(self, list(self), from_now=False)
        stamps, counts = rows.pop("timestamp"), list(map(len, forecasts))
        for name in own[0]:
            rows[name] = np.concatenate([columns[name] for columns in own])
        rows["date"], rows["timestamp"] = np.repeat([x.date for x in forecasts], counts), stamps  # type: ignore[arg-type]
        for name in ("fitted_to", "converged"):
            rows[name] = np.repeat([getattr(parts_of(x), name) for x in forecasts], counts)
        return rows


def order_rows(forecasts: Forecasts, plan: Plan) -> pd.DataFrame:
    """Return a row for each order and bin."""
    rows = _stamped(forecasts, [x.order.symbol for x in plan.done], from_now=True)
    counts = [len(x.shares) for x in plan.done]
    for at, name in ((0, "order_id"), (2, "side")):
        rows.insert(
            at, name, np.array([getattr(x.order, name) for x in plan.done], object).repeat(counts)
        )
    rates = (participation(forecasts[x.order.symbol], x.shares) for x in plan.done)
    return rows.assign(shares=_joined(x.shares for x in plan.done), participation=_joined(rates))


def _symbol_rows(forecasts: Forecasts, plan: Plan) -> pd.DataFrame:
    net, gross = plan.totals(signed=True), plan.totals(signed=False)
    rates = (participation(forecasts[symbol], shares) for symbol, shares in gross.items())
    rows = _stamped(forecasts, list(net), from_now=True)
    return rows.assign(order=_joined(net.values()), participation=_joined(rates))


def _stamped(forecasts: Forecasts, symbols: list[str], from_now: bool) -> pd.DataFrame:
    """Return each of these symbols' bins and its start. Without a date, the start is NaT."""
    parts = [parts_of(forecasts[symbol]) for symbol in symbols]
    starts = [np.maximum(x.left[:, 0], x.now) if from_now else x.left[:, 0] for x in parts]
    first = next(iter(forecasts.values()))
    stamps = timestamps(first.date, _joined(starts), parts_of(first).timezone)
    names = np.array(symbols, object).repeat(list(map(len, starts)))
    return pd.DataFrame({"symbol": names, "timestamp": stamps})


def _joined(arrays: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *arrays])
