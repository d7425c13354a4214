"""The distribution of the volumes in the bins that are left of a day."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._forecast.state_space import SystemMatrices

_SIMULATED_BINS = 2_000_000
_OVER_THE_LARGEST, _OVER_THE_MEDIAN = 3.0, np.log(10)


class PredictiveDistribution(NamedTuple):
    """The bins that are left of one stock's day. Log volume has a skewed Student's t.

    Attributes:
        share: Each bin's expected share of the volume that is still to come.
        log_median: The log of its median volume, unless it is halted.
        variance: The filter's variance of its log volume.
        widening: A factor on the scale, for the error in the filter's parameters.
        halted: The probability that a halt lasts into the bin.
        covariance: That of the filter's state now.
        system: The filter's matrices for these bins.
        dof, skew: The t distribution's degrees of freedom, and its sinh-arcsinh skew.
        least: The volume that stands for an empty bin: half the smallest that was seen.
        largest: The largest volume of a past bin.
    """

    share: Float[np.ndarray, " bins"]
    log_median: Float[np.ndarray, " bins"]
    variance: Float[np.ndarray, " bins"]
    widening: float
    halted: Float[np.ndarray, " bins"]
    covariance: Float[np.ndarray, "4 4"]
    system: SystemMatrices
    dof: float
    skew: float
    least: float
    largest: float

    @property
    def scale(self) -> Float[np.ndarray, " bins"]:
        """The scale of each bin's log volume."""
        return self.widening * np.sqrt(self.variance)

    @property
    def median(self) -> Float[np.ndarray, " bins"]:
        """Each bin's median volume, which is that of an empty bin if a halt is likely."""
        return np.where(self.halted > 0.5, self.least, np.exp(self.log_median))

    def quantile(self, probability: float) -> Float[np.ndarray, " bins"]:
        """Each bin's quantile of volume. One under the smallest trade counts as an empty bin."""
        innovation = self._skewed(special.stdtrit(self.dof, probability))
        volume = self._bounded(self.log_median + self.scale * innovation)
        is_empty = (self.halted > probability) | (volume < 2 * self.least)
        return np.where(
            is_empty, 0 if probability < 0.5 else np.minimum(volume, 2 * self.least), volume
        )

    def simulated(self) -> Float[np.ndarray, "days bins"]:
        """Simulated volumes, from a fixed seed. Each bin has the distribution of `quantile`."""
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
        symmetric = errors / np.sqrt(spread)
        logs = self.log_median + self.scale * self._skewed(symmetric)
        return np.where(rng.random((days, 1)) < self.halted, self.least, self._bounded(logs))

    def _bounded(self, logs: np.ndarray) -> np.ndarray:
        """Heavy tails in the log would allow any volume at all, where most bins are empty."""
        ceiling = np.maximum(
            np.log(_OVER_THE_LARGEST * self.largest), self.log_median + _OVER_THE_MEDIAN
        )
        return np.exp(np.minimum(logs, ceiling).clip(max=700))

    def _skewed(self, symmetric: Any) -> Any:
        """The inverse of `state_space.unskewed`."""
        return np.sinh(np.arcsinh(symmetric - np.sinh(self.skew)) + self.skew)
