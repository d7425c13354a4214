"""This module gives the log posterior in whitened coordinates, where it is nearly standard normal.

If each stock's likelihood were Gaussian, every node's curve given its parent's would be Gaussian
too. A *position* is a point in the whitened coordinates. It holds each node's standardised residual
from that conditional distribution, which changes with the scales. The posterior therefore has no
funnel, and the cost is linear in the number of stocks. This is only a change of variables: with its
Jacobian the density is exact, however poor the Gaussian approximation.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._bursty.kernels.likelihood import Rows, SplitTable, log_likelihood, mean_logits
from jhpp._bursty.model.prior import Hyperparameters, Parameters, variances
from jhpp._jaxext.segments import take
from jhpp._jaxext.special import simd_log

Arrays = TypeVar("Arrays")


class LevelWhitening(NamedTuple):
    """This whitens one level's nodes, each in the eigenvectors of its likelihood's precision.

    That precision is measured in units of the prior's standard deviations.

    Attributes:
        deviation: Each coefficient's prior standard deviation, at the scales used to build this.
        rotation: Each node's eigenvectors, as columns.
        squared: The square of each entry of `rotation`.
        information: The likelihood's precision along each eigenvector, where the prior's is 1.
        pull: The log likelihood's linear term along each eigenvector.
    """

    deviation: Float[Any, "channels 1 coefficients"]
    rotation: Float[Any, "channels nodes coefficients coefficients"]
    squared: Float[Any, "channels nodes coefficients coefficients"]
    information: Float[Any, "channels nodes coefficients"]
    pull: Float[Any, "channels nodes coefficients"]


class Affine(NamedTuple):
    """This maps a roughly standard normal vector u to the parameters `mean + root @ u`."""

    mean: Float[Any, "channels rows parameters"]
    root: Float[Any, "channels rows parameters parameters"]

    def at(self, u: Array) -> Array:
        return self.mean + (self.root * u[..., None, :]).sum(-1)


class Whitening(NamedTuple):
    levels: tuple[LevelWhitening, ...]
    scales: Affine
    scatter: Affine

    @property
    def shapes(self) -> Parameters:
        """Return the shapes of the three parts of a position."""
        channels, _, coefficients = self.levels[0].pull.shape
        curves = channels, sum(level.pull.shape[1] for level in self.levels), coefficients
        return Parameters(curves, self.scales.mean.shape, self.scatter.mean.shape)

    @property
    def size(self) -> int:
        """Return the length of a position vector."""
        return sum(map(math.prod, self.shapes))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """This holds the data and the prior. `parents` gives each node's parent, level by level."""

    rows: Rows
    table: SplitTable
    hyper: Hyperparameters
    parents: tuple[Int[Any, " _nodes"], ...]
    is_binned: bool = field(metadata={"static": True})

    @property
    def data(self) -> tuple[SplitTable, Rows, bool]:
        """Return the data arguments of `log_likelihood`, in order."""
        return self.table, self.rows, self.is_binned


def from_position(
    position: Float[Array, " position"], density: Density, whitening: Whitening
) -> tuple[Parameters, Float[Array, ""]]:
    """Return a position's parameters, and their log prior plus log Jacobian up to a constant."""
    hyper, shapes = density.hyper, whitening.shapes
    parts = jnp.split(position, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    u = Parameters._make(map(jnp.reshape, parts, shapes))
    scales, scatter = whitening.scales.at(u.scales), whitening.scatter.at(u.scatter)
    squares = _total(((scales - hyper.scales_mean) / hyper.scales_deviation) ** 2)
    squares += _total(((scatter - hyper.scatter_mean) @ hyper.scatter_root) ** 2)

    by_level, curves, first = variances(hyper.basis, scales, jnp.exp), list[Array](), 0
    for depth, level in enumerate(whitening.levels):
        nodes, variance = level.pull.shape[1], by_level[:, depth, None]
        ratio = level.deviation**2 / variance
        precision = level.information + _from_rows(level.squared, ratio)
        pull, above = level.pull, jnp.zeros((), variance.dtype)
        if depth:
            above = take(curves[-1], density.parents[depth - 1], 1)
            pull -= level.information * _from_rows(level.rotation, above / level.deviation)
        root = lax.rsqrt(precision)
        rotated = (pull * root + u.curves[:, first : first + nodes]) * root
        change = jnp.einsum("cnij,cnj->cni", level.rotation, rotated)
        squares += _total(ratio * change**2 + simd_log(precision / ratio))
        curves.append(above + level.deviation * change)
        first += nodes
    return Parameters(jnp.concatenate(curves, 1), scales, scatter), -squares / 2


def _total(terms: Array) -> Float[Array, ""]:
    """Sum all the terms, finishing in the widest float type that is enabled."""
    return terms.sum(-1).sum(dtype=float)


def _from_rows(matrices: Array, vectors: Array) -> Array:
    """Return `vector @ matrix` for each channel and node."""
    return jnp.einsum("cni,cnij->cnj", jnp.broadcast_to(vectors, matrices.shape[:-1]), matrices)


def stock_logits(
    parameters: Parameters, density: Density
) -> Float[Array, "channels stocks splits"]:
    stocks = parameters.curves[:, -parameters.scatter.shape[1] :]
    return mean_logits(stocks @ density.hyper.basis.vectors.T, density.table)


def log_density(
    position: Float[Array, " position"], density: Density, whitening: Whitening
) -> Float[Array, ""]:
    """Return the log posterior density at a position, in the precision of the other arguments."""
    position = position.astype(density.table.left.dtype)
    parameters, log_prior = from_position(position, density, whitening)
    logits = stock_logits(parameters, density)
    return log_prior + log_likelihood(logits, parameters.scatter, *density.data)


def in_precision(arrays: Arrays, dtype: Any) -> Arrays:
    """Return the tree with all its floating-point arrays cast to `dtype`."""
    return jax.tree.map(
        lambda x: x.astype(dtype) if x.dtype.kind == "f" and x.dtype != dtype else x, arrays
    )
