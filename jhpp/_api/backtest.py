"""This module defines `backtest`, which forecasts each past day from the days before it."""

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
    """Forecast each past day from the days before it, and score that against standard methods.

    Each tested date has a `Forecaster` of its own, which sees only earlier days. Each bin is
    forecast twice, once before the open and once one bin ahead. One bin ahead, the forecast also
    sees the stock's opening gap and the other stocks' finished bins.

    There are three baselines. The *rolling mean* is each bin's mean over the last 20 days. The
    *rescaled mean* multiplies that by the ratio of the day's volume so far to what it expected by
    then. *Kalman* is the filter of Chen, Feng and Palomar (2016), fitted once on the days before
    the first test. Every score counts an empty bin as one lot.

    Args:
        events: Trades or bars, with dates. The VWAP scores also need prices, which `read_bars` and
            `read_trades(width=...)` keep.
        train: How many of a stock's most recent days each forecast learns from. The default is all
            the earlier days, starting once there are 20. The baselines look back as far, but no
            more than 20 days. A stock with no day left to test is left out, with a warning.
        bins: The width of the bins, such as `"15min"`, or the number of bins in a day. The bins
            must not split any of the events' bars.
        seed: The seed of the simulated days that give the intervals of the volume left in a day.
        progress: Whether to show a progress bar on standard error.
        baseline: Your own forecasts, to be scored too, as a frame or a CSV file. It needs `symbol`,
            `timestamp` for each bin's start, and at least one of `share` for the bin's share of the
            day, `ahead` for its volume as forecast before the open, and `live` for its volume as
            forecast one bin ahead. `ahead` stands in for the other two if they are missing. A
            `forecast.csv` that jhpp wrote also works.
        checkpoint: A folder in which each finished date is kept, so that the same call, or one with
            more days, does not repeat it. By default, nothing is kept.

    Returns:
        A `Backtest`. Print it for a table of the scores, or use its `scores`, `scores_by` and
        `to_frame`.

    Raises:
        InputError: The events have no dates or too few days, the bins would split a bar, or
            `baseline` lacks some of a day's bins.

    Examples:
        >>> result = jhpp.backtest(jhpp.simulate(like="pzza"), train=19)
        >>> print(result)
        2 stock-days on 2 dates, in bins of 15min, each forecast from the 19 before it.
        ...
        Slicing loss, before the open ...
    """
    check_events("events", events)
    grows = train is None
    train, seed = check_int("train", _FIRST_DAYS if grows else train, 1), check_int("seed", seed, 0)
    width = parse_width(bins, "bins", session_of(events))
    days_of = days_of_stocks(events, train)
    if short := [name_of(group) for group, days in days_of.items() if len(days) <= train]:
        names = format_list(short)
        message = (
            f"These stocks have no day after their first {train:,} to test, and were left out: "
            f"{names}."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    for day in range(len(events)):
        check_whole_bars(events, day, width, "bins")

    calendar = TradingDays(events)
    bars = calendar.with_half_days(events).to_bars(np.timedelta64(width, "ns"))
    plan = BacktestPlan(bars, calendar, width, train, grows, seed)
    own = None if baseline is None else own_baseline(baseline, plan)
    folder = None if checkpoint is None else as_folder(checkpoint)
    return compare(plan, walk(plan, flag("progress", progress), folder), own, calendar.is_log)
