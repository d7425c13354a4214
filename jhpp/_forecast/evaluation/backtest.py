"""`Backtest`: the forecasts of past days, and their scores."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from jhpp._forecast.evaluation import scores
from jhpp._forecast.past.kinds import WEEKDAYS, WEEKEND
from jhpp._utils.errors import InputError
from jhpp._utils.text import align, html_table, html_text
from jhpp._utils.validation import flag, one_of

ORDINARY, SPECIAL = "ordinary", "special"
"""A special day has a tag, or some kind besides its weekday."""


class BacktestParts(NamedTuple):
    """What a backtest is made of, for the figures and the page that show it.

    Attributes:
        bins, auctions: The forecasts, with a row for each symbol and bin, or auction.
        by_day: The scores, with a row for each `date`, `symbol` and `method`, and its `kinds`.
        title: What was tested, in two lines.
    """

    bins: pd.DataFrame
    auctions: pd.DataFrame
    by_day: pd.DataFrame
    title: str


class Backtest:
    """Forecasts of past days, and their scores. Print it for the table. `backtest` makes one.

    Attributes:
        scores: A row for each score. Each method has its mean, and each other method the ratio of
            ours to it, such as `to Kalman`. Each has a standard error over dates.
    """

    def __init__(self, _parts: BacktestParts) -> None:
        self._parts, self.scores = _parts, scores.summary(_parts.by_day)

    def scores_by(self, by: str) -> pd.DataFrame:
        """`scores` for each `"symbol"`, `"date"` or `"kind"` of day, indexed by that and the score.

        The column `days` counts the stocks' days. The kinds overlap, and start with `"ordinary"`
        and `"special"`. A special day has a tag, or some kind besides its weekday.
        """
        groups = self._groups(one_of("by", by, ("symbol", "date", "kind")))
        tables = {
            key: scores.summary(days).assign(days=(days["method"] == scores.OURS).sum())
            for key, days in groups
            if len(days)
        }
        return pd.concat(tables, names=[by, "score"])

    def to_frame(self, *, auctions: bool = False) -> pd.DataFrame:
        """Each method's forecasts: a row for each symbol and bin, or else for each auction."""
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
    """Those besides the weekday."""
    return tuple(kind for kind in kinds if kind not in (*WEEKDAYS, WEEKEND))


def symbol_of(path: tuple[str, ...]) -> str:
    return (path or ("all",))[-1]


def backtest_parts(backtest: Any) -> BacktestParts:
    """What the package's own code may read of a backtest, once it is checked to be one."""
    if not isinstance(backtest, Backtest):
        raise InputError(f"Give what jhpp.backtest returns, not a {type(backtest).__name__}.")
    return backtest._parts  # noqa: SLF001
