"""This module approximates the gradient of the marginal log density cheaply, on the grid.

By Fisher's identity, that gradient equals the gradient with the assignments known, evaluated at
their expected sufficient statistics. On the grid, those statistics take three matrix products,
whatever the number of trades. An error here only lowers the acceptance rate, so everything is
computed in float32 except the terms of the dishes' own parameters.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jhpp._jaxext.random import LOG_ZERO
from jhpp._jaxext.special import softplus
from jhpp._poisson.kernels.hmc.gridded import GriddedData
from jhpp._poisson.kernels.hmc.logdensity import Conditioning, values_and_log_prior
from jhpp._poisson.kernels.hmc.transforms import Position
from jhpp._poisson.model.densities import log_beta_function, log_binomial
from jhpp._poisson.model.theta import TIMES, Theta

_TINY = 1e-25

_dot = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


class Coefficients(NamedTuple):
    """This holds the coefficients of a trade's log weight, or the expected statistics for them.

    Attributes:
        days: The log weight of each dish on each day.
        times: The coefficients of 1, log t and log(1 − t).
        sizes: The coefficients of 1, q − 1 and each knot's interpolation weight.
    """

    days: Float[Array, "days dishes"]
    times: Float[Array, "3 dishes"]
    sizes: Float[Array, "features dishes"]


def _to_float32(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == jnp.float64 else x


def _terms(
    point: Position, given: Conditioning, knots: Float[Array, " knots"]
) -> tuple[Coefficients, Array]:
    (days, log_theta, _), log_prior = values_and_log_prior(point, given)
    logs = Theta(*log_theta)
    times = jnp.vstack([-log_beta_function(logs.alpha, logs.beta), jnp.exp(log_theta[TIMES]) - 1])
    sizes = jnp.zeros((2 + len(knots), log_theta.shape[1]))
    if logs.has_sizes:
        binomials = log_binomial(logs.r, knots[:, None])
        sizes = jnp.vstack([-jnp.exp(logs.r) * softplus(logs.tau), -softplus(-logs.tau), binomials])
    return Coefficients(days, _to_float32(times), _to_float32(sizes)), log_prior


def _expected_on_grid(terms: Coefficients, gridded: GriddedData) -> Coefficients:
    times = jnp.exp(_dot(terms.times.T, gridded.times.T))
    days, rows = jnp.exp(terms.days), jnp.exp(_dot(gridded.rows, terms.sizes))
    row_weights = (rows[:, None] * days).reshape(-1, len(times))
    across = (rows.T[:, :, None] * days.T[:, None]).reshape(len(times), -1)
    ratios = gridded.counts.reshape(len(row_weights), -1) / (_dot(row_weights, times) + _TINY)
    by_row = (row_weights * _dot(ratios, times.T)).reshape(len(rows), *days.shape)
    by_time = times * _dot(across, ratios)
    return Coefficients(
        by_row.sum(0), _dot(gridded.times.T, by_time.T), _dot(gridded.rows.T, by_row.sum(1))
    )


def _expected_off_grid(terms: Coefficients, gridded: GriddedData) -> Coefficients:
    days, off_grid, _ = gridded.off_grid.shape
    flat = gridded.off_grid.reshape(days * off_grid, -1)
    logs = _dot(flat, jnp.vstack(terms[1:])).reshape(days, off_grid, -1)
    weights, is_owner = terms.days[:, None], jnp.arange(off_grid)[:, None] == 0
    logs += jnp.where(is_owner & (weights > LOG_ZERO / 2), 0, weights)
    shares = jnp.exp(logs)
    shares *= (gridded.off_grid_counts / (shares.sum(-1) + _TINY))[..., None]
    sums = _dot(flat.T, shares.reshape(len(flat), -1))
    return Coefficients(shares.sum(1) - shares[:, 0], sums[:3], sums[3:])


def surrogate_grad(
    point: Position, given: Conditioning, gridded: GriddedData, knots: Float[Array, " knots"]
) -> Position:
    """Return the approximate gradient of the log density, with 0 for fixed coordinates."""
    given = given._replace(slices=_to_float32(given.slices), threshold=_to_float32(given.threshold))
    given = given._replace(parents=jax.tree.map(_to_float32, given.parents))
    point = point._replace(weights=_to_float32(point.weights), parents=_to_float32(point.parents))
    (terms, _), pull_back = jax.vjp(partial(_terms, given=given, knots=knots), point)
    parts = _expected_on_grid(terms, gridded), _expected_off_grid(terms, gridded)
    [grad] = pull_back((jax.tree.map(jnp.add, *parts), jnp.ones(())))
    grad = Position(grad.weights, *given.shards.sum(grad[1:]))
    return jax.tree.map(lambda moves, x: jnp.where(moves, x, 0).astype(float), given.moving, grad)
