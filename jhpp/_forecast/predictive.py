"""The distribution of the volumes in the bins that are left of a day."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._forecast.auctions import AuctionForecast
from jhpp._forecast.pooling import Estimate
from jhpp._forecast.state_space import SystemMatrices

_SIMULATED_BINS = 2_000_000
_OVER_THE_LARGEST, _OVER_THE_MEDIAN = 3.0, np.log(10)


class _Variates(NamedTuple):
    """The random numbers of the simulated days. Every stock takes the same ones.

    Attributes:
        first, steps, noise: Standard normals, for the state now, its steps and each bin's noise.
        tails: The factors that make a normal variate one of Student's t.
        halts: Uniforms.
    """

    first: Float[np.ndarray, "4 days"]
    steps: Float[np.ndarray, "bins 4 days"]
    noise: Float[np.ndarray, "bins days"]
    tails: Float[np.ndarray, "bins days"]
    halts: Float[np.ndarray, " days"]


@lru_cache(maxsize=1)
def _standard_variates(bins: int, dof: float) -> _Variates:
    rng, days = np.random.default_rng(0), int(np.clip(_SIMULATED_BINS // max(bins, 1), 200, 4000))
    first, steps, noise = (rng.normal(size=(*shape, days)) for shape in ([4], [bins, 4], [bins]))
    tails = np.sqrt(dof / rng.chisquare(dof, (bins, days)))
    return _Variates(first, steps, noise, tails, rng.random(days))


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
        level: The mean and variance of the whole day's log volume, less the profile's.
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
    level: Estimate

    @property
    def scale(self) -> Float[np.ndarray, " bins"]:
        """The scale of each bin's log volume."""
        return self.widening * np.sqrt(self.variance)

    @property
    def median(self) -> Float[np.ndarray, " bins"]:
        """Each bin's median volume, which is 0 where it is more likely empty than not."""
        volume = np.exp(self.log_median)
        is_empty = (self.halted > 0.5) | (volume < np.sqrt(2) * self.least)
        return np.where(is_empty, 0, self._possible(volume))

    def quantile(self, probability: float) -> Float[np.ndarray, " bins"]:
        """Each bin's quantile of volume. One under the smallest trade counts as an empty bin."""
        innovation = self._skewed(special.stdtrit(self.dof, probability))
        volume = self._bounded(self.log_median + self.scale * innovation)
        smallest = (2 if probability < 0.5 else np.sqrt(2)) * self.least
        is_empty = (self.halted > probability) | (volume < smallest)
        return np.where(is_empty, 0, self._possible(volume))

    def simulated(self) -> Float[np.ndarray, "days bins"]:
        """Simulated volumes, from a fixed seed. Each bin has the distribution of `quantile`."""
        drawn = _standard_variates(len(self.share), self.dof)
        values, vectors = np.linalg.eigh(self.covariance)
        state = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T @ drawn.first
        errors = drawn.noise * np.sqrt(self.system.noise)[:, None]
        for at, (transition, process_noise, loadings, _) in enumerate(
            zip(*self.system, strict=True)
        ):
            errors[at] += loadings @ state
            state *= transition[:, None]
            state += np.sqrt(process_noise)[:, None] * drawn.steps[at]
        symmetric = (errors * drawn.tails).T / np.sqrt(self.variance)
        volume = self._bounded(self.log_median + self.scale * self._skewed(symmetric))
        volume[np.less.outer(drawn.halts, self.halted, order="F")] = self.least
        return volume

    def _possible(self, volume: np.ndarray) -> np.ndarray:
        """No less than the smallest trade, and where that is 1, as in counts, a whole number."""
        smallest = 2 * self.least
        return np.maximum(volume.round() if smallest == 1 else volume, smallest)

    def _bounded(self, logs: np.ndarray) -> np.ndarray:
        """Heavy tails in the log would allow any volume at all, where most bins are empty."""
        ceiling = np.maximum(
            np.log(_OVER_THE_LARGEST * self.largest), self.log_median + _OVER_THE_MEDIAN
        )
        return np.exp(np.minimum(logs, ceiling.clip(max=700)))

    def _skewed(self, symmetric: Any) -> Any:
        """The inverse of `state_space.unskewed`."""
        shifted = symmetric - np.sinh(self.skew)
        return shifted * np.cosh(self.skew) + np.sqrt(1 + shifted**2) * np.sinh(self.skew)


class WithAuctions(NamedTuple):
    """The bins that are left, between the auctions that are. It is read as the bins alone are.

    Attributes:
        opening, closing: None if the day has no such auction, or if it is over.
        bins: The continuous session's.
    """

    opening: AuctionForecast | None
    bins: PredictiveDistribution
    closing: AuctionForecast | None

    @property
    def share(self) -> Float[np.ndarray, " bins"]:
        if self.opening is self.closing is None:
            return self.bins.share
        between = self.bins.share * np.exp(self.bins.log_median).sum()
        weights = self._joined(between, lambda auction: np.array(auction.weight + 1e-300))
        return weights / weights.sum()

    @property
    def median(self) -> Float[np.ndarray, " bins"]:
        return self._joined(self.bins.median, lambda auction: auction.quantile(0.5))

    def quantile(self, probability: float) -> Float[np.ndarray, " bins"]:
        between = self.bins.quantile(probability)
        return self._joined(between, lambda auction: auction.quantile(probability))

    def simulated(self) -> Float[np.ndarray, "days bins"]:
        """The auctions are drawn independently of the other bins, so their shares err wide."""
        days, rng = self.bins.simulated(), np.random.default_rng(1)
        return self._joined(days, lambda auction: auction.quantile(rng.random(len(days))) + 1e-300)

    def _joined(
        self, between: np.ndarray, value: Callable[[AuctionForecast], np.ndarray]
    ) -> np.ndarray:
        first, last = ([value(x)[..., None]] if x else [] for x in (self.opening, self.closing))
        return np.concatenate([*first, between, *last], -1)
