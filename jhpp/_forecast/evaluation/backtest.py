"""This module defines `Backtest`, which holds the forecasts of past days and their scores."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from jhpp._forecast.evaluation import scores
from jhpp._forecast.past.kinds import WEEKDAYS, WEEKEND
from jhpp._utils.errors import InputError
from jhpp._utils.text import align, html_table, html_text
from jhpp._utils.validation import flag, one_of

ORDINARY, SPECIAL = "ordinary", "special"
"""A special day has a tag, or a kind other than its weekday, such as an expiry."""


class BacktestParts(NamedTuple):
    """This holds a backtest's tables, which its figures and its report read.

    Attributes:
        bins: The forecasts, with a row for each symbol and bin.
        auctions: The forecasts of the auctions, with a row for each symbol and auction.
        by_day: The scores, with a row for each `date`, `symbol` and `method`. The column `kinds`
            lists the day's kinds, such as its weekday and its tags.
        title: Two lines of text that say what was tested.
    """

    bins: pd.DataFrame
    auctions: pd.DataFrame
    by_day: pd.DataFrame
    title: str


class Backtest:
    """A backtest holds the forecasts of past days by jhpp and by the baselines, and their scores.

    `jhpp.backtest` returns one. Print it for a table of the scores. They are listed below, where
    `ahead` means a forecast made before the open, and `live` one made one bin ahead. Lower is
    better, except for coverage, which should be near 0.9. A score is left out if the data cannot
    give it.

    - `slicing` is the slicing loss, the Kullback-Leibler divergence Σ s log(s / ŝ) over a day's
      bins, where s is a bin's realised share of the volume and ŝ its forecast share. It is 0 for a
      VWAP schedule that matches the day.
    - `mape_ahead` and `mape_live` are the mean of `abs(forecast / volume - 1)` over the bins.
    - `log_error_ahead` and `log_error_live` are the mean of `abs(log(forecast / volume))`.
    - `coverage_ahead` and `coverage` are the share of the bins that fell in their 90% intervals, as
      forecast before the open and one bin ahead.
    - `log_error_rest` and `coverage_rest` score the forecasts of the volume left in the day.
    - `vwap_ahead`, `vwap_live` and `vwap_tracking` are the gap between a schedule's mean price and
      the day's VWAP, in basis points, for a schedule that is fixed before the open, one that is
      replanned in each bin, and one with `style="track"`. They need prices.
    - `log_error_open`, `log_error_close` and `coverage_close` score the auctions, as forecast
      before the open.

    Attributes:
        scores: A frame with a row for each score. The columns `jhpp`, `rolling mean`, `Kalman`,
            `rescaled mean` and, if you gave one, `baseline` hold each method's mean score. Columns
            such as `to Kalman` hold jhpp's mean divided by that method's, so a value under 1
            favours jhpp. Each column has a partner, such as `to Kalman error`, with its standard
            error over dates.

    Examples:
        >>> result = jhpp.backtest(jhpp.simulate(like="pzza"), train=19)
        >>> list(result.scores.index[:5])
        ['slicing', 'mape_ahead', 'mape_live', 'log_error_ahead', 'log_error_live']
        >>> ratio, error = result.scores.loc["slicing", ["to Kalman", "to Kalman error"]]
    """

    def __init__(self, _parts: BacktestParts) -> None:
        self._parts, self.scores = _parts, scores.summary(_parts.by_day)

    def scores_by(self, by: str) -> pd.DataFrame:
        """Return the scores separately for each symbol, each date or each kind of day.

        Args:
            by: `"symbol"`, `"date"` or `"kind"`. The first kinds are `"ordinary"` and `"special"`,
                where a special day has a tag, or a kind other than its weekday, such as an expiry
                or a month end. Each single kind and weekday follows, so one day counts under
                several kinds.

        Returns:
            A frame indexed by the symbol, date or kind and then by the score. It has the columns of
            `scores`, and `days`, the number of days scored, where each stock's days count
            separately.

        Examples:
            >>> result = jhpp.backtest(jhpp.simulate(like="pzza"), train=19)
            >>> result.scores_by("kind").xs("slicing", level="score")["days"].to_dict()
            {'ordinary': 1, 'special': 1, 'month end': 1, 'wednesday': 1, 'thursday': 1}
        """
        groups = self._groups(one_of("by", by, ("symbol", "date", "kind")))
        tables = {
            key: scores.summary(days).assign(days=(days["method"] == scores.OURS).sum())
            for key, days in groups
            if len(days)
        }
        return pd.concat(tables, names=[by, "score"])

    def to_frame(self, *, auctions: bool = False) -> pd.DataFrame:
        """Return every method's forecasts, beside the volume that traded.

        Args:
            auctions: Whether to return the auctions in place of the bins of the continuous session.

        Returns:
            A frame with a row for each symbol and tested bin, and these columns. Volumes are in
            shares.

            - `symbol`, `date` and `timestamp` give the stock, the session's date and the bin's
              start in local time, and `volume` is what traded.
            - `share` is the bin's share of the continuous session, as forecast before the open.
            - `ahead`, `ahead_low` and `ahead_high` are the bin's median volume and 90% interval, as
              forecast before the open.
            - `live`, `live_low` and `live_high` are the same, as forecast one bin ahead.
            - `live_share` and `tracking_share` are the part of an order that a `"vwap"` and a
              `"track"` schedule trade in the bin, if they are replanned in each bin.
            - `rest`, `rest_low` and `rest_high` are the median and 90% interval of the continuous
              volume from the bin's start to the close.
            - `rolling_mean_share`, `kalman_live` and the like are the baselines' forecasts.

            With `auctions=True`, there is a row for each symbol and auction, and the column
            `auction` is `"open"` or `"close"`. The other columns are `symbol`, `timestamp`,
            `volume`, `share` of the whole day, `ahead` and `live` with their intervals, and
            `rolling_mean_ahead`. The close's `live` forecast has seen all the day's bins.

        Examples:
            >>> result = jhpp.backtest(jhpp.simulate(like="pzza"), train=19)
            >>> rows = result.to_frame()
            >>> len(rows)  # 2 dates of 26 bins
            52
            >>> rows.groupby("date")["share"].sum().round(6).tolist()
            [1.0, 1.0]
            >>> surprises = rows[rows["volume"] > rows["live_high"]]
        """
        return (self._parts.auctions if flag("auctions", auctions) else self._parts.bins).copy()

    def __repr__(self) -> str:
        return "\n".join([self._parts.title, "", *align(scores.as_rows(self.scores))])

    def _repr_html_(self) -> str:
        table = html_table(scores.as_rows(self.scores))
        return f"<div><p>{html_text(self._parts.title)}</p>{table}</div>"

    def _groups(self, by: str) -> Iterator[tuple[Any, pd.DataFrame]]:
        days = self._parts.by_day
        if by != "kind":
            yield from days.groupby(days[by] if by == "date" else days[by].map(symbol_of))
            return
        is_special = days["kinds"].map(special_kinds).astype(bool)
        yield from ((ORDINARY, days[~is_special]), (SPECIAL, days[is_special]))
        others = sorted({kind for kinds in set(days["kinds"]) for kind in special_kinds(kinds)})
        for kind in (*others, *WEEKDAYS, WEEKEND):
            yield kind, days[[kind in own for own in days["kinds"]]]


def special_kinds(kinds: tuple[str, ...]) -> tuple[str, ...]:
    """Return a day's kinds other than its weekday and "weekend"."""
    return tuple(kind for kind in kinds if kind not in (*WEEKDAYS, WEEKEND))


def symbol_of(path: tuple[str, ...]) -> str:
    return (path or ("all",))[-1]


def backtest_parts(backtest: Any) -> BacktestParts:
    """Return the private parts of a `Backtest`, or raise an `InputError` for any other value."""
    if not isinstance(backtest, Backtest):
        raise InputError(f"Give what jhpp.backtest returns, not a {type(backtest).__name__}.")
    return backtest._parts  # noqa: SLF001
