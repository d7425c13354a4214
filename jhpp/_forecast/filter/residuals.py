"""This module prepares the filter's inputs: log volumes less the profile's, and covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jhpp._forecast.filter.estimation import Past
from jhpp._forecast.filter.gaps import Gaps, past_gaps
from jhpp._forecast.filter.state_space import Bins, Day
from jhpp._forecast.past.breaks import Break
from jhpp._forecast.past.day_bins import DayBins
from jhpp._forecast.past.history import Columns, History
from jhpp._forecast.profile.profile import Profile, Regressors
from jhpp._forecast.tuning import TUNED

_UNITS = 26
_MAX_DAYS = 256
"""The filter starts this many days back. Older days still shape the profile."""
_PADDED_DAYS = (8, 24, 64, 128, _MAX_DAYS)
"""The number of days is padded to one of these, so that a new day seldom forces a recompilation."""


class Floors(NamedTuple):
    """This says how the filter treats each column's empty bins.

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
        layout: DayBins,
        log_median: Float[np.ndarray, "rows bins"],
        doubt: Float[np.ndarray, "rows bins"],
        columns: Int[np.ndarray, " rows"] | slice,
    ) -> Bins:
        """Return the filter's covariates for some days, each shaped (bins, rows)."""
        edges, length, _ = layout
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
    gaps: Gaps,
    breaks: Sequence[Break],
) -> tuple[Day, Float[np.ndarray, " stocks"]]:
    """Return the fitted stocks' days, and the residuals below which an empty bin is a halt."""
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
        doubt[row, stock, 0] += TUNED.after_a_break
    halt_below = np.array([_halt_below(own[np.isfinite(own)]) for own in residual.T])
    seen = np.isfinite(residual) & ~((volume == 0) & (residual < halt_below))
    parts = Bins._make(bins), doubt, gaps.features(past_gaps(history)), np.where(seen, residual, 0)
    return Day._make([*parts, seen]), halt_below


def with_new_stocks(days: Day, profile: Profile, stocks: Columns) -> Past:
    """Return the latest days, padded, with an unobserved column for each group's new stock."""
    count, groups = len(days.seen[-_MAX_DAYS:]), len(stocks.nodes) - stocks.fitted
    rows = next(size for size in _PADDED_DAYS if size >= count) - count

    def padded(part: np.ndarray) -> np.ndarray:
        new = (
            [(0, groups), (0, 0)]
            if part is days.doubt or part is days.gap
            else [(0, 0), (0, groups)]
        )
        return np.pad(part[-_MAX_DAYS:], [(rows, 0), *new])

    scatter = stocks.to_columns(profile.level[: stocks.fitted] ** 2) - profile.level**2
    return Past(scatter.clip(0) + TUNED.new_stock_variance, jax.tree.map(padded, days))


def _halt_below(residuals: Float[np.ndarray, " bins"]) -> float:
    if not len(residuals):
        return 0.0
    middle = np.median(residuals)
    return middle - TUNED.halt_deviations * 1.48 * np.median(np.abs(residuals - middle))
