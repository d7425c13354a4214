"""This module finds the posterior mode of the filter's parameters, given all the past days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jhpp._forecast.filter import state_space
from jhpp._forecast.filter.state_space import GAP_EFFECTS, OWN, Day, FilterState, Parameters
from jhpp._forecast.tuning import TUNED
from jhpp._jaxext.compiling import LONG_RUN, ONE_KERNEL, as_one_kernel, tuned_jit
from jhpp._jaxext.host import on_cpu_in_float64

_MAX_ITERATIONS, _MANY_STOCKS = 35, 100
"""After this many iterations, the log posterior is within about 1 of its maximum. With more than
`_MANY_STOCKS` stocks, it pays to compile for longer."""
_MAX_DAYS, _LEAST_DAYS, _MAX_CELLS = 64, 16, 1_000_000
"""The parameters are fitted to the latest days only, and to fewer days if the stocks are many."""
_INFORMATION = 0.01
"""This is roughly one bin's Fisher information about a standardised parameter. It only
preconditions the search."""
_BINS_A_GAP = 2
"""One opening gap says about as much about the gap's effects as this many bins say about the other
parameters."""


class Past(NamedTuple):
    """This holds the past days in the form to which the filter is fitted.

    Attributes:
        variance: The prior variance of each stock's mean residual.
        days: The days, the earliest first.
    """

    variance: Float[np.ndarray, " stocks"]
    days: Day


def estimate(past: Past) -> tuple[Parameters, FilterState]:
    """Return the parameters that L-BFGS finds, and the filter's state at the next open."""
    count = int(np.clip(_MAX_CELLS // past.days.seen[0].size, _LEAST_DAYS, _MAX_DAYS))
    latest = past._replace(days=jax.tree.map(lambda part: part[-count:], past.days))
    seen = np.sum(latest.days.seen, (0, 1))
    gaps = _BINS_A_GAP * np.sum(latest.days.gap[..., 0] != 0, 0)
    shared = [gaps.sum() if name in GAP_EFFECTS else seen.sum() for name in Parameters._fields]
    cells = np.append(shared, [*[seen] * (1 + len(OWN)), gaps])
    steps = (1 + _INFORMATION * cells) ** -0.5
    is_large = len(seen) > _MANY_STOCKS
    tuning = LONG_RUN if is_large else ONE_KERNEL
    cost_and_slope = tuned_jit(_cost_and_slope if is_large else _small_cost_and_slope, tuning)
    with on_cpu_in_float64():
        priors = np.array([TUNED.priors[x] for x in Parameters._fields])
        latest, priors = jax.device_put((latest, priors))

        def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = cost_and_slope(steps * scaled, priors, latest)
            return float(value), steps * np.asarray(gradient)

        best = scipy.optimize.minimize(
            cost,
            np.zeros(len(steps)),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(-8 / steps, 8 / steps),
            options={"maxiter": _MAX_ITERATIONS, "maxcor": _MAX_ITERATIONS, "ftol": 1e-5},
        )
        filtered = tuned_jit(_filtered, tuning)(steps * best.x, priors, past)
        return jax.device_get(filtered[:2])


def _filtered(
    z: Float[Array, " free"], priors: Float[Array, "parameters 2"], past: Past
) -> tuple[Parameters, FilterState, Float[Array, ""]]:
    """Return the parameters for standardised `z`, the next open's state, and the log likelihood."""
    shared = dict(
        zip(Parameters._fields, priors[:, 0] + priors[:, 1] * z[: len(priors)], strict=True)
    )
    scale, *each, gap = z[len(priors) :].reshape(2 + len(OWN), -1)
    for name in GAP_EFFECTS:
        shared[name] *= jnp.exp(TUNED.own_gap * gap)
    for name, own in zip(OWN, each, strict=True):
        shared[name] += TUNED.own_scale * scale + TUNED.own_each * own
    p = Parameters(**shared)
    return p, *state_space.through_days(p, past.variance, past.days)


def _cost_and_slope(
    z: Float[Array, " free"], priors: Float[Array, "parameters 2"], past: Past
) -> tuple[Float[Array, ""], Float[Array, " free"]]:
    """Return minus the log posterior, and its gradient."""
    return jax.value_and_grad(lambda z: jnp.sum(z**2) / 2 - _filtered(z, priors, past)[2])(z)


def _small_cost_and_slope(
    z: Float[Array, " free"], priors: Float[Array, "parameters 2"], past: Past
) -> tuple[Float[Array, ""], Float[Array, " free"]]:
    """Return the same as `_cost_and_slope`, in a quarter of the time if the stocks are few."""
    return as_one_kernel(_cost_and_slope)(z, priors, past)
