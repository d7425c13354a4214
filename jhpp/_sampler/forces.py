"""The slope of the marginal log density, taken on the mesh.

By Fisher's identity it is the slope with the indicators known, at their expected statistics. On
the mesh those are three matrix products in float32, whatever the number of trades.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jhpp._model.densities import log_beta_function
from jhpp._model.special import exp2, log_rising, softplus
from jhpp._sampler.coordinates import Point
from jhpp._sampler.features import Features
from jhpp._sampler.marginal import Held, values_and_log_prior
from jhpp._sampler.random import NEVER

_TINY = 1e-25
_WIDTHS = (1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
"""The products need fixed shapes, so they take the least of these shares of the slots that fits."""
_LEAST_WIDTH = 24

_dot = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


class Terms(NamedTuple):
    """Coefficients of a trade's log weight, or the statistics that they multiply.

    Attributes:
        days: Of each day's indicator.
        times: Of 1, log t and log(1 − t).
        sizes: Of 1, q − 1, and each knot's interpolation weight.
    """

    days: Float[Array, "days dishes"]
    times: Float[Array, "3 dishes"]
    sizes: Float[Array, "features dishes"]


def _terms(point: Point, held: Held, knots: Float[Array, " knots"]) -> tuple[Terms, Array]:
    (days, logs), log_prior = values_and_log_prior(point, held)
    times = jnp.vstack([-log_beta_function(logs[0], logs[1]), jnp.exp(logs[:2]) - 1])
    sizes = jnp.zeros((2 + len(knots), logs.shape[1]))
    if len(logs) == 4:
        ways = log_rising(logs[2], knots[:, None]) - log_rising(jnp.zeros(()), knots[:, None])
        sizes = jnp.vstack([-jnp.exp(logs[2]) * softplus(logs[3]), -softplus(-logs[3]), ways])
    return Terms(days, times, sizes), log_prior


def _exp(x: Array) -> Array:
    return exp2((x / math.log(2)).astype(jnp.float32))


def _expected_on_mesh(terms: Terms, features: Features) -> Terms:
    basis, (offset, early, late) = features.times, terms.times
    times = _exp(offset + early * basis[:, 1:2] + late * basis[:, 2:])
    menus = _exp(terms.days)[:, None] * _exp(_dot(features.rows, terms.sizes))
    flat = menus.reshape(-1, menus.shape[-1])
    ratios = features.counts.reshape(len(flat), -1) / (_dot(flat, times.T) + _TINY)
    by_row = menus * _dot(ratios, times).reshape(menus.shape)
    by_time = times * _dot(ratios.T, flat)
    return Terms(
        by_row.sum(1).astype(float),
        _dot(basis.T, by_time.astype(float)),
        _dot(features.rows.T, by_row.sum(0).astype(float)),
    )


def _expected_of_loose(terms: Terms, features: Features) -> Terms:
    days, loose, _ = features.loose.shape
    flat = features.loose.reshape(days * loose, -1)
    logs = _dot(flat, jnp.vstack(terms[1:]).astype(jnp.float32)).reshape(days, loose, -1)
    weights, is_owner = terms.days.astype(jnp.float32)[:, None], jnp.arange(loose)[:, None] == 0
    logs += jnp.where(is_owner & (weights > NEVER / 2), 0, weights)
    shares = _exp(logs - logs.max(-1, keepdims=True))
    shares *= (features.loose_counts / shares.sum(-1))[..., None]
    sums = _dot(flat.T, shares.reshape(len(flat), -1)).astype(float)
    return Terms((shares.sum(1) - shares[:, 0]).astype(float), sums[:3], sums[3:])


def _expected(width: int, terms: Terms, features: Features) -> Terms:
    slots, terms = terms.days.shape[1], Terms(*(x[:, :width] for x in terms))
    parts = _expected_on_mesh(terms, features), _expected_of_loose(terms, features)
    return jax.tree.map(lambda *both: jnp.pad(sum(both), [(0, 0), (0, slots - width)]), *parts)


def force(
    point: Point,
    held: Held,
    features: Features,
    knots: Float[Array, " knots"],
) -> Point:
    """The moving dishes must come first."""
    (terms, _), pull_back = jax.vjp(partial(_terms, held=held, knots=knots), point)
    slots = len(held.moving)
    widths = sorted({max(int(share * slots), min(slots, _LEAST_WIDTH)) for share in _WIDTHS})
    branches = [partial(_expected, width) for width in widths]
    expected = lax.switch((held.moving.sum() > jnp.array(widths)).sum(), branches, terms, features)
    [slope] = pull_back((expected, jnp.ones(())))
    return Point(jnp.where(held.is_open, slope.weights, 0), jnp.where(held.moving, slope.dishes, 0))
