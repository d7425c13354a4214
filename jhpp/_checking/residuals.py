"""This module computes time-rescaling residuals.

Under the model, a day's times are independent and uniform once they are mapped through its own
trade curve. This holds exactly when the curve is one posterior draw, since a draw and the data have
the same joint distribution as the truth and the data. The tests on the residuals therefore need no
correction for the fitting.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._data.events import Events, is_traded
from jhpp._posterior.posterior import KINDS, Posterior

_MAX_DAYS = 400
_ENDS = special.expit(np.linspace(-37, -7, 300))
_GRID = np.unique([*np.sin(np.linspace(0, np.pi / 2, 4097)) ** 2, *_ENDS, *(1 - _ENDS)])


class Residuals(NamedTuple):
    """This holds each day's gaps in rescaled time, transformed to be uniform under the model."""

    days: list[Float[np.ndarray, " _trades"]]

    @property
    def pooled(self) -> Float[np.ndarray, " trades"]:
        return np.concatenate(self.days)

    def spread(self) -> tuple[float, float]:
        """Return the share of the gaps under 0.1, and the Kolmogorov-Smirnov p-value."""
        from scipy import stats  # slow to import

        return float(np.mean(self.pooled < 0.1)), float(stats.kstest(self.pooled, "uniform").pvalue)

    def memory(self) -> tuple[float, float]:
        """Return the correlation of each gap with the next, and its p-value.

        A day's N gaps must fit within the day, which alone gives a correlation of about −3 / (4N).
        That bias is removed.
        """
        mean, variance = self.pooled.mean(), max(self.pooled.var(), 1e-300)
        days = [day - mean for day in self.days if len(day) > 1]
        products = [day[1:] * day[:-1] / variance for day in days]
        if not (pairs := sum(map(len, products))):
            return 0.0, 1.0
        correlation = sum((x + 0.75 / (len(x) + 1)).sum() for x in products) / pairs
        return float(correlation), float(2 * special.ndtr(-abs(correlation) * pairs**0.5))


def checked_days(events: Events, most: int) -> list[int]:
    """Return up to `most` evenly spread days, of those that have trades in this process."""
    days = np.flatnonzero(is_traded(events))
    return days[np.linspace(0, len(days) - 1, min(len(days), most)).round().astype(int)].tolist()


def residuals(rng: np.random.Generator, posterior: Posterior) -> Residuals:
    posterior = posterior.for_days
    chain, draw = rng.integers(posterior.shape)
    one = posterior.select([chain], [draw])
    days = checked_days(posterior.events, _MAX_DAYS)
    done = one.curves(_GRID, [posterior.tree.first_day + day for day in days])
    found = []
    for day, curve in zip(days, done[KINDS.index("trades"), 0, 0], strict=True):
        gaps = np.diff(np.interp(posterior.events.times[day], _GRID, curve), prepend=0)
        found.append(1 - (1 - gaps.clip(0, 1)) ** len(gaps))  # A gap is beta(1, N).
    return Residuals(found)
