"""`Forecasts`: one day of many stocks, and the schedules of their orders."""

import datetime
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jhpp._data.as_frame import timestamps
from jhpp._data.session import Clock
from jhpp._forecast.forecast import Forecast, parts_of
from jhpp._readers.orders import read_orders
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import plural
from jhpp._utils.threads import map_in_threads, one_blas_thread

Schedules = dict[str, Int[np.ndarray, " _bins"]]


class Forecasts(Mapping[str, Forecast]):
    """A mapping from each symbol to its `Forecast`. `Fit.forecasts` makes one.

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
    ) -> pd.DataFrame:
        """A row for each order's symbol and bin: `symbol`, `timestamp` and `order`.

        An order that cannot be done is named in a warning, and has no rows. The frame's
        `attrs["refused"]` maps its symbol to the reason.

        Args:
            orders: Quantities by symbol; or a frame or a CSV file with `symbol`, `quantity`, and
                optionally `start`, `end`, `cap` and `auction_cap`. A symbol's orders add up.
            start, end, cap, auction_cap: As in `Forecast.schedule`, for orders without their own.
        """
        limits = {"start": start, "end": end, "cap": cap, "auction_cap": auction_cap}
        done, refused = schedules(self, orders, limits)
        if refused:
            warnings.warn(refusal(refused), DataWarning, stacklevel=2)
        frame = _stamped({symbol: self[symbol] for symbol in done})
        frame["order"] = np.concatenate([np.zeros(0, np.int64), *done.values()])
        frame.attrs["refused"] = refused
        return frame

    def to_frame(self, probability: float = 0.9) -> pd.DataFrame:
        """A row for each symbol and bin: `Forecast.to_frame`'s, and what a machine needs with it.

        That is `symbol`, `date`, `timestamp`, the stock's last fitted date `fitted_to`, and whether
        the fit `converged`.
        """
        with one_blas_thread():
            frames = map_in_threads(lambda x: x.to_frame(probability), list(self.values()))
        rows = pd.concat(frames).reset_index()
        stamped, counts = _stamped(self), list(map(len, self.values()))
        rows.insert(0, "symbol", stamped["symbol"])
        facts = (
            pd.DataFrame(
                [(x.date, parts_of(x).fitted_to, parts_of(x).converged) for x in self.values()],
                columns=["date", "fitted_to", "converged"],
            )
            .iloc[np.arange(len(self)).repeat(counts)]
            .reset_index(drop=True)
        )
        facts.insert(1, "timestamp", stamped["timestamp"])
        return pd.concat([rows, facts], axis=1)


def schedules(
    forecasts: Forecasts, orders: Any, limits: Mapping[str, Any]
) -> tuple[Schedules, dict[str, str]]:
    """Each symbol's shares by bin, and why each order that cannot be done cannot."""
    done, refused = Schedules(), dict[str, str]()
    for symbol, own in read_orders(orders):
        name = symbol if symbol in forecasts else symbol.rpartition("/")[2]
        try:
            if name not in forecasts:
                unknown = "It has no forecast, as the fit does not know it."
                raise InputError(unknown if symbol else "Its symbol is blank. Name one.")
            shares = forecasts[name].schedule(**{**limits, **own})
        except InputError as error:
            refused[symbol] = str(error)
        else:
            done[name] = done[name] + shares if name in done else shares
    return done, refused


def refusal(refused: Mapping[str, str]) -> str:
    """Every symbol is named, and the first few reasons are given."""
    reasons = [f"{symbol or 'One'}: {reason}" for symbol, reason in refused.items()]
    others = f" The others are {', '.join(list(refused)[20:])}." * (len(refused) > 20)
    return f"{plural(len(refused), 'order')} cannot be done. {' '.join(reasons[:20])}{others}"


def _stamped(forecasts: Mapping[str, Forecast]) -> pd.DataFrame:
    """Each bin's symbol and start. Without a date, the start is NaT."""
    parts = [parts_of(x) for x in forecasts.values()]
    starts = [x.bins[len(x.so_far) :, 0] for x in parts]
    date: datetime.date | None = next((x.date for x in forecasts.values()), None)
    stamps = timestamps(
        date, np.concatenate([np.zeros(0, int), *starts]), parts[0].timezone if parts else None
    )
    symbols = np.array(list(forecasts), object).repeat(list(map(len, starts)))
    return pd.DataFrame({"symbol": symbols, "timestamp": stamps})
