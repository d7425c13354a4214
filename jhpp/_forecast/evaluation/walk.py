"""Walk forward through the dates, and forecast each from the days before it."""

import datetime
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from jhpp._data.events import Events, session_of
from jhpp._forecast.evaluation import checkpoint
from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._forecast.learning.learnt import learn
from jhpp._forecast.past.day_bins import DayBins
from jhpp._forecast.past.history import history_of
from jhpp._forecast.past.kinds import kinds_of_date
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._forecast.prediction.day import ForecastDay, outlook_of
from jhpp._forecast.prediction.predictive import Variates, WithAuctions, draw_variates
from jhpp._forecast.prediction.schedule import tracked_shares
from jhpp._utils.errors import InputError
from jhpp._utils.threads import in_threads, one_blas_thread

AUCTION_FIELDS = ("share", "ahead", "ahead_low", "ahead_high", "live", "live_low", "live_high")
_INTERVAL = (0.05, 0.95)
_SIMULATED_DAYS = 600
_AT_ONCE = 2
"""This many dates are forecast at once. More would only wait for the GIL, and take memory."""


class BacktestPlan(NamedTuple):
    """A plan holds a backtest's data and settings.

    Attributes:
        bars: All the days, in bars that are `width` nanoseconds wide.
        calendar: The market's trading days.
        train: How many days come before a stock's first forecast.
        grows: Whether each forecast learns from all the days before it, and not only the last
            `train`.
        seed: The seed of the simulated days.
    """

    bars: Events
    calendar: TradingDays
    width: int
    train: int
    grows: bool
    seed: int


class DayForecast(NamedTuple):
    """This holds jhpp's forecasts of a day: its bins, and each auction's `AUCTION_FIELDS`."""

    bins: BinForecast
    auctions: Float[np.ndarray, "2 fields"]


def days_of_stocks(events: Events, train: int) -> dict[tuple[str, ...], list[int]]:
    """Return each stock's days in order of date. Some stock must have more than `train` days."""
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


def walk(plan: BacktestPlan, progress: bool, folder: Path | None) -> dict[int, DayForecast]:
    """Forecast each day that has enough days before it, saving each finished date in `folder`."""
    tests = defaultdict[datetime.date, dict[int, list[int]]](dict)
    for days in days_of_stocks(plan.bars, plan.train).values():
        for at in range(plan.train, len(days)):
            window = days[0 if plan.grows else at - plan.train : at]
            tests[plan.bars.dates[days[at]]][days[at]] = window  # type: ignore[index]

    def forecast(date: datetime.date) -> list[np.ndarray]:
        settings = plan.width, plan.seed, plan.calendar.name, kinds[date]
        path = folder and checkpoint.path_of(folder, plan.bars, tests[date], settings)
        if not path or (arrays := checkpoint.read(path)) is None:
            arrays = _one_date(plan, date, tests[date])
            if path:
                checkpoint.write(path, arrays)
        return arrays

    # This also extends the calendar to every date, which is not safe to do from several threads.
    kinds = {x: kinds_of_date(plan.calendar, x) for x in set(plan.bars.dates) if x}
    dates = sorted(tests)
    ours: dict[int, DayForecast] = {}
    with one_blas_thread(), closing(in_threads(forecast, dates, _AT_ONCE)) as results:
        shown = tqdm(results, total=len(tests), unit="date", mininterval=1, disable=not progress)
        for arrays, date in zip(shown, dates, strict=True):
            for day, bins, auctions in zip(tests[date], *arrays, strict=True):
                ours[day] = DayForecast(BinForecast._make(bins), auctions)
    return ours


def _one_date(
    plan: BacktestPlan, date: datetime.date, windows: dict[int, list[int]]
) -> list[np.ndarray]:
    """Return the fields of one date's `DayForecast`s, stacked over the stocks.

    `windows` maps each stock's day to the earlier days that its forecast learns from.
    """
    bars, count = plan.bars, len(windows)
    history = history_of(
        bars.select([day for days in windows.values() for day in days]), plan.width
    )
    learnt = learn(history, plan.calendar, bars.tags)
    layout = DayBins.of(session_of(bars, min(windows)), session_of(bars), plan.width)
    volume = np.full((len(history.stocks.nodes), layout.bins), np.nan)
    volume[:count] = [bars.bars[day].volume for day in windows]  # type: ignore[union-attr]
    gap = np.full(len(volume), np.nan)
    gap[:count] = np.log(bars.prices[list(windows), 0] / learnt.gaps.last_close[:count])
    outlook = outlook_of(learnt, plan.calendar, layout, date, bars.tags)
    before, live = ForecastDay(learnt, outlook), ForecastDay(learnt, outlook, volume, gap)
    drawn = draw_variates(layout.bins, before.after(0, 0).dof, _SIMULATED_DAYS, plan.seed)
    bins = [_bins(before, live, column, volume[column], drawn) for column in range(count)]
    return [np.array(bins), np.array([_auctions(before, live, column) for column in range(count)])]


def _bins(
    before: ForecastDay, live: ForecastDay, column: int, volume: np.ndarray, drawn: Variates
) -> BinForecast:
    steps, totals, targets = [], [], []
    for finished in range(len(volume)):
        rest = live.after(finished, column)
        steps.append([rest.median[0], *(rest.quantile(x)[0] for x in _INTERVAL), rest.share[0]])
        totals.append(rest.simulated(drawn)[0].sum(1))
        targets.append(tracked_shares(volume[:finished].sum(), rest.expected + 1e-300)[0])
    opening = before.after(0, column)
    ahead = opening.share, opening.median, *np.transpose(steps), *map(opening.quantile, _INTERVAL)
    tracking = np.diff(np.maximum.accumulate(targets), prepend=0)
    return BinForecast._make([*ahead, tracking, *np.quantile(totals, [0.5, *_INTERVAL], 1)])


def _auctions(before: ForecastDay, live: ForecastDay, column: int) -> Float[np.ndarray, "2 fields"]:
    """Return each auction's `AUCTION_FIELDS`, or NaN if no past day had that auction.

    The live forecast of the closing auction has seen all the day's bins.
    """
    count = before.outlook.layout.bins
    opening, closed = before.after(0, column), live.after(count, column)
    ahead = before.auction(0, column, opening), before.auction(1, column, opening)
    later = ahead[0], live.auction(1, column, closed)
    shares = WithAuctions(ahead[0], opening, ahead[1], count).share[[0, -1]]
    levels = np.array([0.5, *_INTERVAL])
    return np.array(
        [
            [share, *first.quantile(levels), *last.quantile(levels)]
            if first and last
            else [np.nan] * len(AUCTION_FIELDS)
            for share, first, last in zip(shares, ahead, later, strict=True)
        ]
    )
