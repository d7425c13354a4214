"""The profile is what is expected of a day of any kind, before the filter adjusts its level."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._forecast.past.day_bins import DayBins, Edges
from jhpp._forecast.past.history import History
from jhpp._forecast.past.kinds import Kinds
from jhpp._forecast.profile.base import Base
from jhpp._forecast.profile.levels import level_effects, surprises
from jhpp._forecast.profile.shapes import YESTERDAY, Shape, learn_shape
from jhpp._forecast.stats.fading import faded
from jhpp._forecast.stats.pooling import Estimate, smooth_part, to_bins, to_coordinates
from jhpp._forecast.stats.regression import explained
from jhpp._forecast.tuning import TUNED

Regressors = Float[np.ndarray, "days some kinds"]
"""The regressors of the first columns are a 0 or 1 for each kind, and then `shapes.YESTERDAY`."""


class Profile(NamedTuple):
    """A profile gives each column's expected shares and median volumes on any kind of day.

    Attributes:
        kinds: The names of the regressors.
        days_seen: How many of the stock's past days were of each kind.
        base: The shares of the starting curve.
        grid: The edges of the bins of `shares` and `medians`.
        shares: Offsets to the ratio of the shares to the base's, raised to `TUNED.share_power`.
        medians: Offsets to the log of the median volume.
        level: The log of an ordinary day's volume, on the scale of the bins' medians.
        level_effects: What each kind of day adds to `level`, shaped (columns, kinds).
        surprise: The regressor `shapes.YESTERDAY`, for the next day.
    """

    kinds: tuple[str, ...]
    days_seen: Float[np.ndarray, "columns kinds"]
    base: Base
    grid: Edges
    shares: Shape
    medians: Shape
    level: Float[np.ndarray, " columns"]
    level_effects: Estimate
    surprise: Float[np.ndarray, " columns"]

    def share(self, layout: DayBins, regressors: Regressors) -> Float[np.ndarray, "columns bins"]:
        """Return each bin's expected share of the next day's volume."""
        factors = _unpowered(self.shares.on(regressors)[0] + self.shares.recent)
        shares = self._scaled(layout, factors, slice(None))
        return shares / shares.sum(1, keepdims=True)

    def log_median(
        self, layout: DayBins, offsets: Float[np.ndarray, "rows grid"], columns: np.ndarray | slice
    ) -> Float[np.ndarray, "rows bins"]:
        """Return each bin's median log volume, given rows of `offsets` and each row's column."""
        return np.log(self._scaled(layout, np.exp(offsets), columns))

    def offsets(self, regressors: Regressors) -> Float[np.ndarray, "days some grid"]:
        """Return the log of the ratio of these days' median volumes to the base's shares."""
        level = self.level[: regressors.shape[1]] + self.level_shift(regressors)
        return level[..., None] + self.medians.on(regressors)

    def level_shift(self, regressors: Regressors) -> Float[np.ndarray, "days some"]:
        """Return what the kinds of these days add to their log level."""
        return (regressors * self.level_effects.mean[: regressors.shape[1]]).sum(-1)

    def doubt(
        self, regressors: Regressors
    ) -> tuple[Float[np.ndarray, "days some"], Float[np.ndarray, "days some grid"]]:
        """Return the variance that the kinds of these days add to their level, and to each bin."""
        count, squares = regressors.shape[1], regressors**2
        scatter = TUNED.effect_scatter / np.maximum(self.days_seen / 10, 1)
        level = self.level_effects.variance + scatter * self.level_effects.mean**2
        shape = self.medians.variance + scatter[..., None] * self.medians.effects**2
        return (squares * level[:count]).sum(-1), explained(squares, shape[:count])

    def _scaled(
        self, layout: DayBins, factors: Float[np.ndarray, "rows grid"], columns: np.ndarray | slice
    ) -> Float[np.ndarray, "rows bins"]:
        cells = self.base.cells
        own = np.searchsorted(self.grid[1:-1], (cells[1:] + cells[:-1]) / 2)
        return layout.summed(self.base.shares[columns] * factors[:, own], cells)


def learn_profile(base: Base, history: History, days: Kinds) -> tuple[Profile, Regressors]:
    """Return the profile that is learned from the past days, and those days' regressors."""
    stocks, grid = history.stocks, history.layouts[0].edges
    levels, logs, ratios = _residuals(base, history)
    effects = level_effects(levels, days, history)
    ordinary = levels - (days.holds * effects.mean).sum(-1)
    surprise = surprises(ordinary) / TUNED.surprise_unit
    names, regressors = (*days.names, YESTERDAY), np.dstack([days.holds, surprise[:-1]])

    medians = learn_shape(logs, history.is_whole, names, regressors, history, TUNED.log_reach)
    traded = history.is_whole & ratios.any(-1)
    powers = np.where(ratios > 0, (ratios**TUNED.share_power - 1) / TUNED.share_power, 0)
    shares = learn_shape(powers, traded, names, regressors, history, TUNED.share_reach)
    weight = faded(1.0 * (traded & ~history.is_half_day), shares.half_life[: stocks.fitted])
    missed = _missed(ratios, _unpowered(shares.on(regressors)), weight)
    shares = shares._replace(recent=shares.recent + stocks.to_columns(missed))

    known = np.isfinite(ordinary)
    everyone = ordinary[known].mean() if known.any() else np.log(history.lot).mean()
    level = np.where(known.any(0), ordinary.sum(0, where=known) / known.sum(0).clip(1), everyone)
    profile = Profile(
        kinds=names,
        days_seen=stocks.to_columns((regressors * history.is_whole[..., None] != 0).sum(0)),
        base=base,
        grid=grid,
        shares=shares,
        medians=medians,
        level=stocks.to_columns(level),
        level_effects=Estimate(*(stocks.to_columns(np.pad(x, [(0, 0), (0, 1)])) for x in effects)),
        surprise=np.pad(surprise[-1], (0, len(stocks.nodes) - stocks.fitted)),
    )
    return profile, regressors


def activity(base: Base, history: History) -> Float[np.ndarray, "days stocks"]:
    """Return each whole day's log volume, by a measure that is robust to blocks and empty bins."""
    levels = np.full(history.layout.shape, np.nan)
    for layout, rows, stocks in history.by_layout():
        shares = base.on(layout)[stocks]
        roots = np.sqrt(history.volume[rows, stocks, : layout.bins] * shares).sum(1) / shares.sum(1)
        levels[rows, stocks] = 2 * np.log(np.where(roots > 0, roots, np.nan))
    return levels


def _residuals(base: Base, history: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare each whole day with the base, on the usual bins of an ordinary day.

    Return the day's mean log residual, its log residuals less that mean, and its shares as
    multiples of the base's. The last two are 0 in any bin that the day does not have.
    """
    grid, least = history.layouts[0].edges, history.least()
    levels = np.full(history.layout.shape, np.nan)
    logs, ratios = np.zeros((2, *levels.shape, len(grid) - 1))
    for layout, rows, stocks in history.by_layout():
        rows, stocks = (x[history.is_whole[rows, stocks]] for x in (rows, stocks))
        shares, volume = base.on(layout)[stocks], history.volume[rows, stocks, : layout.bins]
        own = np.log(np.maximum(volume, least[stocks, None]) / shares)
        levels[rows, stocks] = own.mean(1)
        logs[rows, stocks] = layout.spread(own - own.mean(1, keepdims=True), grid)
        total = volume.sum(1, keepdims=True) / shares.sum(1, keepdims=True)
        own = (volume / shares / total.clip(1e-300)).clip(1e-9) * (total > 0)
        ratios[rows, stocks] = layout.spread(own, grid)
    return levels, logs, ratios


def _missed(
    ratios: Float[np.ndarray, "days stocks bins"],
    fitted: Float[np.ndarray, "days stocks bins"],
    weight: Float[np.ndarray, "days stocks"],
) -> Float[np.ndarray, "stocks bins"]:
    """Return an offset that moves the fitted shares toward the plain mean of the past shares.

    The power transform understates block trades, which tend to recur at the same hours.
    """
    days = weight.sum(0)[:, None]
    actual, expected, scatter = (
        np.einsum("ds,dsb->sb", weight, x) / days.clip(1) + 1e-9
        for x in (ratios, fitted, (ratios - fitted) ** 2)
    )
    scatter = scatter.mean(1, keepdims=True)
    gaps = (
        (actual - expected)
        / expected ** (1 - TUNED.share_power)
        * scatter
        / (scatter + TUNED.put_back_variance)
    )
    for_all = to_bins(smooth_part(to_coordinates(gaps.mean(0))))
    for_all *= days.sum() / (days.sum() + TUNED.put_back_days)
    return for_all + (gaps - for_all) * days / (days + TUNED.put_back_days)


def _unpowered(offsets: np.ndarray) -> np.ndarray:
    return (1 + TUNED.share_power * offsets).clip(min=0.05) ** (1 / TUNED.share_power)
