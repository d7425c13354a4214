"""Forecast each past day from the days before it, and score that beside the standard methods."""

import datetime
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jhpp._data.binning import edges_of, width_text
from jhpp._data.events import Events, session_of
from jhpp._data.tree import Tree
from jhpp._forecast.evaluation import baselines, scores
from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._forecast.forecaster import ForecastDay, Forecaster
from jhpp._forecast.history import History, history_of
from jhpp._forecast.profile import ProfileFn
from jhpp._utils.errors import InputError
from jhpp._utils.progress import progress_for
from jhpp._utils.text import align, html_table

Profiler = Callable[[Events, History], ProfileFn]
"""From a window of bars to its profile."""


class Backtest:
    """Forecasts of past days, and their scores. Print it for the table. `backtest` makes one.

    Attributes:
        scores: A row for each score. Each method has its mean, and each other method the ratio of
            ours to it, such as `to Kalman`. Each has a standard error over dates.
    """

    def __init__(self, _rows: pd.DataFrame, _by_day: pd.DataFrame, _title: str) -> None:
        self._rows, self._by_day, self._title = _rows, _by_day, _title
        self.scores = scores.summary(_by_day)

    def to_frame(self) -> pd.DataFrame:
        """Our forecasts: a row for each symbol and bin, as the `backtest` command writes them."""
        return self._rows.copy()

    def __repr__(self) -> str:
        return "\n".join([self._title, "", *align(scores.as_rows(self.scores))])

    def _repr_html_(self) -> str:
        return f"<div><p>{self._title}</p>{html_table(scores.as_rows(self.scores))}</div>"


def days_of_stocks(events: Events, train: int) -> dict[tuple[str, ...], list[int]]:
    """Each stock's days in order of date. Some stock must have more than `train`."""
    if None in events.dates or len({*zip(events.groups, events.dates, strict=True)}) < len(events):
        raise InputError("A backtest needs a date for each day, and each stock's day only once.")
    days = defaultdict(list)
    for day in sorted(range(len(events)), key=lambda day: (events.groups[day], events.dates[day])):
        days[events.groups[day]].append(day)
    if (longest := max(map(len, days.values()))) <= train:
        raise InputError(
            f"No stock has more than {longest:,} days, so training on {train:,} leaves none to "
            "test. Train on fewer days, or give more."
        )
    return days


def run(
    bars: Events, train: int, width: int, profiler: Profiler, seed: int, progress: bool
) -> Backtest:
    """Forecast each day from the `train` days before it, and score it. Bars are `width` ns wide."""
    days_of = days_of_stocks(bars, train)
    tests: dict[Any, dict[int, list[int]]] = defaultdict(dict)
    for days in days_of.values():
        for at in range(train, len(days)):
            tests[bars.dates[days[at]]][days[at]] = days[at - train : at]
    ours: dict[int, BinForecast] = {}
    shown = progress_for(len(tests), progress, "compiling", "date")
    try:
        for done, date in enumerate(sorted(tests), 1):
            ours |= _one_date(bars, tests[date], width, profiler, seed)
            shown.show(done, f"forecast {date}")
    finally:
        shown.close()
    rows, by_day = [], []
    for days in (days for days in days_of.values() if len(days) > train):
        for day, others in zip(days[train:], _baselines(bars, days, train, width), strict=True):
            rows.append(_rows(bars, day, width, ours[day]))
            price = bars.bars[day].price  # type: ignore[union-attr]
            by_day += [
                {"date": bars.dates[day], "symbol": bars.groups[day], "method": method}
                | scores.scores_of(forecast, _floored_volume(bars, day), price)
                for method, forecast in zip(scores.METHODS, (ours[day], *others), strict=True)
            ]
    title = (
        f"{len(ours):,} days of stocks on {len(tests):,} dates, in bins of {width_text(width)}, "
        f"each forecast from the {train:,} before it.\n± is one standard error over dates."
    )
    return Backtest(pd.concat(rows, ignore_index=True), pd.DataFrame(by_day), title)


def _one_date(
    bars: Events, tests: dict[int, list[int]], width: int, profiler: Profiler, seed: int
) -> dict[int, BinForecast]:
    """`tests` maps each stock's day to its window, which is all that is seen before the open."""
    window = bars.select([day for days in tests.values() for day in days])
    window = window.to_bars(np.timedelta64(width, "ns"), seed=seed)
    history = history_of(window, Tree.of(window.groups), width)
    forecaster, session = (
        Forecaster(history, profiler(window, history)),
        session_of(bars, min(tests)),
    )
    edges = edges_of(session, session.bins(width))
    volume = np.full((len(edges) - 1, len(history.nodes)), np.nan)
    volume[:, : len(tests)] = np.transpose([bars.bars[day].volume for day in tests])  # type: ignore[union-attr]
    today = ForecastDay(forecaster, edges, session.length / session_of(bars).length, volume)
    return {day: _bin_forecast(today, column, len(volume)) for column, day in enumerate(tests)}


def _bin_forecast(today: ForecastDay, column: int, bins: int) -> BinForecast:
    """As in the scores, an empty bin counts as one lot."""
    opening, steps = today.after(0, column), []
    for finished in range(bins):
        rest = today.after(finished, column)
        steps.append(
            [rest.median[0], rest.quantile(0.05)[0], rest.quantile(0.95)[0], rest.share[0]]
        )
    *volumes, pace = np.transpose(steps)
    ahead, live, low, high = np.maximum([opening.median, *volumes], 2 * opening.least)
    return BinForecast(opening.share, ahead, live, low, high, pace)


def _floored_volume(bars: Events, day: int) -> Float[np.ndarray, " bins"]:
    volume = bars.bars[day].volume  # type: ignore[union-attr]
    return np.where(volume > 0, volume, bars.lot or 1)


def _baselines(
    bars: Events, days: list[int], train: int, width: int
) -> Iterator[tuple[BinForecast, BinForecast]]:
    """The rolling mean's and the Kalman filter's forecasts of each of a stock's test days.

    They know bins by the clock, so a half day is the first bins of a whole one.
    """
    starts = [session_of(bars, day).bins(width)[:, 0] for day in days]
    every = np.unique(np.concatenate(starts))
    volume = np.full((len(days), len(every)), np.nan)
    for row, day in enumerate(days):
        volume[row, np.searchsorted(every, starts[row])] = _floored_volume(bars, day)
    kalman = baselines.Kalman(volume[:train])
    for row in range(train, len(days)):
        past, today = volume[row - train : row], volume[row]
        yield baselines.rolling_mean(past, today), kalman.forecast(past, today)


def _rows(bars: Events, day: int, width: int, forecast: BinForecast) -> pd.DataFrame:
    date: datetime.date = bars.dates[day]  # type: ignore[assignment]
    clocks = session_of(bars, day).bins(width)[:, 0].astype("timedelta64[ns]")
    return pd.DataFrame(
        {
            "symbol": (bars.groups[day] or ("all",))[-1],
            "timestamp": np.datetime64(date, "ns") + clocks,
            "volume": bars.bars[day].volume,  # type: ignore[union-attr]
            "share": forecast.share,
            "ahead": forecast.ahead,
            "live": forecast.live,
            "live_low": forecast.low,
            "live_high": forecast.high,
        }
    )
