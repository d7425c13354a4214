"""A backtest's report shows the scores, the gain over time, breakdowns, and the worst days."""

from functools import partial

import pandas as pd

from jhpp import plots
from jhpp._forecast.evaluation import scores
from jhpp._forecast.evaluation.backtest import Backtest, backtest_parts, symbol_of
from jhpp._forecast.evaluation.scores import METHODS, OURS, SCORES
from jhpp._plots.backtests import past_day
from jhpp._reports.page import Page
from jhpp._utils.text import Row

_WORST, _WORST_DRAWN = 10, 4
_GAINS = ("slicing", "log_error_live", "vwap_live", "log_error_close")
_COLUMNS = (
    ("Slicing / rolling mean", "slicing", "to rolling mean", ".3f"),
    ("Slicing / baseline", "slicing", "to baseline", ".3f"),
    ("Live log error / Kalman", "log_error_live", "to Kalman", ".3f"),
    ("Covered, live", "coverage", OURS, ".1%"),
    ("Covered, before the open", "coverage_ahead", OURS, ".1%"),
    ("Close auction / its mean", "log_error_close", "to rolling mean", ".3f"),
)
"""Each column of a breakdown has a heading, a score, a column of `Backtest.scores` and a format."""


def backtest_report(backtest: Backtest) -> Page:
    parts, table, page = backtest_parts(backtest), backtest.scores, Page("jhpp backtest")
    page.text(parts.title)
    page.heading("Scores")
    page.table(scores.as_rows(table))
    methods = [method for method in METHODS if method in table]
    means = [
        (SCORES[score][0], *(scores.cell(row, method, SCORES[score][1]) for method in methods))
        for score, row in table.iterrows()
    ]
    page.table([("", *methods), *means], folded="Each method's own scores")
    if "log_error_close" in table.index:
        page.text(
            "For auctions, the rolling mean is a geometric mean, and auctions with no volume are "
            "left out."
        )

    page.heading("The cumulative gain")
    caption = (
        "Each line is the loss that jhpp has saved by each date, as a share of one baseline's "
        "total loss. Higher is better."
    )
    page.figures(
        ("gain", caption, partial(plots.gain, backtest, x)) for x in _GAINS if x in table.index
    )
    page.heading("By kind of day")
    page.text(
        "A day is special if it has a tag, or is of any kind besides its weekday, such as an "
        "expiry. A day of several kinds counts in several rows."
    )
    page.table(breakdown(backtest, "kind"))
    page.heading("By symbol and by date")
    page.table(breakdown(backtest, "symbol"))
    page.table(breakdown(backtest, "date"), folded="Each date")

    page.heading("The worst days")
    page.text(
        "On these days, jhpp's slicing loss was furthest above the rolling mean's. The slicing "
        "loss is the KL divergence of the forecast volume profile from the realised one."
    )
    days = _worst_days(parts.by_day)
    page.table(
        [("Symbol", "Date", "Kinds", "Slicing loss", "The rolling mean's")]
        + [
            (symbol_of(path), str(date), ", ".join(kinds), f"{ours:.4f}", f"{theirs:.4f}")
            for (date, path, kinds), ours, theirs in days.itertuples()
        ],
        words=True,
    )
    caption = "Both forecasts were made before the open."
    page.figures(
        ("day", caption, partial(past_day, backtest, symbol_of(path), date))
        for date, path, _ in days.index[:_WORST_DRAWN]
    )
    return page


def breakdown(backtest: Backtest, by: str) -> list[Row]:
    """Return a header, and a row of the main scores for each symbol, date or kind of day."""
    whole = backtest.scores
    columns = [x for x in _COLUMNS if x[1] in whole.index and x[2] in whole]
    rows = [(by.capitalize(), "Days", *(column[0] for column in columns))]
    for key, table in backtest.scores_by(by).groupby(level=0, sort=False):
        own = table.droplevel(0).reindex(whole.index)
        cells = (scores.cell(own.loc[score], name, style) for _, score, name, style in columns)
        rows.append((str(key), f"{table['days'].iloc[0]:,}", *cells))
    return rows


def _worst_days(by_day: pd.DataFrame) -> pd.DataFrame:
    losses = by_day.pivot(index=["date", "symbol", "kinds"], columns="method", values="slicing")
    excess = (losses["rolling mean"] - losses[OURS]).to_numpy()
    return losses[[OURS, "rolling mean"]].iloc[excess.argsort()[:_WORST]]
