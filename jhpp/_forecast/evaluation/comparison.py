"""This module compares each method's forecasts with what traded, in rows and daily scores."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data.binning import width_text
from jhpp._data.events import observations, session_of
from jhpp._data.tree import Tree
from jhpp._forecast.evaluation import baselines, scores
from jhpp._forecast.evaluation.backtest import Backtest, BacktestParts, symbol_of
from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._forecast.evaluation.scores import METHODS, OURS
from jhpp._forecast.evaluation.walk import AUCTION_FIELDS, BacktestPlan, DayForecast, days_of_stocks
from jhpp._forecast.past.history import history_of
from jhpp._forecast.past.kinds import kinds_of
from jhpp._forecast.profile.auctions import SIDES
from jhpp._readers.extras.baseline import FIX, read_baseline
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import format_list

_WINDOW = 20
"""The baselines look back this many days, as is usual on trading desks."""


def bin_stamps(plan: BacktestPlan) -> dict[int, tuple[str, np.ndarray]]:
    """Return each test day's symbol, and the starts of its bins in local time."""
    bars, stamps = plan.bars, {}
    for days in days_of_stocks(bars, plan.train).values():
        for day in days[plan.train :]:
            clocks = session_of(bars, day).bins(plan.width)[:, 0].astype("timedelta64[ns]")
            midnight = np.datetime64(bars.dates[day], "ns")
            stamps[day] = symbol_of(bars.groups[day]), midnight + clocks
    return stamps


def own_baseline(source: Any, plan: BacktestPlan) -> dict[int, BinForecast]:
    """Return a user's forecast of each test day. `share` and `live` default to `ahead`.

    A file that lacks some days, such as a one-day `forecast.csv`, is scored on the days that it
    has.
    """
    table, forecasts = read_baseline(source, plan.bars.timezone), {}
    stamps, by_symbol = bin_stamps(plan), dict(iter(table.groupby(level=0)))
    for day, (symbol, starts) in stamps.items():
        own = by_symbol.get(symbol, by_symbol.get("/".join(plan.bars.groups[day]), table[:0]))
        rows = own.droplevel(0).reindex(starts)
        if (is_missing := rows.isna().any(axis=1).to_numpy()).all():
            continue
        if is_missing.any():
            start = pd.Timestamp(starts[is_missing][0])
            raise InputError(f"baseline has no forecast for {symbol} at {start}. {FIX}")
        ahead = rows.get("ahead", pd.Series(np.nan, rows.index))
        share, live = (rows.get(name, ahead).to_numpy() for name in ("share", "live"))
        forecasts[day] = baselines.static(share / max(share.sum(), 1e-300), ahead.to_numpy(), live)
    if not forecasts:
        symbol, starts = next(iter(stamps.values()))
        start = pd.Timestamp(starts[0])
        raise InputError(f"baseline has no forecast for {symbol} at {start}, or any other. {FIX}")
    if missing := len(stamps) - len(forecasts):
        message = (
            f"baseline lacks {missing:,} of the {len(stamps):,} days, so it is scored on the rest."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return forecasts


def compare(
    plan: BacktestPlan,
    ours: dict[int, DayForecast],
    own: dict[int, BinForecast] | None,
    is_log: bool,
) -> Backtest:
    """Score jhpp's forecasts, the baselines' and the user's `own`.

    An empty bin is scored as one lot. In the rows, jhpp's forecasts of 0 are also shown as one lot,
    unless the days come from an event log.
    """
    bars, window, stamps = plan.bars, min(plan.train, _WINDOW), bin_stamps(plan)
    kinds, unfinished = _kinds_and_unfinished(plan)
    rows, auctions, by_day = [], [], []
    for days in days_of_stocks(bars, plan.train).values():
        for at, others in enumerate(_baselines(plan, days, window), plan.train):
            day = days[at]
            (symbol, starts), (_, volume, price) = stamps[day], bars.bars[day]  # type: ignore[misc]
            listed = ours[day].bins, *others, *([own[day]] if own and day in own else [])
            forecasts = dict(zip(METHODS, listed, strict=False))
            lot = observations(bars).lot_on(day)
            rows.append(_rows(symbol, starts, volume, forecasts, 0 if is_log else lot))
            rows[-1]["date"] = bars.dates[day]
            usual = list(map(baselines.geometric_mean, bars.auctions[days[at - window : at]].T))
            auctions += _auction_rows(plan, day, symbol, ours[day], usual)
            extra = _auction_scores(bars.auctions[day], ours[day], usual, lot)
            labels = {"date": bars.dates[day], "symbol": bars.groups[day], "kinds": kinds[day]}
            with np.errstate(divide="ignore"):  # A user's share of 0 has an infinite loss.
                by_day += [
                    labels
                    | {"method": method}
                    | scores.scores_of(forecast, volume, price, lot)
                    | extra.get(method, {})
                    for method, forecast in forecasts.items()
                    if day not in unfinished
                ]
    history = "all the days" if plan.grows else f"the {plan.train:,}"
    title = (
        f"{len(ours):,} stock-days on {len({bars.dates[day] for day in ours}):,} dates, in "
        f"bins of {width_text(plan.width)}, each forecast from {history} before it.\n"
        f"The baselines look back {window:,}. Under 1, a ratio favours jhpp. ± is one standard "
        "error over dates."
    )
    columns = ["symbol", "timestamp", "auction", "volume", *AUCTION_FIELDS, "rolling_mean_ahead"]
    frames = pd.concat(rows, ignore_index=True), pd.DataFrame(auctions, columns=columns)
    return Backtest(BacktestParts(*frames, pd.DataFrame(by_day), title))


def _kinds_and_unfinished(plan: BacktestPlan) -> tuple[list[tuple[str, ...]], set[int]]:
    """Return each day's kinds, and the stocks' incomplete last days, which are not scored."""
    bars, tree = plan.bars, Tree.of(plan.bars.groups)
    history = history_of(bars, plan.width)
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
            f"These last days lack some hours, so they are in the rows but in no score: {listed}."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    return kinds, unfinished


def _baselines(
    plan: BacktestPlan, days: list[int], window: int
) -> Iterator[tuple[BinForecast, ...]]:
    """Yield the baselines' forecasts of each of a stock's test days, in the order of `METHODS`.

    The baselines match bins by clock time, so they treat a half day as the first bins of a whole
    day.
    """
    if len(days) <= plan.train:
        return
    bars, days = plan.bars, days[plan.train - window :]
    starts = [session_of(bars, day).bins(plan.width)[:, 0] for day in days]
    every = np.unique(np.concatenate(starts))
    volume = np.full((len(days), len(every)), np.nan)
    for row, day in enumerate(days):
        volume[row, np.searchsorted(every, starts[row])] = bars.bars[day].volume  # type: ignore[union-attr]
    volume[volume == 0] = observations(bars).lot_on(days[0])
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
    columns |= {"live_share": ours.live_share, "tracking_share": ours.tracking}
    columns |= {name: getattr(ours, name) for name in ("rest", "rest_low", "rest_high")}
    for method, forecast in list(forecasts.items())[1:]:
        fields = ["live"] if method == "rescaled mean" else ["share", "ahead", "live"]
        columns |= {f"{method.lower().replace(' ', '_')}_{x}": getattr(forecast, x) for x in fields}
    return pd.DataFrame(columns)


def _auction_rows(
    plan: BacktestPlan, day: int, symbol: str, ours: DayForecast, usual: list[float]
) -> list[list[Any]]:
    session, midnight = session_of(plan.bars, day), np.datetime64(plan.bars.dates[day], "ns")
    stamps = midnight + np.array([session.open, session.close], "timedelta64[ns]")
    parts = zip(stamps, SIDES, plan.bars.auctions[day], ours.auctions, usual, strict=True)
    return [[symbol, *known, *fields, mean] for *known, fields, mean in parts if fields[0] >= 0]


def _auction_scores(
    volumes: np.ndarray, ours: DayForecast, usual: list[float], lot: float
) -> dict[str, dict[str, float]]:
    """Return the auction scores of jhpp, and of the geometric mean under the name "rolling mean".

    An empty auction has no log error.
    """
    _, ahead, low, high = ours.auctions.T[:4]
    logs = np.log(np.where(volumes > 0, volumes, np.nan))
    errors = np.abs(np.log(np.vstack([np.where(ahead == 0, lot, ahead), usual])) - logs)
    names = [f"log_error_{side}" for side in SIDES]
    found = {x: dict(zip(names, own, strict=True)) for x, own in zip(METHODS, errors, strict=False)}
    found[OURS]["coverage_close"] = (low[1] <= volumes[1] <= high[1]) + 0 * ahead[1]
    return found
