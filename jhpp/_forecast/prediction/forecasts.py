"""This module defines `Forecasts`, which holds many stocks' forecasts and schedules orders."""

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
    """This is a read-only mapping from each symbol to its `Forecast`, all for the same day.

    `Forecaster.forecasts` and `Fit.forecasts` return one. If two stocks share a symbol, their keys
    are their full paths, such as `"tech/A"`.

    Examples:
        >>> events = jhpp.concat([jhpp.simulate(like="irbt"), jhpp.simulate(like="pzza")])
        >>> day = jhpp.Forecaster(events).forecasts("15min")
        >>> day
        <Forecasts: 2 symbols on 2013-02-01>
        >>> day["IRBT"].total().median > day["PZZA"].total().median
        True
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
        """Slice many orders into the number of shares to trade in each bin to come.

        Each order is sliced into whole lots, as `Forecast.schedule` does. A cap holds for all of a
        symbol's orders together, buys and sells alike. An order that cannot be done does not stop
        the others. It is named in a `DataWarning` and gets no rows, and the result's
        `attrs["refused"]` maps its symbol to the reasons.

        Args:
            orders: A mapping from symbols to quantities in shares, or a frame or a CSV file with
                the columns `symbol` and `quantity`. A table may also have `order_id`, `side` (buy
                or sell, and buy if blank), `date` (which must be the forecast's), `filled` (the
                shares already traded), `lot`, and any of the next six arguments. An order's own
                value overrides the argument.
            start: The time on the clock before which nothing trades, such as `"10:00"`. The default
                is the open, or the time that `so_far` has reached.
            end: The time on the clock after which nothing trades. The default is the close.
            cap: The highest participation rate, as a fraction of each bin's expected volume, such
                as 0.1. By default, there is no cap.
            auction_cap: The highest participation rate in the auctions, where 0 keeps the orders
                out of them. The default is `cap`.
            style: `"vwap"` spreads what is left of an order along the forecast volume curve.
                `"track"` also catches up or waits, to follow the market's share done. `"pov"`, for
                percent of volume, takes `rate` of each bin until the order is done.
            rate: The fraction of each bin's expected volume to take, such as 0.1. Give it with
                `style="pov"`, and with no other style.
            by_order: Whether each order has rows of its own. By default, a symbol's orders are
                netted.

        Returns:
            A frame with a row for each symbol and bin. Its columns are `symbol`, `timestamp` for
            the bin's start, `order` for the shares bought less the shares sold, and `participation`
            for the buys and sells together as a fraction of the expected volume. A bin that has
            begun is stamped with the time that `so_far` has reached.

            With `by_order=True`, there is a row for each order and bin. The columns are then
            `order_id`, `symbol`, `side`, `timestamp`, `shares`, which is never negative, and
            `participation`.

        Raises:
            InputError: `orders` cannot be read, or has a column such as `limit_price` that looks
                like an instruction and would not be followed.

        Examples:
            >>> events = jhpp.concat([jhpp.simulate(like="irbt"), jhpp.simulate(like="pzza")])
            >>> day = jhpp.Forecaster(events).forecasts("15min")
            >>> orders = pd.DataFrame(
            ...     {"symbol": ["IRBT", "PZZA"], "side": ["buy", "sell"], "quantity": [9000, 3000]}
            ... )
            >>> plan = day.schedule(orders, end="15:30", cap=0.2)
            >>> plan.groupby("symbol")["order"].sum().to_dict(), plan.attrs["refused"]
            ({'IRBT': 9000, 'PZZA': -3000}, {})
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
        """Return all the forecasts as one table, with a row for each symbol and bin to come.

        Args:
            probability: The probability of the central intervals, above 0 and below 1.

        Returns:
            A frame with these columns. Volumes are in shares.

            - `symbol` is the stock's key in this mapping.
            - `start` and `end` are the bin's start and end on the clock.
            - `share`, `share_low` and `share_high` are its expected share of the volume to come,
              and an interval for that share.
            - `volume`, `low` and `high` are its median volume, and an interval for its volume.
            - `expected` is its expected volume.
            - `auction`, if the forecasts have auctions, is `"open"`, `"close"` or empty.
            - `date` is the day that is forecast, and `timestamp` is the bin's start with its date
              and time zone.
            - `fitted_to` is the last date in the stock's history.
            - `converged` is False only if the forecasts came from a `Fit` that has not converged.

        Examples:
            >>> events = jhpp.concat([jhpp.simulate(like="irbt"), jhpp.simulate(like="pzza")])
            >>> day = jhpp.Forecaster(events).forecasts("15min")
            >>> table = day.to_frame()
            >>> table.pivot(index="start", columns="symbol", values="share").shape
            (26, 2)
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
    """Return a frame with a row for each bin of each order that could be scheduled."""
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
    """Return the symbol and the start of each of these symbols' bins, or NaT if there is no date.

    With `from_now`, a bin that has begun starts at the time that the live feed has reached.
    """
    parts = [parts_of(forecasts[symbol]) for symbol in symbols]
    starts = [np.maximum(x.left[:, 0], x.now) if from_now else x.left[:, 0] for x in parts]
    first = next(iter(forecasts.values()))
    stamps = timestamps(first.date, _joined(starts), parts_of(first).timezone)
    names = np.array(symbols, object).repeat(list(map(len, starts)))
    return pd.DataFrame({"symbol": names, "timestamp": stamps})


def _joined(arrays: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *arrays])
