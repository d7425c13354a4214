"""The filter's parameters, at their posterior mode given all the stocks' past days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jhpp._forecast import state_space
from jhpp._forecast.state_space import OWN, Day, FilterState, Parameters
from jhpp._jaxext.compiling import LONG_RUN, tuned_jit
from jhpp._jaxext.host import on_cpu_in_float64

PRIORS = {
    "level_variance": (-2.4, 0.7),
    "transient_variance": (-2.8, 0.7),
    "noise_variance": (-2.5, 1.5),
    "mean_drift": (-7.0, 1.0),
    "level_memory": (0.5, 0.7),
    "transient_memory": (2.0, 0.5),
    "fast_variance": (-0.4, 0.7),
    "fast_memory": (0.0, 0.5),
    "transient_by_rate": (-0.1, 0.3),
    "transient_overnight": (-0.5, 1.0),
    "noise_by_rate": (-0.3, 0.3),
    "noise_first": (0.0, 0.7),
    "noise_last": (-0.3, 0.7),
    "loading_first": (0.0, 0.2),
    "loading_last": (-0.2, 0.2),
    "market": (0.4, 0.3),
    "innovation_limit": (1.5, 0.7),
    "tails": (1.3, 0.5),
    "skew": (0.1, 0.1),
    "shift": (-0.07, 0.1),
}
"""Each parameter's normal prior: its mean and deviation. They matter with a few days only."""

_OWN_SCALE = 0.5
"""The deviation of one number that a stock adds to all its log variances."""
_OWN_EACH = 0.4
"""The deviation of a stock's further offset to each of its log variances."""

_MAX_ITERATIONS = 60
_MAX_DAYS, _LEAST_DAYS, _MAX_CELLS = 64, 16, 1_000_000
"""The parameters see only the latest days, and fewer of those where the stocks are many."""
_INFORMATION = 0.01
"""Roughly what one bin tells of a standardised parameter. It only preconditions the search."""


class Past(NamedTuple):
    """The past days, as the filter is fitted to them.

    Attributes:
        variance: The prior variance of each stock's mean residual.
        days: The days, the earliest first.
    """

    variance: Float[np.ndarray, " stocks"]
    days: Day


def estimate(past: Past) -> tuple[Parameters, FilterState]:
    """The parameters by L-BFGS, and the filter's state at the next open."""
    count = int(np.clip(_MAX_CELLS // past.days.seen[0].size, _LEAST_DAYS, _MAX_DAYS))
    latest = past._replace(days=jax.tree.map(lambda part: part[-count:], past.days))
    seen = np.sum(latest.days.seen, (0, 1))
    cells = np.append(np.full(len(PRIORS), seen.sum()), np.tile(seen, 1 + len(OWN)))
    steps = (1 + _INFORMATION * cells) ** -0.5
    with on_cpu_in_float64():
        priors = np.array([PRIORS[x] for x in Parameters._fields])
        latest, priors = jax.device_put((latest, priors))

        def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = tuned_jit(_cost_and_slope, LONG_RUN)(steps * scaled, priors, latest)
            return float(value), steps * np.asarray(gradient)

        best = scipy.optimize.minimize(
            cost,
            np.zeros(len(steps)),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(-8 / steps, 8 / steps),
            options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-5},
        )
        return jax.device_get(_filtered(steps * best.x, priors, past)[:2])


@jax.jit
def _filtered(
    z: Float[Array, " free"], priors: Float[Array, "parameters 2"], past: Past
) -> tuple[Parameters, FilterState, Float[Array, ""]]:
    """The parameters that `z` standardises, the state at the next open, and the log likelihood."""
    shared = dict(
        zip(Parameters._fields, priors[:, 0] + priors[:, 1] * z[: len(priors)], strict=True)
    )
    scale, *each = z[len(priors) :].reshape(1 + len(OWN), -1)
    for name, own in zip(OWN, each, strict=True):
        shared[name] += _OWN_SCALE * scale + _OWN_EACH * own
    p = Parameters(**shared)
    return p, *state_space.through_days(p, past.variance, past.days)


def _cost_and_slope(
    z: Float[Array, " free"], priors: Float[Array, "parameters 2"], past: Past
) -> tuple[Float[Array, ""], Float[Array, " free"]]:
    """Of minus the log posterior."""
    return jax.value_and_grad(lambda z: jnp.sum(z**2) / 2 - _filtered(z, priors, past)[2])(z)
