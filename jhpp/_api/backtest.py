"""`backtest`: a short fit for each date, and the forecasts that it gives."""

import warnings

import numpy as np

from jhpp._api.fit import fit, posterior_of
from jhpp._data.binning import Width, parse_width
from jhpp._data.events import Events, check_events, check_whole_bars, session_of
from jhpp._forecast.evaluation import backtest as testing
from jhpp._forecast.evaluation.backtest import Backtest
from jhpp._forecast.history import History
from jhpp._forecast.profile import ProfileFn, posterior_shares
from jhpp._utils.errors import DataWarning
from jhpp._utils.text import format_list, name_of
from jhpp._utils.validation import check_int, flag

_CHAINS = {"model": "bursty", "method": "mode", "chains": 1, "draws": 200}
"""A forecast needs only the mean curve, which the approximation at the mode gives closely."""


def backtest(
    events: Events,
    *,
    train: int = 20,
    bins: Width | int = "15min",
    seed: int = 0,
    progress: bool = True,
) -> Backtest:
    """Forecast each day from the days before it, beside the rolling mean and a Kalman filter.

    Each date has its own fit of all the stocks' bars, at the bursty model's mode. One bin ahead, a
    stock's forecast also sees the other stocks' finished bins. An empty bin counts as one lot.

    Args:
        events: Trades or bars, with dates.
        train: How many of a stock's days each forecast is made from.
        bins: Their width.
        seed: The same seed gives the same forecasts.
        progress: Whether to show progress on standard error.
    """
    check_events("events", events)
    train, seed = check_int("train", train, 1), check_int("seed", seed, 0)
    width = parse_width(bins, "bins", session_of(events))
    days_of = testing.days_of_stocks(events, train)
    if short := [name_of(group) for group, days in days_of.items() if len(days) <= train]:
        names = format_list(short)
        message = f"These have no day after their first {train:,}, and were left out: {names}."
        warnings.warn(message, DataWarning, stacklevel=2)
    for day in range(len(events)):
        check_whole_bars(events, day, width, "bins")

    def profiler(window: Events, history: History) -> ProfileFn:
        fitted = fit(window, seed=seed, progress=False, **_CHAINS)  # type: ignore[arg-type]
        return posterior_shares(posterior_of(fitted), history)

    bars = events.to_bars(np.timedelta64(width, "ns"))
    return testing.run(bars, train, width, profiler, seed, flag("progress", progress))
