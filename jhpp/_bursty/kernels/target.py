"""The log posterior density, in coordinates in which it is nearly a standard normal.

If each stock's likelihood were Gaussian, every node's curve given its parent's would be Gaussian
too. A position holds each node's standardised residual from that conditional, which follows the
scales as they move. So there is no funnel, and the cost is linear in the stocks. This is only a
change of variables: with its Jacobian the density is exact, however poor the approximation.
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
    """One level's nodes, each in the eigenvectors of its likelihood relative to its prior.

    Attributes:
        deviation: The prior's, for each coefficient, at the scales where this was built.
        squared: The square of each entry of `rotation`.
        information: The likelihood's precision in each eigenvector, where the prior's is 1.
        pull: The likelihood's linear term in each eigenvector.
    """

    deviation: Float[Any, "channels 1 coefficients"]
    rotation: Float[Any, "channels nodes coefficients coefficients"]
    squared: Float[Any, "channels nodes coefficients coefficients"]
    information: Float[Any, "channels nodes coefficients"]
    pull: Float[Any, "channels nodes coefficients"]


class Affine(NamedTuple):
    """Vectors as `mean + root @ u`, where u is about standard normal."""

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
        """Of the parts of a position."""
        channels, _, coefficients = self.levels[0].pull.shape
        curves = channels, sum(level.pull.shape[1] for level in self.levels), coefficients
        return Parameters(curves, self.scales.mean.shape, self.scatter.mean.shape)

    @property
    def size(self) -> int:
        """The length of a position."""
        return sum(map(math.prod, self.shapes))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """The data and the prior. `parents` has each node's parent, for each level below the root."""

    rows: Rows
    table: SplitTable
    hyper: Hyperparameters
    parents: tuple[Int[Any, " _nodes"], ...]
    is_binned: bool = field(metadata={"static": True})

    @property
    def data(self) -> tuple[SplitTable, Rows, bool]:
        """The last arguments of the likelihood."""
        return self.table, self.rows, self.is_binned


def from_position(
    position: Float[Array, " position"], density: Density, whitening: Whitening
) -> tuple[Parameters, Float[Array, ""]]:
    """The parameters, and their log prior density plus the log Jacobian, less a constant."""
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
    """Long sums are finished in the widest float that is enabled."""
    return terms.sum(-1).sum(dtype=float)


def _from_rows(matrices: Array, vectors: Array) -> Array:
    """Each vector times its matrix, from the left."""
    return jnp.einsum("cni,cnij->cnj", jnp.broadcast_to(vectors, matrices.shape[:-1]), matrices)


def stock_logits(
    parameters: Parameters, density: Density
) -> Float[Array, "channels stocks splits"]:
    stocks = parameters.curves[:, -parameters.scatter.shape[1] :]
    return mean_logits(stocks @ density.hyper.basis.vectors.T, density.table)


def log_density(
    position: Float[Array, " position"], density: Density, whitening: Whitening
) -> Float[Array, ""]:
    """It is worked out in the precision of `density` and `whitening`."""
    position = position.astype(density.table.left.dtype)
    parameters, log_prior = from_position(position, density, whitening)
    logits = stock_logits(parameters, density)
    return log_prior + log_likelihood(logits, parameters.scatter, *density.data)


def in_precision(arrays: Arrays, dtype: Any) -> Arrays:
    """The same tree, with all its floats of this type."""
    return jax.tree.map(
        lambda x: x.astype(dtype) if x.dtype.kind == "f" and x.dtype != dtype else x, arrays
    )
