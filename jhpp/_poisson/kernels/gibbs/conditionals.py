"""A dish's conditional density given its sufficient statistics, in coordinates that suit a step.

The coordinates are logit(α / (α + β)), log(α + β), log rτ and log r, which are nearly
uncorrelated. The map from log θ to them has Jacobian 1. Only log r needs the histogram of sizes.

A step's scale is a rough posterior standard deviation. It must not depend on a coordinate that
the step moves, so it is built from the statistics.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._jaxext.loops import batches, fori
from jhpp._jaxext.special import log_rising, softplus
from jhpp._poisson.model.densities import log_beta_function
from jhpp._poisson.model.theta import SIZES, TIMES, Theta

LARGEST_LOG = 90.0
"""The densities hold up to about e^90. No parameter may pass it."""

_SHARPEST_GUESS = 1e5  # a sharper guess would leave a dish unable to travel to its mode

COLUMNS = 64
"""Sizes summed at a time: a divisor of every padded number of sizes."""


class Base(NamedTuple):
    """The shapes and rates of the gamma distributions whose product is the base measure H."""

    shapes: Float[Array, " parameters"]
    rates: Float[Array, " parameters"]


class Summary(NamedTuple):
    """One dish's trades: how many, Σ log t, Σ log(1 − t), and Σ(q − 1)."""

    n: Float[Array, ""]
    log_t: Float[Array, ""]
    log_1mt: Float[Array, ""]
    lots: Float[Array, ""]


class Coordinates(NamedTuple):
    """logit(α / (α + β)), log(α + β), log rτ and log r. Without sizes, only the first two."""

    logit_mean: Any
    log_precision: Any
    log_mean_size: Any = None
    log_r: Any = None

    @property
    def has_sizes(self) -> bool:
        return self.log_r is not None


def to_mean_precision(log_theta: Float[Array, "parameters ..."]) -> Float[Array, "parameters ..."]:
    """The rows of `Coordinates`, from log θ."""
    logs = Theta(*log_theta)
    times = [logs.alpha - logs.beta, logs.alpha + softplus(logs.beta - logs.alpha)]
    return jnp.stack([*times, logs.r + logs.tau, logs.r] if logs.has_sizes else times)


def from_mean_precision(rows: Float[Array, "parameters ..."]) -> Float[Array, "parameters ..."]:
    """log θ, from the rows of `Coordinates`."""
    x = Coordinates(*rows)
    times = [x.log_precision - softplus(-x.logit_mean), x.log_precision - softplus(x.logit_mean)]
    return jnp.stack([*times, x.log_r, x.log_mean_size - x.log_r] if x.has_sizes else times)


def _log_prior(logs: Array, shapes: Array, rates: Array) -> Float[Array, ""]:
    terms = jnp.where(logs < LARGEST_LOG, shapes * logs - rates * jnp.exp(logs), -jnp.inf)
    return terms[0] + terms[1]


def log_density_of_times(x: Float[Array, "2"], data: Summary, base: Base) -> Float[Array, ""]:
    """The log conditional density of the first two `Coordinates`, up to a constant."""
    log_theta = from_mean_precision(x)
    logs = Theta(*log_theta)
    fit = jnp.exp(logs.alpha) * data.log_t + jnp.exp(logs.beta) * data.log_1mt
    prior = _log_prior(log_theta, base.shapes[TIMES], base.rates[TIMES])
    return prior + fit - data.n * log_beta_function(logs.alpha, logs.beta)


def log_density_of_sizes(
    log_mean: Float[Array, ""], log_r: Float[Array, ""], data: Summary, base: Base
) -> Float[Array, ""]:
    """The log conditional density of log rτ and log r, less the term `sum_log_rising`."""
    log_tau = log_mean - log_r
    prior = _log_prior(jnp.stack([log_r, log_tau]), base.shapes[SIZES], base.rates[SIZES])
    return prior - data.lots * softplus(-log_tau) - data.n * jnp.exp(log_r) * softplus(log_tau)


def _sum_columns(term: Callable, histogram: Array, sizes: Array, columns: Array) -> Array:
    def add(index: Array, total: Array) -> Array:
        counts, values = (x.reshape(-1, COLUMNS)[index] for x in (histogram, sizes))
        return total + counts * term(values)

    return fori(batches(columns, COLUMNS), add, jnp.zeros(COLUMNS)).sum()


@jax.custom_jvp
def sum_log_rising(
    log_r: Float[Array, ""],
    histogram: Float[Array, " sizes"],
    sizes: Float[Array, " sizes"],
    columns: Int[Array, ""],
) -> Float[Array, ""]:
    """Σ log Γ(r + q − 1) − log Γ(r), over a histogram that is empty past `columns`."""
    return _sum_columns(lambda x: log_rising(log_r, x), histogram, sizes, columns)


@sum_log_rising.defjvp
def _sum_log_rising_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """A loop of unknown length cannot be run backwards, so sum the slopes as the values are."""
    log_r, *data = primals
    slope = _sum_columns(lambda x: jax.jacfwd(log_rising)(log_r, x), *data)
    return sum_log_rising(*primals), slope * tangents[0]


def scales_of_times(data: Summary, base: Base) -> Float[Array, "2"]:
    """Rough posterior standard deviations of the first two `Coordinates`."""
    mean_t, mean_1mt = (
        jnp.exp(total / jnp.maximum(data.n, 1)) for total in (data.log_t, data.log_1mt)
    )
    spread = data.n * jnp.maximum(1 - mean_t - mean_1mt, 0) + base.rates[TIMES].mean()
    sharpness = jnp.minimum((data.n / 2 + base.shapes[TIMES].sum()) / spread, _SHARPEST_GUESS)
    balance = mean_t * mean_1mt / (mean_t + mean_1mt) ** 2
    information = data.n * jnp.stack([sharpness * balance + 0.25, jnp.asarray(0.5)])
    return lax.rsqrt(information + _information(base.shapes[TIMES]))


def scale_of_mean(log_r: Float[Array, ""], data: Summary, base: Base) -> Float[Array, ""]:
    """A rough posterior standard deviation of log rτ."""
    information = 1 / (1 / (data.lots + 0.5) + 1 / (data.n * jnp.exp(log_r) + 0.5))
    return lax.rsqrt(information + _information(Theta(*base.shapes).tau))


def scale_of_r(above_one_lot: Float[Array, ""], base: Base) -> Float[Array, ""]:
    """A rough posterior standard deviation of log r, from the number of trades over one lot."""
    return lax.rsqrt(0.2 * above_one_lot + _information(base.shapes[SIZES]))


def _information(shapes: Float[Array, "..."]) -> Float[Array, ""]:
    """About 1 / variance of the log of a gamma variate, for the vaguest of these priors."""
    smallest = shapes.min()
    return smallest**2 / (smallest + 0.5)
