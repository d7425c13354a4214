"""The slope of the marginal log density, taken on the mesh.

By Fisher's identity it is the slope with the indicators known, at their expected statistics. On
the mesh those are three matrix products, whatever the number of trades. A force only steers, so
all of it is float32 but for the dishes' own terms.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jhpp._model.densities import log_beta_function
from jhpp._model.special import log_rising, softplus
from jhpp._sampler.coordinates import Point
from jhpp._sampler.features import Features
from jhpp._sampler.marginal import Held, values_and_log_prior
from jhpp._sampler.random import NEVER

_TINY = 1e-25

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


def _rough(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == jnp.float64 else x


def _terms(point: Point, held: Held, knots: Float[Array, " knots"]) -> tuple[Terms, Array]:
    (days, logs, _), log_prior = values_and_log_prior(point, held)
    times = jnp.vstack([-log_beta_function(logs[0], logs[1]), jnp.exp(logs[:2]) - 1])
    sizes = jnp.zeros((2 + len(knots), logs.shape[1]))
    if len(logs) == 4:
        ways = log_rising(logs[2], knots[:, None]) - log_rising(jnp.zeros(()), knots[:, None])
        sizes = jnp.vstack([-jnp.exp(logs[2]) * softplus(logs[3]), -softplus(-logs[3]), ways])
    return Terms(days, _rough(times), _rough(sizes)), log_prior


def _expected_on_mesh(terms: Terms, features: Features) -> Terms:
    times = jnp.exp(_dot(terms.times.T, features.times.T))
    days, rows = jnp.exp(terms.days), jnp.exp(_dot(features.rows, terms.sizes))
    menus = (rows[:, None] * days).reshape(-1, len(times))
    across = (rows.T[:, :, None] * days.T[:, None]).reshape(len(times), -1)
    ratios = features.counts.reshape(len(menus), -1) / (_dot(menus, times) + _TINY)
    by_row = (menus * _dot(ratios, times.T)).reshape(len(rows), *days.shape)
    by_time = times * _dot(across, ratios)
    return Terms(
        by_row.sum(0), _dot(features.times.T, by_time.T), _dot(features.rows.T, by_row.sum(1))
    )


def _expected_of_loose(terms: Terms, features: Features) -> Terms:
    days, loose, _ = features.loose.shape
    flat = features.loose.reshape(days * loose, -1)
    logs = _dot(flat, jnp.vstack(terms[1:])).reshape(days, loose, -1)
    weights, is_owner = terms.days[:, None], jnp.arange(loose)[:, None] == 0
    logs += jnp.where(is_owner & (weights > NEVER / 2), 0, weights)
    shares = jnp.exp(logs)
    shares *= (features.loose_counts / (shares.sum(-1) + _TINY))[..., None]
    sums = _dot(flat.T, shares.reshape(len(flat), -1))
    return Terms(shares.sum(1) - shares[:, 0], sums[:3], sums[3:])


def force(point: Point, held: Held, features: Features, knots: Float[Array, " knots"]) -> Point:
    held = held._replace(slices=_rough(held.slices), bar=_rough(held.bar))
    held = held._replace(parents=jax.tree.map(_rough, held.parents))
    point = point._replace(weights=_rough(point.weights), parents=_rough(point.parents))
    (terms, _), pull_back = jax.vjp(partial(_terms, held=held, knots=knots), point)
    parts = _expected_on_mesh(terms, features), _expected_of_loose(terms, features)
    [slope] = pull_back((jax.tree.map(jnp.add, *parts), jnp.ones(())))
    slope = Point(slope.weights, *held.shards.sum(slope[1:]))
    return jax.tree.map(lambda moves, x: jnp.where(moves, x, 0).astype(float), held.moving, slope)
