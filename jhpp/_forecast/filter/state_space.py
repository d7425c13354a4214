"""This is the state-space model of log volume about its profile, and the filter for it.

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
    """These are the filter's unconstrained parameters. Those in `OWN` have a value for each stock.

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
        loading_first, loading_last: What the open and the close add to the loadings of the level
            and the transients.
        market: The weight of the other stocks' mean innovation in a stock's update.
        innovation_limit: The log of the bound on a standardised innovation's effect.
        tails: log(degrees of freedom − 2).
        skew, skew_by_rate: The sinh-arcsinh skew, and its slope in `Bins.rate`. A thin stock's
            quiet bins may be almost empty, and its busy ones seldom are.
        shift: The median's distance from the state's forecast, in units of the scale.
        gap_level, gap_slow, gap_fast: For each stock, what a unit of the opening gap's feature adds
            to the level and to each transient.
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
    skew_by_rate: Float[Array, "..."]
    shift: Float[Array, "..."]
    gap_level: Float[Array, "..."]
    gap_slow: Float[Array, "..."]
    gap_fast: Float[Array, "..."]


_MEAN, _DIAGONAL = np.eye(4, 1), np.eye(4)[..., None]

OWN = ("level_variance", "transient_variance", "noise_variance")
GAP_EFFECTS = ("gap_level", "gap_slow", "gap_fast")


class Bins(NamedTuple):
    """These are the covariates of each stock's bins. Short days are padded with bins of no length.

    Attributes:
        length: The bin's length in 26ths of an ordinary session, which are quarter hours in New
            York.
        rate: The log of the profile's rate of trading, less its mean.
        first, last: The share of the bin that lies in the first, and in the last, 26th of the day.
        extra_noise: A variance that is added for the uncertainty in a special day's shape, and for
            empty bins. Empty bins are all equal, and would otherwise drive the estimated noise to
            0.
        activity: How far the bin responds to the state. It is near 0 for a bin that is empty
            however busy the day, and 1 for most bins.
    """

    length: Float[Array, "*bins stocks"]
    rate: Float[Array, "*bins stocks"]
    first: Float[Array, "*bins stocks"]
    last: Float[Array, "*bins stocks"]
    extra_noise: Float[Array, "*bins stocks"]
    activity: Float[Array, "*bins stocks"]


class Day(NamedTuple):
    """This holds the filter's inputs for one day, or for a run of days.

    Attributes:
        bins: The covariates of each bin. In a run of days, the bins' axes are (day, bin).
        doubt: The variances that a break adds to the mean, and that the kind of day adds to the
            level.
        gap: The opening gap's centred feature, or 0, and its variance where it is unknown.
        residual: Each bin's log volume, less the profile's.
        seen: False for padding, missing and unfinished bins, and halts.
    """

    bins: Bins
    doubt: Float[Array, "*days stocks 2"]
    gap: Float[Array, "*days stocks 2"]
    residual: Float[Array, "*bins stocks"]
    seen: Bool[Array, "*bins stocks"]


class FilterState(NamedTuple):
    """This is the normal distribution of each stock's mean, level, and slow and fast transients."""

    mean: Float[Array, "*steps stocks 4"]
    covariance: Float[Array, "*steps stocks 4 4"]


class SystemMatrices(NamedTuple):
    """These are the state-space model's matrices in each bin. All are diagonal.

    Attributes:
        transition: The factor on each part of the state, from this bin to the next.
        process_noise: The variance that is then added to each part.
        loadings: The weight of each part in the bin's log volume.
        noise: The variance of the observation noise.
        skew: The skew of the innovation.
    """

    transition: Float[Array, "*bins_and_stocks 4"]
    process_noise: Float[Array, "*bins_and_stocks 4"]
    loadings: Float[Array, "*bins_and_stocks 4"]
    noise: Float[Array, "*bins_and_stocks"]
    skew: Float[Array, "*bins_and_stocks"]


class _Moments(NamedTuple):
    """This is a `FilterState` with the stocks on the last axis, for vectorisation."""

    mean: Float[Array, "*steps 4 stocks"]
    covariance: Float[Array, "*steps 4 4 stocks"]

    def as_state(self) -> FilterState:
        return FilterState(self.mean.mT, jnp.moveaxis(self.covariance, -1, -3))


def system(p: Parameters, bins: Bins) -> SystemMatrices:
    """Return the model's matrices for these parameters and bins."""
    *by_part, noise, skew = _system(p, bins)
    return SystemMatrices._make([*(x.mT for x in by_part), noise, skew])


def _system(p: Parameters, bins: Bins) -> tuple[Array, Array, Array, Array, Array]:
    """Return the fields of `SystemMatrices`, with the stocks on the last axis."""
    log_noise = p.noise_variance + p.noise_by_rate * bins.rate
    log_noise += p.noise_first * bins.first + p.noise_last * bins.last
    fading = [jnp.exp(-bins.length * jnp.exp(-x)) for x in (p.transient_memory, p.fast_memory)]
    transition = jnp.stack([jnp.ones_like(bins.length)] * 2 + fading, -2)
    by_rate = jnp.exp(p.transient_by_rate * bins.rate)[..., None, :]
    loading = bins.activity * (1 + p.loading_first * bins.first + p.loading_last * bins.last)
    return (
        transition,
        _variances(p) * (1 - transition**2) * by_rate,
        jnp.stack([bins.activity, loading, loading, loading], -2),
        jnp.exp(log_noise) / jnp.where(bins.length > 0, bins.length, 1) + bins.extra_noise,
        p.skew + p.skew_by_rate * bins.rate.clip(-1, 1),
    )


def unskewed(
    innovation: Float[Array, "*shape"], skew: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Remove an innovation's skew by a sinh-arcsinh map that fixes 0, which stays the median."""
    return innovation * jnp.cosh(skew) - (jnp.sqrt(1 + innovation**2) - 1) * jnp.sinh(skew)


def through_day(p: Parameters, state: FilterState, day: Day) -> FilterState:
    """Filter one day, and return the state at the start of each bin and at the close."""
    closing, (states, _) = _through_day(
        p, _Moments(state.mean.T, jnp.moveaxis(state.covariance, 0, -1)), day
    )
    return jax.tree.map(lambda x, last: jnp.vstack([x, last[None]]), states, closing).as_state()


def through_days(
    p: Parameters, variance: Float[Array | np.ndarray, " stocks"], days: Day
) -> tuple[FilterState, Float[Array, ""]]:
    """Return the state at the open after the last day, and the log likelihood of all the days.

    The state starts from its stationary distribution, with this `variance` for each stock's mean.
    """

    @jax.checkpoint  # A gradient then keeps the steps of one day at a time.
    def step(state: _Moments, day: Day) -> tuple[_Moments, Array]:
        closing, (_, log_likelihood) = _through_day(p, state, day)
        return _overnight(p, closing), log_likelihood.sum()

    spreads = _variances(p) + variance * _MEAN
    first = _Moments(jnp.zeros_like(spreads), spreads * _DIAGONAL)
    state, log_likelihood = jax.lax.scan(step, first, days)
    return state.as_state(), log_likelihood.sum()


def _through_day(
    p: Parameters, state: _Moments, day: Day
) -> tuple[_Moments, tuple[_Moments, Float[Array, " bins"]]]:
    """Return the state at the close, and each bin's starting state and log likelihood."""

    @jax.checkpoint
    def step(before: _Moments, row: tuple[Bins, Array, Array]) -> tuple[_Moments, tuple]:
        transition, process_noise, loadings, noise, skew = _system(p, row[0])
        after, log_likelihood = _update(p, before, loadings, noise, skew, row[1], row[2])
        return _predict(after, transition, process_noise), (before, log_likelihood)

    opening = _predict(state, jnp.ones((4, 1)), jnp.pad(day.doubt.T, [(0, 2), (0, 0)]))
    effects = _gap_effects(p)
    opening = _Moments(
        opening.mean + effects * day.gap[:, 0],
        opening.covariance + effects[:, None] * effects * day.gap[:, 1],
    )
    return jax.lax.scan(step, opening, (day.bins, day.residual, day.seen))


def _gap_effects(p: Parameters) -> Float[Array, "4 stocks"]:
    return jnp.stack([0 * p.gap_level, p.gap_level, p.gap_slow, p.gap_fast])


def _overnight(p: Parameters, state: _Moments) -> _Moments:
    """Return the state at the next open, given the state at the close."""
    level, transient = jax.nn.sigmoid(p.level_memory), jax.nn.sigmoid(p.transient_overnight)
    transition = jnp.stack([1, level, transient, 0])[:, None]  # type: ignore[list-item]
    process_noise = _variances(p) * (1 - transition**2) + jnp.exp(p.mean_drift) * _MEAN
    return _predict(state, transition, process_noise)


def _variances(p: Parameters) -> Float[Array, "4 stocks"]:
    """Return the stationary variance of each part of the state, with 0 for the stock's mean."""
    level, slow = jnp.exp(p.level_variance), jnp.exp(p.transient_variance)
    return jnp.stack([0 * level, level, slow, slow * jnp.exp(p.fast_variance)])


def _predict(
    state: _Moments, transition: Float[Array, "4 #stocks"], process_noise: Float[Array, "4 stocks"]
) -> _Moments:
    covariance = state.covariance * transition[:, None] * transition
    return _Moments(state.mean * transition, covariance + process_noise * _DIAGONAL)


def _update(
    p: Parameters,
    state: _Moments,
    loadings: Float[Array, "4 stocks"],
    noise: Float[Array, " stocks"],
    skew: Float[Array, " stocks"],
    residual: Float[Array, " stocks"],
    seen: Bool[Array, " stocks"],
) -> tuple[_Moments, Float[Array, ""]]:
    cross = (state.covariance * loadings[:, None]).sum(0)
    scale = jnp.sqrt((cross * loadings).sum(0) + noise)
    raw = jnp.where(seen, residual - (state.mean * loadings).sum(0), 0) / scale
    centred = raw - p.shift
    slope = jnp.cosh(skew) - centred / jnp.sqrt(1 + centred**2) * jnp.sinh(skew)
    log_density = stats.t.logpdf(unskewed(centred, skew), 2 + jnp.exp(p.tails))
    log_density += jnp.log(slope / scale)

    limited = raw / jnp.sqrt(1 + (raw / jnp.exp(p.innovation_limit)) ** 2)
    others = (limited.sum() - limited) / (seen.sum() - seen + 1)
    gain = cross / scale * seen
    mean = state.mean + gain * (limited + p.market * others)
    covariance = state.covariance - gain[:, None] * gain
    return _Moments(mean, covariance), jnp.where(seen, log_density, 0).sum()
