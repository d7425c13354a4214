"""`backtest`: a short fit for each date, and the forecasts that it gives."""

import warnings

import numpy as np
import pandas as pd

from jhpp._api.fit import Path, fit, posterior_of
from jhpp._data.binning import Width, parse_width
from jhpp._data.events import Events, check_events, check_whole_bars, session_of
from jhpp._forecast.base import SharesFn, posterior_shares
from jhpp._forecast.evaluation.backtest import Backtest
from jhpp._forecast.evaluation.checkpoint import as_folder
from jhpp._forecast.evaluation.comparison import bin_stamps, compare
from jhpp._forecast.evaluation.own_baseline import own_baseline
from jhpp._forecast.evaluation.walk import Plan, days_of_stocks, walk
from jhpp._forecast.history import History
from jhpp._forecast.kinds import TradingDays
from jhpp._utils.errors import DataWarning
from jhpp._utils.text import format_list, name_of
from jhpp._utils.validation import check_int, flag

QUICK_FIT = {"model": "bursty", "method": "mode", "chains": 1, "draws": 200}
"""A forecast needs only the mean curve, which the approximation at the mode gives closely."""


def backtest(
    events: Events,
    *,
    train: int = 20,
    bins: Width | int = "15min",
    seed: int = 0,
    progress: bool = True,
    baseline: pd.DataFrame | Path | None = None,
    checkpoint: Path | None = None,
) -> Backtest:
    """Forecast each day from the days before it, beside the standard methods.

    Each date has its own fit of all the stocks' bars, at the bursty model's mode. One bin ahead, a
    stock's forecast also sees the other stocks' finished bins. The baselines are the rolling mean,
    that mean rescaled by the day so far, and a Kalman filter. An empty bin is scored as one lot.

    Args:
        events: Trades or bars, with dates.
        train: How many of a stock's days each forecast is made from. The baselines look back as
            far, but no more than 20.
        bins: Their width.
        seed: The same seed gives the same forecasts.
        progress: Whether to show progress on standard error.
        baseline: Your own forecasts, to score too: a frame or a CSV file with `symbol`,
            `timestamp`, and any of `share`, `ahead` and `live`, as in `Backtest.to_frame`.
        checkpoint: A folder that keeps each finished date. The same call carries on from it.
    """
    check_events("events", events)
    train, seed = check_int("train", train, 1), check_int("seed", seed, 0)
    width = parse_width(bins, "bins", session_of(events))
    days_of = days_of_stocks(events, train)
    if short := [name_of(group) for group, days in days_of.items() if len(days) <= train]:
        names = format_list(short)
        message = f"These have no day after their first {train:,}, and were left out: {names}."
        warnings.warn(message, DataWarning, stacklevel=2)
    for day in range(len(events)):
        check_whole_bars(events, day, width, "bins")

    def profiler(window: Events, history: History) -> SharesFn:
        fitted = fit(window, seed=seed, progress=False, **QUICK_FIT)  # type: ignore[arg-type]
        return posterior_shares(posterior_of(fitted), history)

    bars = events.to_bars(np.timedelta64(width, "ns"), seed=seed)
    plan = Plan(bars, TradingDays(events), width, train, seed)
    own = None if baseline is None else own_baseline(baseline, bin_stamps(plan), events.timezone)
    folder = None if checkpoint is None else as_folder(checkpoint)
    ours = walk(plan, profiler, flag("progress", progress), folder)
    return compare(plan, ours, own, least=0 if events.kind == "events" else bars.lot or 1)
