"""Walk forward through the dates, and forecast each from the days before it."""

import datetime
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.events import Events, session_of
from jhpp._data.tree import Tree
from jhpp._forecast.base import SharesFn
from jhpp._forecast.day import ForecastDay, outlook_of
from jhpp._forecast.evaluation import checkpoint
from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._forecast.forecaster import learn
from jhpp._forecast.history import History, history_of
from jhpp._forecast.kinds import TradingDays
from jhpp._forecast.layouts import Layout
from jhpp._forecast.predictive import WithAuctions
from jhpp._utils.errors import InputError
from jhpp._utils.progress import progress_for

Profiler = Callable[[Events, History], SharesFn]
"""From a window of bars to its posterior's shares."""

AUCTION_FIELDS = ("share", "ahead", "ahead_low", "ahead_high", "live", "live_low", "live_high")
_INTERVAL = (0.05, 0.95)


class Plan(NamedTuple):
    """What a backtest is of.

    Attributes:
        bars: All the days, in bars that are `width` nanoseconds wide.
        calendar: Their trading days.
        train: How many days each forecast is made from.
        seed: That of each date's fit.
    """

    bars: Events
    calendar: TradingDays
    width: int
    train: int
    seed: int


class DayForecast(NamedTuple):
    """Our forecasts of one stock's day: its bins, and the `AUCTION_FIELDS` of each auction."""

    bins: BinForecast
    auctions: Float[np.ndarray, "2 fields"]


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


def walk(
    plan: Plan, profiler: Profiler, progress: bool = False, folder: Path | None = None
) -> dict[int, DayForecast]:
    """The forecasts of each day that has enough before it. `folder` keeps each finished date's."""
    tests = defaultdict[datetime.date, dict[int, list[int]]](dict)
    for days in days_of_stocks(plan.bars, plan.train).values():
        for at in range(plan.train, len(days)):
            tests[plan.bars.dates[days[at]]][days[at]] = days[at - plan.train : at]  # type: ignore[index]
    ours: dict[int, DayForecast] = {}
    shown = progress_for(len(tests), progress, "compiling", "date")
    try:
        for done, (date, windows) in enumerate(sorted(tests.items()), 1):
            path = folder and checkpoint.path_of(
                folder, plan.bars, windows, (plan.width, plan.seed)
            )
            if not path or (arrays := checkpoint.read(path)) is None:
                arrays = _one_date(plan, date, windows, profiler)
                if path:
                    checkpoint.write(path, arrays)
            for day, bins, auctions in zip(windows, *arrays, strict=True):
                ours[day] = DayForecast(BinForecast._make(bins), auctions)
            shown.show(done, f"forecast {date}")
    finally:
        shown.close()
    return ours


def _one_date(
    plan: Plan, date: datetime.date, windows: dict[int, list[int]], profiler: Profiler
) -> list[np.ndarray]:
    """The stocks' `DayForecast`s, stacked. Before the open, each day sees only the windows."""
    bars = plan.bars
    window = bars.select([day for days in windows.values() for day in days])
    history = history_of(window, Tree.of(window.groups), plan.width)
    forecaster = learn(history, profiler(window, history), plan.calendar, bars.tags)
    layout = Layout.of(session_of(bars, min(windows)), session_of(bars), plan.width)
    volume = np.full((len(history.stocks.nodes), layout.bins), np.nan)
    volume[: len(windows)] = [bars.bars[day].volume for day in windows]  # type: ignore[union-attr]
    outlook = outlook_of(forecaster, plan.calendar, layout, date, bars.tags)
    today = ForecastDay(forecaster, outlook, volume)
    columns = range(len(windows))
    return [np.array([part(today, x, layout.bins) for x in columns]) for part in (_bins, _auctions)]


def _bins(today: ForecastDay, column: int, count: int) -> BinForecast:
    steps = []
    for finished in range(count):
        rest = today.after(finished, column)
        steps.append([rest.median[0], *(rest.quantile(x)[0] for x in _INTERVAL), rest.share[0]])
    opening = today.after(0, column)
    ends = map(opening.quantile, _INTERVAL)
    return BinForecast._make([opening.share, opening.median, *np.transpose(steps), *ends])


def _auctions(today: ForecastDay, column: int, count: int) -> Float[np.ndarray, "2 fields"]:
    """Live, the closing auction has seen all the bins. An auction that no past day had is NaN."""
    before, after = today.after(0, column), today.after(count, column)
    ahead = today.auction(0, column, before), today.auction(1, column, before)
    live = ahead[0], today.auction(1, column, after)
    shares = WithAuctions(ahead[0], before, ahead[1]).share[[0, -1]]
    levels = np.array([0.5, *_INTERVAL])
    return np.array(
        [
            [share, *first.quantile(levels), *last.quantile(levels)]
            if first and last
            else [np.nan] * len(AUCTION_FIELDS)
            for share, first, last in zip(shares, ahead, live, strict=True)
        ]
    )
