"""Time-rescaling residuals.

Under the model, a day's times, put through its own trade curve, are independent and uniform. With
one posterior draw as the curve that is exact, since a draw and the data have the joint distribution
that the truth and the data have. So the tests on them need no correction for the fitting.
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
    """Each day's gaps in rescaled time, on a scale where the model makes them uniform."""

    days: list[Float[np.ndarray, " _trades"]]

    @property
    def pooled(self) -> Float[np.ndarray, " trades"]:
        return np.concatenate(self.days)

    def spread(self) -> tuple[float, float]:
        """The share that are among the shortest tenth, and Kolmogorov and Smirnov's p-value."""
        from scipy import stats  # slow to import

        return float(np.mean(self.pooled < 0.1)), float(stats.kstest(self.pooled, "uniform").pvalue)

    def memory(self) -> tuple[float, float]:
        """The correlation of each with the next, and its p-value.

        A day's gaps share its length, which alone would give about −3 / 4N.
        """
        mean, variance = self.pooled.mean(), max(self.pooled.var(), 1e-300)
        days = [day - mean for day in self.days if len(day) > 1]
        products = [day[1:] * day[:-1] / variance for day in days]
        if not (pairs := sum(map(len, products))):
            return 0.0, 1.0
        correlation = sum((x + 0.75 / (len(x) + 1)).sum() for x in products) / pairs
        return float(correlation), float(2 * special.ndtr(-abs(correlation) * pairs**0.5))


def checked_days(events: Events, most: int) -> list[int]:
    """The days whose trades are here, or an even spread of them."""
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
