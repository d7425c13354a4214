"""This module learns how a day's shape differs from the base curve, on ordinary and special days.

The base smooths over any feature that is one bin wide, weighs old and new days equally, and ignores
the calendar. Each bin therefore gets an offset, and an effect for each kind of day.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jhpp._forecast.past import kinds
from jhpp._forecast.past.history import History
from jhpp._forecast.profile.levels import scales_of
from jhpp._forecast.stats.fading import fade
from jhpp._forecast.stats.pooling import pool, to_bins, to_coordinates, variance_in_bins
from jhpp._forecast.stats.regression import explained, regress
from jhpp._forecast.tuning import TUNED

YESTERDAY = "after a busy day"
"""This is the only regressor that is not 0 or 1. It measures how far the previous day was above its
recent level."""

_SCALES = dict.fromkeys([*kinds.WEEKDAYS, *kinds.HOLIDAYS], TUNED.shape_weekday) | {
    kinds.WEEKEND: TUNED.weekend,
    YESTERDAY: TUNED.shape_yesterday,
    **dict.fromkeys(kinds.EXPIRIES, TUNED.shape_expiry),
}


class Shape(NamedTuple):
    """A shape holds offsets from the base curve, for the usual bins of an ordinary day.

    Attributes:
        ordinary: The offsets on a day of no special kind.
        recent: What the last week or so adds to the offsets.
        effects, variance: The posterior mean and variance of each regressor's effect.
        half_life: The number of days in which a past day's weight halves.
    """

    ordinary: Float[np.ndarray, "columns bins"]
    recent: Float[np.ndarray, "columns bins"]
    effects: Float[np.ndarray, "columns kinds bins"]
    variance: Float[np.ndarray, "columns kinds bins"]
    half_life: Float[np.ndarray, " columns"]

    def on(
        self, regressors: Float[np.ndarray, "days some kinds"]
    ) -> Float[np.ndarray, "days some bins"]:
        """Return the first columns' offsets on these days, without the `recent` part."""
        count = regressors.shape[1]
        return self.ordinary[:count] + explained(regressors, self.effects[:count])


def learn_shape(
    residual: Float[np.ndarray, "days stocks bins"],
    usable: Bool[np.ndarray, "days stocks"],
    names: tuple[str, ...],
    regressors: Float[np.ndarray, "days stocks kinds"],
    history: History,
    reach: float,
) -> Shape:
    """Learn a shape from each day's centred residuals, winsorized at `reach` mean deviations.

    Half days lack the middle bins, so they inform only the half-day effect, which is estimated
    last.
    """
    stocks, is_half = history.stocks, history.is_half_day & usable
    weight = 1.0 * (usable & ~is_half)
    scales = scales_of(names, _SCALES, TUNED.shape_special)
    effects, adjusted, noise = regress(residual, regressors, weight, stocks.branches, scales, reach)
    faded = fade(to_coordinates(adjusted), weight, noise, stocks.branches, TUNED.shape_ordinary)
    ordinary = to_bins(faded.lasting.mean)
    if len(rows := np.flatnonzero(is_half.any(1))):
        left = residual[rows] - ordinary - explained(regressors[rows], effects.mean)
        left, days = left * (residual[rows] != 0) * is_half[rows, :, None], is_half.sum(0)
        mean = to_coordinates(left.sum(0) / days.clip(1)[:, None])
        half = pool(
            mean,
            1.0 * days,
            len(rows),
            noise,
            stocks.branches,
            TUNED.shape_special._replace(scatter=1),
        )
        effects.mean[:, names.index(kinds.HALF_DAY)] += to_bins(half.mean)
        effects.variance[:, names.index(kinds.HALF_DAY)] += variance_in_bins(half.variance)
    parts = ordinary, to_bins(faded.recent), *effects, faded.half_life
    return Shape._make(map(stocks.to_columns, parts))
