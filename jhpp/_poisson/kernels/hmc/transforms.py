"""This module defines the coordinates in which the marginal HMC move runs.

No coordinate's scale depends on that same coordinate. A trajectory may therefore recompute its
scales as it moves, and still preserve volume. A quantity that behaves like a count has a roughly
constant scale in its square root when it is large, and in its logarithm when it is small.
`constrain` passes smoothly from one to the other.

| Coordinate | Quantity |
|---|---|
| weight | The weight above the slice, in trades, through `unconstrain` |
| centre | log α/β |
| sharpness | log αβ/(α + β) |
| odds | τ, in units of 1 / its prior's rate, through `unconstrain` |
| tail | rτ/(1 + τ), in units of `_TAIL_UNIT`, through `unconstrain` |
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Shaped

from jhpp._jaxext.special import log, simd_softplus, softplus
from jhpp._poisson.model.theta import SIZES, TIMES, Theta

_TAIL_UNIT = 0.01
_LOGARITHMIC = -30.0
_WEIGHT_SCALE = 0.5


class Position(NamedTuple):
    """This holds a position, momentum, scale or mask for each coordinate of a trajectory.

    Attributes:
        weights: The values for the days' weights.
        dishes: The values for the dishes' parameters.
        parents: The values for the weights of the days' parents.
    """

    weights: Shaped[Array, "days dishes"] | Shaped[Array, ""]
    dishes: Shaped[Array, "#parameters dishes"]
    parents: Shaped[Array, "nodes dishes"] | Shaped[Array, ""]


def constrain(y: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Return log v, where v = softplus(y)², and the log Jacobian, log(d log v / dy)."""
    root = simd_softplus(y)
    log_root = jnp.where(y < _LOGARITHMIC, y, log(jnp.maximum(root, 1e-20)))
    return 2 * log_root, math.log(2) + y - root - log_root


def unconstrain(log_v: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return the coordinate y for which `constrain` gives `log_v`."""
    root = jnp.exp(log_v / 2)
    return jnp.where(log_v / 2 < _LOGARITHMIC, log_v / 2, root + jnp.log(-jnp.expm1(-root)))


def to_unconstrained(
    log_theta: Float[Array, "parameters dishes"], log_rates: Float[Array, " parameters"]
) -> Float[Array, "parameters dishes"]:
    """Convert log θ to the centre, sharpness, odds and tail that the module's docstring defines."""
    logs = Theta(*log_theta)
    times = [logs.alpha - logs.beta, logs.alpha - softplus(logs.alpha - logs.beta)]
    if not logs.has_sizes:
        return jnp.stack(times)
    tail = logs.r - softplus(-logs.tau) - math.log(_TAIL_UNIT)
    return jnp.stack([*times, *unconstrain(jnp.stack([logs.tau + Theta(*log_rates).tau, tail]))])


def from_unconstrained(
    x: Float[Array, "parameters dishes"], log_rates: Float[Array, " parameters"]
) -> tuple[Float[Array, "parameters dishes"], Float[Array, " dishes"]]:
    """Convert the coordinates back to log θ, and also return the log Jacobian of that map."""
    centre, sharpness = x[TIMES]
    log_alpha = sharpness + softplus(centre)
    times = [log_alpha, log_alpha - centre]
    if not len(x[SIZES]):
        return jnp.stack(times), jnp.zeros_like(log_alpha)
    (odds, tail), slopes = constrain(x[SIZES])
    log_tau = odds - Theta(*log_rates).tau
    log_r = tail + math.log(_TAIL_UNIT) + softplus(-log_tau)
    return jnp.stack([*times, log_r, log_tau]), slopes.sum(0)


def scales(
    trades: Float[Array, " dishes"],
    x: Float[Array, "parameters dishes"],
    shapes: Float[Array, " parameters"],
) -> Position:
    """Return each coordinate's scale, given the number of `trades` that each dish serves.

    A scale is about 1 / √(Fisher information), as if the assignments were known. The scales of the
    sharpness and the tail depend on no row of `x`. The scales of the centre and the odds depend
    only on the sharpness and the tail.
    """
    x, shapes = x.astype(jnp.float32), shapes.astype(jnp.float32)
    n, prior = trades + 2, 2 + shapes[TIMES].sum()
    _, sharpness, *size_rows = x
    information = [n * (jnp.exp(sharpness) + 0.5) + prior, n + prior]
    if size_rows:
        tail, prior = _TAIL_UNIT * softplus(size_rows[-1]) ** 2, 2 + shapes[SIZES].sum()
        information += [4 * (n * tail + prior), 4 * (2 * _TAIL_UNIT * n + prior)]
    weight_scale = jnp.asarray(_WEIGHT_SCALE)
    return Position(weight_scale, lax.rsqrt(jnp.stack(information)), weight_scale)
