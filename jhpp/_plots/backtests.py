"""This module draws the figures of a backtest."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jhpp._forecast.evaluation.backtest import Backtest, backtest_parts
from jhpp._forecast.evaluation.scores import METHODS, OURS, SCORES
from jhpp._plots import axes
from jhpp._utils.validation import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = dict(zip(METHODS[1:], (axes.BLUE, axes.ORANGE, "#20794d", "#8e44ad"), strict=True))


def gain(backtest: Backtest, score: str = "slicing", *, ax: Axes | None = None) -> Axes:
    """Draw jhpp's cumulative gain over each baseline of a backtest, by date.

    Each line is the baseline's loss less jhpp's, summed up to that date, as a percentage of the
    baseline's loss over the whole backtest. A rising line favours jhpp, and one that ends at 7%
    means that jhpp's loss was 7% lower.

    Args:
        backtest: The result of `jhpp.backtest`.
        score: The name of any row of `backtest.scores` except a coverage, such as
            `"log_error_live"`. The default is the slicing loss, the Kullback-Leibler divergence of
            the forecast volume profile from the realised one.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Examples:
        >>> result = jhpp.backtest(jhpp.simulate(like="pzza"), train=19)
        >>> ax = jhpp.plots.gain(result, "log_error_live")
        >>> ax.get_legend_handles_labels()[1]
        ['rolling mean', 'Kalman', 'rescaled mean']
    """
    by_day = backtest_parts(backtest).by_day
    one_of("score", score, tuple(x for x in backtest.scores.index if not x.startswith("coverage")))
    ax = axes.axes_or_new(ax)
    losses = by_day.pivot(index=["date", "symbol"], columns="method", values=score)
    for method, colour in _COLOURS.items():
        both = losses.reindex(columns=[OURS, method]).dropna().groupby("date").sum()
        is_repeat = method == "rescaled mean" and score not in ("mape_live", "log_error_live")
        if len(both) and not is_repeat:
            saved = (both[method] - both[OURS]).cumsum() / both[method].sum()
            marker = "." if len(saved) < 30 else None
            ax.plot(pd.to_datetime(saved.index), saved, color=colour, label=method, marker=marker)
    ax.axhline(0, color=axes.GREY, linewidth=1)
    _label_dates(ax)
    axes.in_percent(ax)
    axes.titled(ax, (), SCORES[score][0])
    ax.set_ylabel("cumulative gain over the baseline")
    axes.legend(ax)
    return ax


def past_day(
    backtest: Backtest, symbol: str, date: datetime.date, *, ax: Axes | None = None
) -> Axes:
    """Draw one tested day's volume profile against jhpp's and the rolling mean's forecasts."""
    rows, ax = backtest_parts(backtest).bins, axes.axes_or_new(ax)
    rows = rows[(rows["symbol"] == symbol) & (rows["date"] == date)]
    edges, realised = np.arange(len(rows) + 1), rows["volume"] / (rows["volume"].sum() or 1)
    ax.stairs(realised, edges, fill=True, color="#c3c7cd", label="realised")
    for column, label, colour in [
        ("rolling_mean_share", "rolling mean", axes.ORANGE),
        ("share", OURS, axes.BLUE),
    ]:
        ax.stairs(rows[column], edges, baseline=None, color=colour, linewidth=1.6, label=label)
    ticks = edges[: -1 : -(-len(rows) // 7)]
    ax.set_xticks(ticks, rows["timestamp"].dt.strftime("%H:%M").to_numpy()[ticks])
    ax.set(xlim=(0, len(rows)), xlabel="time of day")
    axes.in_percent(ax)
    axes.titled(ax, (symbol,), f"each bin's share of {date}")
    axes.legend(ax)
    return ax


def _label_dates(ax: Axes) -> None:
    from matplotlib import dates

    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
