"""How log volume moves about its profile, and a filter that follows it.

    log volume in a bin = profile + the stock's mean + the day's level + two bursts + noise

The level persists from day to day, and bursts fade in hours or minutes. The filter is Kalman's with
two changes: a large surprise moves the state less than in proportion, and the other stocks' mean
surprise moves it too. Surprises have a skewed Student's t distribution.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Array, Bool, Float


class Parameters(NamedTuple):
    """All are unbounded, so variances are logs. Those in `OWN` have a value for each stock."""

    level_variance: Float[Array, "..."]
    transient_variance: Float[Array, "..."]
    noise_variance: Float[Array, "..."]
    fast_variance: Float[Array, "..."]  # less the slow burst's
    level_memory: Float[Array, "..."]  # the logit of what a night leaves of it
    transient_memory: Float[Array, "..."]  # the log of its lifetime, in units of `Bins.length`
    fast_memory: Float[Array, "..."]
    transient_by_rate: Float[Array, "..."]
    transient_overnight: Float[Array, "..."]  # the logit of what a night leaves of it
    noise_by_rate: Float[Array, "..."]
    noise_first: Float[Array, "..."]
    noise_last: Float[Array, "..."]
    loading_first: Float[Array, "..."]
    loading_last: Float[Array, "..."]
    market: Float[Array, "..."]
    innovation_limit: Float[Array, "..."]
    tails: Float[Array, "..."]  # log(degrees of freedom − 2)
    skew: Float[Array, "..."]
    shift: Float[Array, "..."]  # of the median from the state's forecast, in units of the scale


_MEAN = np.eye(4)[0]

OWN = ("level_variance", "transient_variance", "noise_variance")


class Bins(NamedTuple):
    """A day's bins, for each stock. Days of fewer bins are padded with bins of no length.

    Attributes:
        length: In 26ths of an ordinary session, which are quarter hours in New York.
        rate: The log of the profile's rate of trading, less its mean.
        first, last: How much of the first and the last 26th of the day the bin is.
        least_noise: A variance that is always added. Empty bins are all alike, and where they are
            many they would otherwise make the noise seem to be none.
    """

    length: Float[Array, "*days bins stocks"]
    rate: Float[Array, "*days bins stocks"]
    first: Float[Array, "*days bins stocks"]
    last: Float[Array, "*days bins stocks"]
    least_noise: Float[Array, "*days bins stocks"]


class FilterState(NamedTuple):
    """About each stock's mean, level, slow burst and fast burst."""

    mean: Float[Array, "*steps stocks 4"]
    covariance: Float[Array, "*steps stocks 4 4"]


class SystemMatrices(NamedTuple):
    """What the parameters make of each bin."""

    transition: Float[Array, "bins stocks 4"]  # what is left of each part of the state after it
    process_noise: Float[Array, "bins stocks 4"]  # the variance that is added to it then
    loadings: Float[Array, "bins stocks 4"]
    noise: Float[Array, "bins stocks"]


def system(p: Parameters, bins: Bins) -> SystemMatrices:
    log_noise = p.noise_variance + p.noise_by_rate * bins.rate
    log_noise += p.noise_first * bins.first + p.noise_last * bins.last
    speeds = jnp.stack([0, 0, jnp.exp(-p.transient_memory), jnp.exp(-p.fast_memory)])  # type: ignore[list-item]
    transition = jnp.exp(-bins.length[..., None] * speeds)
    loading = p.loading_first * bins.first + p.loading_last * bins.last
    return SystemMatrices(
        transition=transition,
        process_noise=_variances(p)
        * (1 - transition**2)
        * jnp.exp(p.transient_by_rate * bins.rate)[..., None],
        loadings=1 + loading[..., None] * (1 - _MEAN),
        noise=jnp.exp(log_noise) / jnp.where(bins.length > 0, bins.length, 1) + bins.least_noise,
    )


def unskewed(innovation: Float[Array, "*shape"], skew: Float[Array, ""]) -> Float[Array, "*shape"]:
    """A sinh-arcsinh map that keeps 0, which so stays the median."""
    return innovation * jnp.cosh(skew) - (jnp.sqrt(1 + innovation**2) - 1) * jnp.sinh(skew)


def overnight(p: Parameters, state: FilterState) -> FilterState:
    level, transient = jax.nn.sigmoid(p.level_memory), jax.nn.sigmoid(p.transient_overnight)
    transition = jnp.stack([1, level, transient, 0])  # type: ignore[list-item]
    return _predict(state, transition, _variances(p) * (1 - transition**2))


def through_day(
    p: Parameters,
    state: FilterState,
    bins: Bins,
    residual: Float[Array, "bins stocks"],
    seen: Bool[Array, "bins stocks"],
) -> tuple[FilterState, tuple[FilterState, Float[Array, " bins"]]]:
    """The belief at the close; and for each bin, the belief as it starts and its log likelihood."""

    def step(
        before: FilterState, row: tuple[SystemMatrices, Array, Array]
    ) -> tuple[FilterState, tuple[FilterState, Array]]:
        after, log_likelihood = _update(p, before, *row)
        return _predict(after, row[0].transition, row[0].process_noise), (before, log_likelihood)

    return jax.lax.scan(step, state, (system(p, bins), residual, seen))


def through_days(
    p: Parameters,
    state: FilterState,
    bins: Bins,
    residual: Float[Array, "days bins stocks"],
    seen: Bool[Array, "days bins stocks"],
) -> tuple[FilterState, Float[Array, ""]]:
    """The belief at the next open, and the log likelihood."""

    def step(state: FilterState, day: tuple[Bins, Array, Array]) -> tuple[FilterState, Array]:
        closing, (_, log_likelihood) = through_day(p, state, *day)
        return overnight(p, closing), log_likelihood.sum()

    state, log_likelihood = jax.lax.scan(step, state, (bins, residual, seen))
    return state, log_likelihood.sum()


def initial_state(
    p: Parameters, mean: Float[Array, " stocks"], variance: Float[Array, " stocks"]
) -> FilterState:
    spreads = _variances(p) + variance[:, None] * _MEAN
    return FilterState(mean[:, None] * _MEAN, spreads[..., None] * jnp.eye(4))


def _variances(p: Parameters) -> Float[Array, "stocks 4"]:
    """Of the parts of the state, in the long run. A stock's mean does not move."""
    level, slow = jnp.exp(p.level_variance), jnp.exp(p.transient_variance)
    return jnp.stack([0 * level, level, slow, slow * jnp.exp(p.fast_variance)], -1)


def _predict(
    state: FilterState,
    transition: Float[Array, "*stocks 4"],
    process_noise: Float[Array, "stocks 4"],
) -> FilterState:
    covariance = state.covariance * transition[..., :, None] * transition[..., None, :]
    return FilterState(state.mean * transition, covariance + process_noise[..., None] * jnp.eye(4))


def _update(
    p: Parameters,
    state: FilterState,
    own: SystemMatrices,
    residual: Float[Array, " stocks"],
    seen: Bool[Array, " stocks"],
) -> tuple[FilterState, Float[Array, ""]]:
    loadings = own.loadings
    cross = (state.covariance * loadings[:, None, :]).sum(-1)
    scale = jnp.sqrt((cross * loadings).sum(-1) + own.noise)
    raw = jnp.where(seen, residual - (state.mean * loadings).sum(-1), 0) / scale
    centred = raw - p.shift
    slope = jnp.cosh(p.skew) - centred / jnp.sqrt(1 + centred**2) * jnp.sinh(p.skew)
    log_density = stats.t.logpdf(unskewed(centred, p.skew), 2 + jnp.exp(p.tails))
    log_density += jnp.log(slope / scale)

    limited = raw / jnp.sqrt(1 + (raw / jnp.exp(p.innovation_limit)) ** 2)
    others = (limited.sum() - limited) / (seen.sum() - seen + 1)
    gain = cross / scale[:, None] * seen[:, None]
    mean = state.mean + gain * (limited + p.market * others)[:, None]
    covariance = state.covariance - gain[:, :, None] * gain[:, None, :]
    return FilterState(mean, covariance), jnp.where(seen, log_density, 0).sum()
