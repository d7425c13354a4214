"""Days as the filter reads them: log volumes less the profile's, and each bin's covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jhpp._forecast.breaks import AFTER_A_BREAK, Break
from jhpp._forecast.estimation import Past
from jhpp._forecast.history import History, Stocks
from jhpp._forecast.layouts import Layout
from jhpp._forecast.profile import Profile, Regressors
from jhpp._forecast.state_space import Bins, Day

_UNITS = 26
_MAX_DAYS = 256
"""The filter starts this many days back. Older days still shape the profile."""
_ROUND_DAYS = 8
"""The days are padded to a multiple of this, so that one more seldom means compiling again."""
_HALT = 6.0
"""An empty bin this many deviations below the median is a halt, and says nothing of the level."""
_NEW_STOCK_VARIANCE = 1.0


class Floors(NamedTuple):
    """How each column's empty bins are read.

    Attributes:
        least: The volume that an empty bin is taken to have had.
        empty: The share of the past bins that were empty.
    """

    least: Float[np.ndarray, " columns"]
    empty: Float[np.ndarray, " columns"]

    @classmethod
    def of(cls, history: History) -> "Floors":
        recorded = np.isfinite(history.volume).sum((0, 2)).clip(1)
        empty, to_columns = (history.volume == 0).sum((0, 2)) / recorded, history.stocks.to_columns
        return cls(np.exp(to_columns(np.log(history.least()))), to_columns(empty))

    def bins(
        self,
        layout: Layout,
        log_median: Float[np.ndarray, "rows bins"],
        doubt: Float[np.ndarray, "rows bins"],
        columns: Int[np.ndarray, " rows"] | slice,
    ) -> Bins:
        """The filter's covariates of some days, each shaped (bins, rows)."""
        edges, length = layout
        widths = length * np.diff(edges)
        rate = log_median - np.log(widths)
        over_the_least = np.exp(log_median) / self.least[columns, None] - 1
        parts = np.broadcast_arrays(
            _UNITS * widths,
            rate - rate @ widths[:, None] / length,
            np.diff((length * edges).clip(max=1 / _UNITS)) / widths,
            -np.diff((length * (1 - edges)).clip(max=1 / _UNITS)) / widths,
            self.empty[columns, None] ** 2 + doubt,
            -np.expm1(-over_the_least.clip(0.1) / 2),
        )
        return Bins._make(part.T for part in parts)


def past_days(
    history: History,
    profile: Profile,
    regressors: Regressors,
    floors: Floors,
    breaks: Sequence[Break],
) -> tuple[Day, Float[np.ndarray, " stocks"]]:
    """The fitted stocks' days, and the residual under which each one's empty bin is a halt."""
    offsets, (of_level, of_bins) = profile.offsets(regressors), profile.doubt(regressors)
    volume = history.volume.swapaxes(1, 2)
    residual, bins = np.full(volume.shape, np.nan), np.zeros((len(Bins._fields), *volume.shape))
    for layout, rows, stocks in history.by_layout():
        at = (rows, slice(layout.bins), stocks)
        log_median = profile.log_median(layout, offsets[rows, stocks], stocks)
        residual[at] = np.log(np.maximum(volume[at], floors.least[stocks, None])) - log_median
        unsure = layout.averaged(of_bins[rows, stocks], profile.grid)
        for whole, part in zip(bins, floors.bins(layout, log_median, unsure, stocks), strict=True):
            whole[at] = part.T
    doubt = np.dstack([np.zeros_like(of_level), of_level])
    for row, stock, *_ in breaks:
        doubt[row, stock, 0] += AFTER_A_BREAK
    halt_below = np.array([_halt_below(own[np.isfinite(own)]) for own in residual.T])
    seen = np.isfinite(residual) & ~((volume == 0) & (residual < halt_below))
    return Day(Bins._make(bins), doubt, np.where(seen, residual, 0), seen), halt_below  # type: ignore[arg-type]


def with_new_stocks(days: Day, profile: Profile, stocks: Stocks) -> Past:
    """The latest days, padded, and with a column that is never seen for each group's new stock."""
    rows, groups = -len(days.seen[-_MAX_DAYS:]) % _ROUND_DAYS, len(stocks.nodes) - stocks.fitted

    def padded(part: np.ndarray) -> np.ndarray:
        new = [(0, groups), (0, 0)] if part is days.doubt else [(0, 0), (0, groups)]
        return np.pad(part[-_MAX_DAYS:], [(rows, 0), *new])

    scatter = stocks.to_columns(profile.level[: stocks.fitted] ** 2) - profile.level**2
    return Past(scatter.clip(0) + _NEW_STOCK_VARIANCE, jax.tree.map(padded, days))


def _halt_below(residuals: Float[np.ndarray, " bins"]) -> float:
    if not len(residuals):
        return 0.0
    middle = np.median(residuals)
    return middle - _HALT * 1.48 * np.median(np.abs(residuals - middle))
