"""This module gives a dish's conditional density, given its sufficient statistics.

The steps work in the coordinates logit(α / (α + β)), log(α + β), log rτ and log r, which are nearly
uncorrelated. The map from log θ to them has Jacobian 1. Only log r needs the histogram of sizes. If
the base measure H puts a floor on α + β, a step moves the log of the part above the floor, which is
unbounded.

A step's scale is a rough posterior standard deviation. It must not depend on a coordinate that the
step moves, so it is built from the sufficient statistics.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._jaxext.loops import batches, fori
from jhpp._jaxext.special import largest_log, softplus
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.gibbs.base_measure import add_floor
from jhpp._poisson.kernels.gibbs.statistics import Times
from jhpp._poisson.model.densities import divergence, log_beta_peak, log_binomial
from jhpp._poisson.model.theta import SIZES, TIMES, Theta

_SHARPEST_GUESS = 1e5  # A larger guess at α + β would make steps too short to reach the mode.

COLUMNS = 64
"""A CPU sums over this many distinct sizes at a time.

Any larger padded number of sizes is a multiple of it.
"""


class Base(NamedTuple):
    """This holds the shapes and rates of the base measure H's gammas, and its floor on α + β."""

    shapes: Float[Array, " parameters"]
    rates: Float[Array, " parameters"]
    min_sharpness: Float[Array, ""]


class Coordinates(NamedTuple):
    """This holds logit(α / (α + β)), log(α + β), log rτ and log r. The last two need sizes."""

    logit_mean: Any
    log_precision: Any
    log_mean_size: Any = None
    log_r: Any = None

    @property
    def has_sizes(self) -> bool:
        return self.log_r is not None


def to_mean_precision(log_theta: Float[Array, "parameters ..."]) -> Float[Array, "parameters ..."]:
    """Convert log θ to an array with one row for each field of `Coordinates`."""
    logs = Theta(*log_theta)
    times = [logs.alpha - logs.beta, logs.alpha + softplus(logs.beta - logs.alpha)]
    return jnp.stack([*times, logs.r + logs.tau, logs.r] if logs.has_sizes else times)


def from_mean_precision(rows: Float[Array, "parameters ..."]) -> Float[Array, "parameters ..."]:
    """Convert an array with one row for each field of `Coordinates` back to log θ."""
    x = Coordinates(*rows)
    times = [x.log_precision - softplus(-x.logit_mean), x.log_precision - softplus(x.logit_mean)]
    return jnp.stack([*times, x.log_r, x.log_mean_size - x.log_r] if x.has_sizes else times)


def _log_prior(logs: Theta, base: Base, which: slice) -> Float[Array, "..."]:
    terms = zip(logs[which], base.shapes[which], base.rates[which], strict=True)
    return sum(jnp.where(x < largest_log(), a * x - b * jnp.exp(x), -jnp.inf) for x, a, b in terms)  # type: ignore[return-value]


def log_likelihood_of_times(
    logit_mean: Float[Array, "..."], log_precision: Float[Array, "..."], times: Times
) -> Float[Array, "..."]:
    """Return a dish's log density of the logits of some trades' times. The arguments broadcast."""
    logs = jnp.stack([*from_mean_precision(jnp.stack([logit_mean, log_precision])), log_precision])
    distance = divergence(logit_mean, times.centre) + times.spread
    return times.n * (log_beta_peak(logs) - jnp.exp(log_precision) * distance)


def log_density_of_times(
    x: Float[Array, "2 *dishes"], times: Times, base: Base
) -> Float[Array, "*dishes"]:
    """Return the log conditional density of the first two `Coordinates`, up to a constant.

    Here the second coordinate is the log of the part of α + β that is above H's floor.
    """
    prior = _log_prior(Theta(*from_mean_precision(x)), base, TIMES)
    return prior + log_likelihood_of_times(x[0], add_floor(x[1], base.min_sharpness), times)


def log_density_of_sizes(
    log_mean: Float[Array, "*dishes"],
    log_r: Float[Array, "*dishes"],
    n: Float[Array, "*dishes"],
    lots: Float[Array, "*dishes"],
    base: Base,
) -> Float[Array, "*dishes"]:
    """Return the log conditional density of log rτ and log r, without `sum_log_binomials`.

    The dish has `n` trades, and `lots` is their Σ(q − 1).
    """
    log_tau = log_mean - log_r
    prior = _log_prior(Theta(None, None, log_r, log_tau), base, SIZES)
    return prior - lots * softplus(-log_tau) - n * jnp.exp(log_r) * softplus(log_tau)


def _sum_columns(term: Callable, histogram: Array, sizes: Array, columns: Array) -> Array:
    if len(sizes) <= COLUMNS or is_vectorized():
        return (histogram * term(sizes)).sum(-1)

    def add(index: Array, total: Array) -> Array:
        counts, values = (
            lax.dynamic_slice_in_dim(x, index * COLUMNS, COLUMNS, -1) for x in (histogram, sizes)
        )
        return total + counts * term(values)

    return fori(batches(columns, COLUMNS), add, jnp.zeros((*histogram.shape[:-1], COLUMNS))).sum(-1)


@jax.custom_jvp
def sum_log_binomials(
    log_r: Float[Array, "*dishes"],
    histogram: Float[Array, "*dishes sizes"],
    sizes: Float[Array, " sizes"],
    columns: Int[Array, ""],
) -> Float[Array, "*dishes"]:
    """Return the sum of log Γ(r + q − 1) − log Γ(r) over a dish's trades, up to a constant.

    Only the first `columns` entries of the histogram may be above 0.
    """
    term = partial(log_binomial, log_r[..., None], whole=False)
    return _sum_columns(term, histogram, sizes, columns)


@sum_log_binomials.defjvp
def _sum_log_binomials_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Sum the derivatives in a loop, since JAX cannot reverse a loop of unknown length."""
    log_r, *data = primals
    at = (log_r[..., None],), (jnp.ones_like(log_r)[..., None],)
    slope = _sum_columns(lambda x: jax.jvp(partial(log_binomial, x=x, whole=False), *at)[1], *data)
    return sum_log_binomials(*primals), slope * tangents[0]


def scales_of_times(times: Times, base: Base) -> Float[Array, "2 *dishes"]:
    """Return rough posterior standard deviations of the first two `Coordinates`."""
    spread = times.n * jnp.maximum(-jnp.expm1(-times.spread), 0) + base.rates[TIMES].mean()
    sharpness = jnp.minimum((times.n / 2 + base.shapes[TIMES].sum()) / spread, _SHARPEST_GUESS)
    balance = 1 / (2 + jnp.exp(times.centre) + jnp.exp(-times.centre))
    above_floor = jnp.maximum(1 - base.min_sharpness / sharpness, 0)
    sharpness = jnp.maximum(sharpness, base.min_sharpness)
    information = jnp.stack([times.n * (sharpness * balance + 0.25), times.n / 2 * above_floor**2])
    return lax.rsqrt(information + _information(base.shapes[TIMES]))


def scale_of_mean(
    log_r: Float[Array, "*dishes"],
    n: Float[Array, "*dishes"],
    lots: Float[Array, "*dishes"],
    base: Base,
) -> Float[Array, "*dishes"]:
    """Return a rough posterior standard deviation of log rτ."""
    information = 1 / (1 / (lots + 0.5) + 1 / (n * jnp.exp(log_r) + 0.5))
    return lax.rsqrt(information + _information(Theta(*base.shapes).tau))


def scale_of_r(above_one_lot: Float[Array, "*dishes"], base: Base) -> Float[Array, "*dishes"]:
    """Return a rough posterior standard deviation of log r, from the trades over one lot."""
    return lax.rsqrt(0.2 * above_one_lot + _information(base.shapes[SIZES]))


def _information(shapes: Float[Array, "..."]) -> Float[Array, ""]:
    """Return roughly 1 / variance of the log of a gamma variate with the smallest of `shapes`."""
    smallest = shapes.min()
    return smallest**2 / (smallest + 0.5)
