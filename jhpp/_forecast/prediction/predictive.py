"""This module gives the distribution of the volumes in a day's remaining bins."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._forecast.filter.state_space import SystemMatrices
from jhpp._forecast.profile.auctions import AuctionForecast
from jhpp._forecast.stats.pooling import Estimate
from jhpp._forecast.tuning import TUNED

_SIMULATED_BINS = 2_000_000


class Variates(NamedTuple):
    """These are the random numbers of some simulated days. Every stock uses the same ones.

    Attributes:
        first, steps, noise: Standard normals, for the state now, its steps and each bin's noise.
        tails: Each day's factor, which makes its normal variates those of a multivariate t.
        halts: Uniform variates, which decide how long a halt lasts.
        auctions: Standard normals, for the auctions' noise.
    """

    first: Float[np.ndarray, "4 days"]
    steps: Float[np.ndarray, "bins 4 days"]
    noise: Float[np.ndarray, "bins days"]
    tails: Float[np.ndarray, " days"]
    halts: Float[np.ndarray, " days"]
    auctions: Float[np.ndarray, "2 days"]


def draw_variates(bins: int, dof: float, days: int, seed: int) -> Variates:
    rng, shapes = np.random.default_rng(seed), ([4], [bins, 4], [bins], [2])
    first, steps, noise, auctions = (rng.normal(size=(*shape, days)) for shape in shapes)
    tails = np.sqrt(dof / rng.chisquare(dof, days))
    return Variates(first, steps, noise, tails, rng.random(days), auctions)


@lru_cache(maxsize=4)
def kept_variates(bins: int, dof: float, days: int) -> Variates:
    """Return cached variates for this many days, or for fewer if the bins are very many."""
    return draw_variates(bins, dof, int(np.clip(_SIMULATED_BINS // max(bins, 1), 200, days)), 0)


class PredictiveDistribution(NamedTuple):
    """This is the distribution of one stock's remaining bins. Log volume is a skewed Student's t.

    Attributes:
        share: Each bin's expected share of the volume that is still to come.
        log_median: The log of each bin's median volume, given that the stock is not halted.
        variance: The filter's variance of each bin's log volume.
        widening: A factor on the scale, for the error in the filter's parameters.
        halted: The probability that a halt lasts into the bin.
        expected: Each bin's expected volume, in proportion to `share`.
        covariance: The covariance of the filter's current state.
        system: The filter's matrices for these bins.
        dof: The t distribution's degrees of freedom.
        least: The volume used for an empty bin: half a lot, or half the smallest past bin if less.
        largest: The largest volume of a past bin.
        level: The mean and variance of the whole day's log volume, less the profile's.
    """

    share: Float[np.ndarray, " bins"]
    log_median: Float[np.ndarray, " bins"]
    variance: Float[np.ndarray, " bins"]
    widening: float
    halted: Float[np.ndarray, " bins"]
    expected: Float[np.ndarray, " bins"]
    covariance: Float[np.ndarray, "4 4"]
    system: SystemMatrices
    dof: float
    least: float
    largest: float
    level: Estimate

    @property
    def scale(self) -> Float[np.ndarray, " bins"]:
        """Return the scale of the t distribution of each bin's log volume."""
        return self.widening * np.sqrt(self.variance)

    @property
    def median(self) -> Float[np.ndarray, " bins"]:
        """Return each bin's median volume, which is 0 if the bin is more likely empty than not."""
        volume = np.exp(self.log_median)
        is_empty = (self.halted > 0.5) | (volume < np.sqrt(2) * self.least)
        return np.where(is_empty, 0, self._possible(volume))

    def quantile(self, probability: float) -> Float[np.ndarray, " bins"]:
        """Return a quantile of each bin's volume, or 0 where it is under the smallest trade."""
        innovation = self._skewed(special.stdtrit(self.dof, probability))
        volume = self._bounded(self.log_median + self.scale * innovation)
        smallest = (2 if probability < 0.5 else np.sqrt(2)) * self.least
        is_empty = (self.halted > probability) | (volume < smallest)
        return np.where(is_empty, 0, self._possible(volume))

    def simulated(self, drawn: Variates) -> tuple[Float[np.ndarray, "days bins"], np.ndarray]:
        """Return joint draws of the volumes, and each draw's error in the level of these bins.

        Each bin has the marginal distribution of `quantile`. `drawn` may cover more bins than are
        left.
        """
        values, vectors = np.linalg.eigh(self.covariance)
        state = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T @ drawn.first
        count, (transition, process_noise, loadings, noise, _) = len(self.share), self.system
        errors, steps = np.empty(drawn.noise[:count].shape), np.sqrt(process_noise)[..., None]
        for at in range(count):
            errors[at] = loadings[at] @ state
            state *= transition[at, :, None]
            state += steps[at] * drawn.steps[at]
        level = errors.sum(0) / max(count, 1)
        own = noise + (1 - TUNED.together) * (self.variance - noise)
        errors = np.sqrt(TUNED.together) * errors + drawn.noise[:count] * np.sqrt(own)[:, None]
        symmetric = (errors * drawn.tails).T / np.sqrt(self.variance)
        volume = self._bounded(self.log_median + self.scale * self._skewed(symmetric))
        is_empty = np.less.outer(drawn.halts, self.halted, order="F")
        is_empty |= volume < np.sqrt(2) * self.least
        return np.where(is_empty, 0, self._possible(volume)), level

    def _possible(self, volume: np.ndarray) -> np.ndarray:
        """Floor volumes at the smallest trade, and round them if that is 1, as for counts."""
        smallest = 2 * self.least
        return np.maximum(volume.round() if smallest == 1 else volume, smallest)

    def _bounded(self, logs: np.ndarray) -> np.ndarray:
        """Return capped volumes from their logs.

        Without a cap, the heavy tails would allow any volume for a stock whose bins are mostly
        empty.
        """
        ceiling = np.maximum(
            np.log(TUNED.over_the_largest * self.largest),
            self.log_median + np.log(TUNED.over_the_median),
        )
        return np.exp(np.minimum(logs, ceiling.clip(max=700)))

    def _skewed(self, symmetric: Any) -> Any:
        """Apply the skew. This is the inverse of `state_space.unskewed`."""
        shifted = symmetric - np.sinh(skew := self.system.skew)
        return shifted * np.cosh(skew) + np.sqrt(1 + shifted**2) * np.sinh(skew)


class WithAuctions(NamedTuple):
    """This joins the distribution of the remaining bins to those of the remaining auctions.

    Attributes:
        opening, closing: The auctions' forecasts. One is None if the day lacks it, or if it is
            over.
        bins: The distribution of the continuous session's remaining bins.
        whole_day: The number of bins in that session, including the finished ones.
    """

    opening: AuctionForecast | None
    bins: PredictiveDistribution
    closing: AuctionForecast | None
    whole_day: int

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

    @property
    def expected(self) -> Float[np.ndarray, " bins"]:
        return self._joined(self.bins.expected, lambda auction: np.array(auction.expected))

    def sample(self, days: int, seed: int) -> Float[np.ndarray, "days bins"]:
        """Return joint draws of the volumes. An auction rises with the level of the other bins."""
        return self._simulated(draw_variates(len(self.bins.share), self.bins.dof, days, seed))

    def simulated(self, days: int = 4000) -> Float[np.ndarray, "days bins"]:
        """Return about this many draws, from random numbers that are drawn once for all stocks."""
        return self._simulated(kept_variates(len(self.bins.share), self.bins.dof, days))

    def _simulated(self, drawn: Variates) -> Float[np.ndarray, "days bins"]:
        (volume, level), noises = self.bins.simulated(drawn), iter(drawn.auctions)
        level = level * len(self.bins.share) / max(self.whole_day, 1)
        return self._joined(volume, lambda auction: auction.drawn(level, next(noises)))

    def _joined(
        self, between: np.ndarray, value: Callable[[AuctionForecast], np.ndarray]
    ) -> np.ndarray:
        first, last = ([value(x)[..., None]] if x else [] for x in (self.opening, self.closing))
        return np.concatenate([*first, between, *last], -1)
