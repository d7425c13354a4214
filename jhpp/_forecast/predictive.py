"""The distribution of the volumes in the bins that are left of a day."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._forecast.state_space import SystemMatrices

_SIMULATED_BINS = 2_000_000
_OVER_THE_LARGEST, _OVER_THE_MEDIAN = 3.0, np.log(10)


class PredictiveDistribution(NamedTuple):
    """The bins that are left of one stock's day."""

    share: Float[np.ndarray, " bins"]
    log_median: Float[np.ndarray, " bins"]
    variance: Float[np.ndarray, " bins"]  # of the log, by the filter
    widening: float
    halted: Float[np.ndarray, " bins"]  # the chance
    covariance: Float[np.ndarray, "4 4"]  # of the state now
    system: SystemMatrices
    dof: float
    skew: float
    least: float
    largest: float  # of the past bins

    @property
    def scale(self) -> Float[np.ndarray, " bins"]:
        return self.widening * np.sqrt(self.variance)

    @property
    def median(self) -> Float[np.ndarray, " bins"]:
        return np.where(self.halted > 0.5, self.least, np.exp(self.log_median))

    def quantile(self, chance: float) -> Float[np.ndarray, " bins"]:
        """What is under the least trade is an empty bin."""
        innovation = self._skewed(special.stdtrit(self.dof, chance))
        volume = self._bounded(self.log_median + self.scale * innovation)
        is_empty = (self.halted > chance) | (volume < 2 * self.least)
        return np.where(is_empty, 0 if chance < 0.5 else np.minimum(volume, 2 * self.least), volume)

    def simulated(self) -> Float[np.ndarray, "days bins"]:
        """Whole days, always the same ones. Each bin has the distribution of `quantile`."""
        rng, bins = np.random.default_rng(0), len(self.share)
        days = int(np.clip(_SIMULATED_BINS // bins, 200, 4000))
        state = rng.multivariate_normal(np.zeros(4), self.covariance, days, check_valid="ignore")
        errors = rng.normal(size=(days, bins)) * np.sqrt(self.system.noise)
        for at, (transition, process_noise, loadings, _) in enumerate(
            zip(*self.system, strict=True)
        ):
            errors[:, at] += state @ loadings
            state = transition * state + np.sqrt(process_noise) * rng.normal(size=state.shape)
        spread = self.variance * rng.chisquare(self.dof, (days, bins)) / self.dof
        even = errors / np.sqrt(spread)
        logs = self.log_median + self.scale * self._skewed(even)
        return np.where(rng.random((days, 1)) < self.halted, self.least, self._bounded(logs))

    def _bounded(self, logs: np.ndarray) -> np.ndarray:
        """Heavy tails in the log would allow any volume at all, where most bins are empty."""
        most = np.maximum(
            np.log(_OVER_THE_LARGEST * self.largest), self.log_median + _OVER_THE_MEDIAN
        )
        return np.exp(np.minimum(logs, most).clip(max=700))

    def _skewed(self, even: Any) -> Any:
        """The inverse of `dynamics.unskewed`."""
        return np.sinh(np.arcsinh(even - np.sinh(self.skew)) + self.skew)
