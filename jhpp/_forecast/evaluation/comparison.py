"""Our forecasts beside the baselines' and what happened: a backtest's rows and daily scores."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data.binning import width_text
from jhpp._data.events import session_of
from jhpp._data.tree import Tree
from jhpp._forecast.auctions import SIDES
from jhpp._forecast.evaluation import baselines, scores
from jhpp._forecast.evaluation.backtest import Backtest, BacktestParts, symbol_of
from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._forecast.evaluation.scores import METHODS, OURS
from jhpp._forecast.evaluation.walk import AUCTION_FIELDS, DayForecast, Plan, days_of_stocks
from jhpp._forecast.history import history_of
from jhpp._forecast.kinds import kinds_of
from jhpp._utils.errors import DataWarning
from jhpp._utils.text import format_list

_WINDOW = 20
"""The days that the baselines look back, which is what desks use."""


def bin_stamps(plan: Plan) -> dict[int, tuple[str, np.ndarray]]:
    """Each test day's symbol, and the starts of its bins in local time."""
    bars, stamps = plan.bars, {}
    for days in days_of_stocks(bars, plan.train).values():
        for day in days[plan.train :]:
            clocks = session_of(bars, day).bins(plan.width)[:, 0].astype("timedelta64[ns]")
            midnight = np.datetime64(bars.dates[day], "ns")
            stamps[day] = symbol_of(bars.groups[day]), midnight + clocks
    return stamps


def compare(
    plan: Plan,
    ours: dict[int, DayForecast],
    own: dict[int, BinForecast] | None = None,
    least: float = 0,
) -> Backtest:
    """Score our forecasts, the baselines' and the user's `own`. No row's is under `least`."""
    bars, window, stamps = plan.bars, min(plan.train, _WINDOW), bin_stamps(plan)
    kinds, unfinished = _kinds_and_unfinished(plan)
    rows, auctions, by_day = [], [], []
    for days in days_of_stocks(bars, plan.train).values():
        for at, others in enumerate(_baselines(plan, days, window), plan.train):
            day = days[at]
            (symbol, starts), (_, volume, price) = stamps[day], bars.bars[day]  # type: ignore[misc]
            listed = ours[day].bins, *others, *([own[day]] if own else [])
            forecasts = dict(zip(METHODS, listed, strict=False))
            rows.append(_rows(symbol, starts, volume, forecasts, least))
            rows[-1]["date"] = bars.dates[day]
            usual = list(map(baselines.geometric_mean, bars.auctions[days[at - window : at]].T))
            auctions += _auction_rows(plan, day, symbol, ours[day], usual)
            extra = _auction_scores(bars.auctions[day], ours[day], usual, bars.lot or 1)
            labels = {"date": bars.dates[day], "symbol": bars.groups[day], "kinds": kinds[day]}
            with np.errstate(divide="ignore"):  # A user's share of 0 has an infinite loss.
                by_day += [
                    labels
                    | {"method": method}
                    | scores.scores_of(forecast, volume, price, bars.lot or 1)
                    | extra.get(method, {})
                    for method, forecast in forecasts.items()
                    if day not in unfinished
                ]
    title = (
        f"{len(ours):,} days of stocks on {len({bars.dates[day] for day in ours}):,} dates, in "
        f"bins of {width_text(plan.width)}, each forecast from the {plan.train:,} before it.\n"
        f"The baselines look back {window:,}. Under 1, a ratio favours jhpp. ± is one standard "
        "error over dates."
    )
    columns = ["symbol", "timestamp", "auction", "volume", *AUCTION_FIELDS, "rolling_mean_ahead"]
    frames = pd.concat(rows, ignore_index=True), pd.DataFrame(auctions, columns=columns)
    return Backtest(BacktestParts(*frames, pd.DataFrame(by_day), title))


def _kinds_and_unfinished(plan: Plan) -> tuple[list[tuple[str, ...]], set[int]]:
    """Each day's kinds, and the stocks' last days that are cut short, which are not scored."""
    bars, tree = plan.bars, Tree.of(plan.bars.groups)
    history = history_of(bars, tree, plan.width)
    dates, paths = history.dates or (), history.stocks.paths[: history.stocks.fitted]
    names, holds = kinds_of(plan.calendar, bars.tags, dates, paths, history.is_half_day)
    row_of = {date: row for row, date in enumerate(dates)}
    at = [row_of[date] for date in bars.dates if date], tree.parents[-1]
    kinds = [tuple(names[kind] for kind in np.flatnonzero(own)) for own in holds[at]]
    is_whole, days_of = history.is_whole[at], days_of_stocks(bars, plan.train).values()
    unfinished = {x[-1] for x in days_of if len(x) > plan.train + 1 and not is_whole[x[-1]]}
    if unfinished:
        listed = format_list(
            f"{'/'.join(bars.groups[x])} {bars.dates[x]}" for x in sorted(unfinished)
        )
        message = (
            f"These last days are cut short, so they are in the rows but in no score: {listed}."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    return kinds, unfinished


def _baselines(plan: Plan, days: list[int], window: int) -> Iterator[tuple[BinForecast, ...]]:
    """The standard forecasts of each of a stock's test days, in the order of `METHODS`.

    They know bins by the clock, so a half day is the first bins of a whole one.
    """
    if len(days) <= plan.train:
        return
    bars, days = plan.bars, days[plan.train - window :]
    starts = [session_of(bars, day).bins(plan.width)[:, 0] for day in days]
    every = np.unique(np.concatenate(starts))
    volume = np.full((len(days), len(every)), np.nan)
    for row, day in enumerate(days):
        volume[row, np.searchsorted(every, starts[row])] = bars.bars[day].volume  # type: ignore[union-attr]
    volume[volume == 0] = bars.lot or 1
    methods = (
        baselines.rolling_mean,
        baselines.Kalman(volume[:window]).forecast,
        baselines.rescaled_mean,
    )
    for row in range(window, len(days)):
        yield tuple(method(volume[row - window : row], volume[row]) for method in methods)


def _rows(
    symbol: str,
    starts: np.ndarray,
    volume: np.ndarray,
    forecasts: dict[str, BinForecast],
    least: float,
) -> pd.DataFrame:
    ours = forecasts[OURS]
    volumes = {"ahead": ours.ahead, "live": ours.live, "live_low": ours.low, "live_high": ours.high}
    volumes |= {"ahead_low": ours.ahead_low, "ahead_high": ours.ahead_high}
    columns = {"symbol": symbol, "timestamp": starts, "volume": volume, "share": ours.share}
    columns |= {name: np.where(x == 0, least, x) for name, x in volumes.items()}
    for method, forecast in list(forecasts.items())[1:]:
        fields = ["live"] if method == "rescaled mean" else ["share", "ahead", "live"]
        columns |= {f"{method.lower().replace(' ', '_')}_{x}": getattr(forecast, x) for x in fields}
    return pd.DataFrame(columns)


def _auction_rows(
    plan: Plan, day: int, symbol: str, ours: DayForecast, usual: list[float]
) -> list[list[Any]]:
    session, midnight = session_of(plan.bars, day), np.datetime64(plan.bars.dates[day], "ns")
    stamps = midnight + np.array([session.open, session.close], "timedelta64[ns]")
    parts = zip(stamps, SIDES, plan.bars.auctions[day], ours.auctions, usual, strict=True)
    return [[symbol, *known, *fields, mean] for *known, fields, mean in parts if fields[0] >= 0]


def _auction_scores(
    volumes: np.ndarray, ours: DayForecast, usual: list[float], lot: float
) -> dict[str, dict[str, float]]:
    """Ours, and the geometric mean's as the rolling mean's. An empty auction has no log error."""
    _, ahead, low, high = ours.auctions.T[:4]
    logs = np.log(np.where(volumes > 0, volumes, np.nan))
    errors = np.abs(np.log(np.vstack([np.where(ahead == 0, lot, ahead), usual])) - logs)
    names = [f"log_error_{side}" for side in SIDES]
    found = {x: dict(zip(names, own, strict=True)) for x, own in zip(METHODS, errors, strict=False)}
    found[OURS]["coverage_close"] = (low[1] <= volumes[1] <= high[1]) + 0 * ahead[1]
    return found
