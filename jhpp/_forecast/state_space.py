"""How log volume moves about its profile, and a filter that follows it.

    log volume in a bin = profile + the stock's mean + the day's level + two transients + noise

The mean drifts over months, and the level persists for days. The transients are AR(1) terms that
fade in hours and in minutes. The filter is Kalman's with two changes: a large innovation moves the
state less than in proportion, and the other stocks' mean innovation moves it too. Innovations have
a skewed Student's t distribution.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Array, Bool, Float


class Parameters(NamedTuple):
    """The filter's parameters, all unconstrained. Those in `OWN` have a value for each stock.

    Attributes:
        level_variance, transient_variance: The log variances of the level and the slow transient.
        noise_variance: The log variance of the noise, in a bin of unit length.
        fast_variance: The log of the fast transient's variance over the slow one's.
        mean_drift: The log variance of a night's change in the stock's mean.
        level_memory: The logit of the level's autocorrelation from one day to the next.
        transient_memory, fast_memory: The logs of the transients' lifetimes, in `Bins.length`.
        transient_by_rate: The slope of the transients' log process noise in `Bins.rate`.
        transient_overnight: The logit of the share of the slow transient that outlasts a night.
        noise_by_rate: The slope of the noise's log variance in `Bins.rate`.
        noise_first, noise_last: What the open and the close add to that log variance.
        loading_first, loading_last: What they add to the loadings of the level and the transients.
        market: The weight of the other stocks' mean innovation in a stock's update.
        innovation_limit: The log of the bound on a standardised innovation's effect.
        tails: log(degrees of freedom − 2).
        skew: The sinh-arcsinh skew.
        shift: The median's distance from the state's forecast, in units of the scale.
    """

    level_variance: Float[Array, "..."]
    transient_variance: Float[Array, "..."]
    noise_variance: Float[Array, "..."]
    fast_variance: Float[Array, "..."]
    mean_drift: Float[Array, "..."]
    level_memory: Float[Array, "..."]
    transient_memory: Float[Array, "..."]
    fast_memory: Float[Array, "..."]
    transient_by_rate: Float[Array, "..."]
    transient_overnight: Float[Array, "..."]
    noise_by_rate: Float[Array, "..."]
    noise_first: Float[Array, "..."]
    noise_last: Float[Array, "..."]
    loading_first: Float[Array, "..."]
    loading_last: Float[Array, "..."]
    market: Float[Array, "..."]
    innovation_limit: Float[Array, "..."]
    tails: Float[Array, "..."]
    skew: Float[Array, "..."]
    shift: Float[Array, "..."]


_MEAN = np.eye(4)[0]

OWN = ("level_variance", "transient_variance", "noise_variance")


class Bins(NamedTuple):
    """A day's bins, for each stock. Days of fewer bins are padded with bins of no length.

    Attributes:
        length: In 26ths of an ordinary session, which are quarter hours in New York.
        rate: The log of the profile's rate of trading, less its mean.
        first, last: How much of the first and the last 26th of the day the bin is.
        extra_noise: A variance that is added for the doubt about a special day's shape, and for
            empty bins. Those are all alike, and would otherwise make the noise seem to be none.
        activity: From 0 for a bin that is empty however busy the day, to 1 for most.
    """

    length: Float[Array, "*days bins stocks"]
    rate: Float[Array, "*days bins stocks"]
    first: Float[Array, "*days bins stocks"]
    last: Float[Array, "*days bins stocks"]
    extra_noise: Float[Array, "*days bins stocks"]
    activity: Float[Array, "*days bins stocks"]


class Day(NamedTuple):
    """What the filter reads of a day.

    Attributes:
        bins: The covariates of each bin.
        doubt: The variance that a break adds to the mean, and the kind of day to the level.
        residual: Each bin's log volume, less the profile's.
        seen: False for padding, missing and unfinished bins, and halts.
    """

    bins: Bins
    doubt: Float[Array, "*days stocks 2"]
    residual: Float[Array, "*days bins stocks"]
    seen: Bool[Array, "*days bins stocks"]


class FilterState(NamedTuple):
    """The normal distribution of each stock's mean, level, slow transient and fast transient."""

    mean: Float[Array, "*steps stocks 4"]
    covariance: Float[Array, "*steps stocks 4 4"]


class SystemMatrices(NamedTuple):
    """The state-space model in each bin. Its matrices are diagonal.

    Attributes:
        transition: The factor on each part of the state, from this bin to the next.
        process_noise: The variance that is then added to it.
        loadings: The weight of each part in the bin's log volume.
        noise: The variance of the observation noise.
    """

    transition: Float[Array, "*bins_and_stocks 4"]
    process_noise: Float[Array, "*bins_and_stocks 4"]
    loadings: Float[Array, "*bins_and_stocks 4"]
    noise: Float[Array, "*bins_and_stocks"]


def system(p: Parameters, bins: Bins) -> SystemMatrices:
    """The matrices that the parameters give to these bins."""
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
        loadings=bins.activity[..., None] * (1 + loading[..., None] * (1 - _MEAN)),
        noise=jnp.exp(log_noise) / jnp.where(bins.length > 0, bins.length, 1) + bins.extra_noise,
    )


def unskewed(innovation: Float[Array, "*shape"], skew: Float[Array, ""]) -> Float[Array, "*shape"]:
    """A sinh-arcsinh map that keeps 0, which so stays the median."""
    return innovation * jnp.cosh(skew) - (jnp.sqrt(1 + innovation**2) - 1) * jnp.sinh(skew)


def overnight(p: Parameters, state: FilterState) -> FilterState:
    """The state at the next open, from that at the close."""
    level, transient = jax.nn.sigmoid(p.level_memory), jax.nn.sigmoid(p.transient_overnight)
    transition = jnp.stack([1, level, transient, 0])  # type: ignore[list-item]
    process_noise = _variances(p) * (1 - transition**2) + jnp.exp(p.mean_drift) * _MEAN
    return _predict(state, transition, process_noise)


def through_day(
    p: Parameters, state: FilterState, day: Day
) -> tuple[FilterState, tuple[FilterState, Float[Array, " bins"]]]:
    """The state at the close; and for each bin, the state as it starts and its log likelihood."""

    def step(
        before: FilterState, row: tuple[SystemMatrices, Array, Array]
    ) -> tuple[FilterState, tuple[FilterState, Array]]:
        after, log_likelihood = _update(p, before, *row)
        return _predict(after, row[0].transition, row[0].process_noise), (before, log_likelihood)

    opening = _predict(state, jnp.ones(4), jnp.pad(day.doubt, [(0, 0), (0, 2)]))
    return jax.lax.scan(step, opening, (system(p, day.bins), day.residual, day.seen))


def through_days(
    p: Parameters, state: FilterState, days: Day
) -> tuple[FilterState, Float[Array, ""]]:
    """The state at the open after the last day, and the log likelihood of all the days."""

    def step(state: FilterState, day: Day) -> tuple[FilterState, Array]:
        closing, (_, log_likelihood) = through_day(p, state, day)
        return overnight(p, closing), log_likelihood.sum()

    state, log_likelihood = jax.lax.scan(step, state, days)
    return state, log_likelihood.sum()


def initial_state(p: Parameters, variance: Float[Array | np.ndarray, " stocks"]) -> FilterState:
    """The stationary distribution, with this prior variance of each stock's mean."""
    spreads = _variances(p) + jnp.outer(variance, _MEAN)
    return FilterState(jnp.zeros_like(spreads), spreads[..., None] * jnp.eye(4))


def _variances(p: Parameters) -> Float[Array, "stocks 4"]:
    """Of the parts of the state, in the long run. A stock's mean has none."""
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
