"""`backtest`: each past day, forecast from the days before it."""

import warnings

import numpy as np
import pandas as pd

from jhpp._api.forecaster import Path
from jhpp._data.binning import Width, parse_width
from jhpp._data.events import Events, check_events, check_whole_bars, session_of
from jhpp._forecast.evaluation.backtest import Backtest
from jhpp._forecast.evaluation.checkpoint import as_folder
from jhpp._forecast.evaluation.comparison import compare, own_baseline
from jhpp._forecast.evaluation.walk import BacktestPlan, days_of_stocks, walk
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._utils.errors import DataWarning
from jhpp._utils.text import format_list, name_of
from jhpp._utils.validation import check_int, flag

_FIRST_DAYS = 20


def backtest(
    events: Events,
    *,
    train: int | None = None,
    bins: Width | int = "15min",
    seed: int = 0,
    progress: bool = True,
    baseline: pd.DataFrame | Path | None = None,
    checkpoint: Path | None = None,
) -> Backtest:
    """Forecast each day from the days before it, beside the standard methods.

    Each date has a `Forecaster` of its own. One bin ahead, a stock's forecast also sees its opening
    gap and the other stocks' finished bins. The baselines are the rolling mean, that mean rescaled
    by the day so far, and a Kalman filter. An empty bin is scored as one lot.

    Args:
        events: Trades or bars, with dates.
        train: How many of a stock's days each forecast is made from. The default is all
            those before it, once there are 20. The baselines look back as far, but no more than 20.
        bins: Their width.
        seed: It fixes the simulated days behind the intervals of the volume left.
        progress: Whether to show progress on standard error.
        baseline: Your own forecasts, to score too: a frame or a CSV file with `symbol`,
            `timestamp`, and any of `share`, `ahead` and `live`, as in `Backtest.to_frame`.
            A `forecast.csv` that jhpp wrote will do too.
        checkpoint: A folder that keeps each finished date. The same call carries on from it.
    """
    check_events("events", events)
    grows = train is None
    train, seed = check_int("train", _FIRST_DAYS if grows else train, 1), check_int("seed", seed, 0)
    width = parse_width(bins, "bins", session_of(events))
    days_of = days_of_stocks(events, train)
    if short := [name_of(group) for group, days in days_of.items() if len(days) <= train]:
        names = format_list(short)
        message = f"These have no day after their first {train:,}, and were left out: {names}."
        warnings.warn(message, DataWarning, stacklevel=2)
    for day in range(len(events)):
        check_whole_bars(events, day, width, "bins")

    calendar = TradingDays(events)
    bars = calendar.with_half_days(events).to_bars(np.timedelta64(width, "ns"))
    plan = BacktestPlan(bars, calendar, width, train, grows, seed)
    own = None if baseline is None else own_baseline(baseline, plan)
    folder = None if checkpoint is None else as_folder(checkpoint)
    return compare(plan, walk(plan, flag("progress", progress), folder), own, calendar.is_log)
