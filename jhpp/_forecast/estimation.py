"""The filter's parameters, at their posterior mode given all the stocks' past days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import optimize

from jhpp._forecast import state_space
from jhpp._forecast.state_space import OWN, Bins, FilterState, Parameters

PRIORS = {
    "level_variance": (-2.4, 0.7),
    "transient_variance": (-2.8, 0.7),
    "noise_variance": (-2.5, 1.5),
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

_MAX_ITERATIONS = 100


class Past(NamedTuple):
    """The past days, as the filter is fitted to them.

    Attributes:
        mean, variance: The normal prior of each stock's mean residual.
        bins: The covariates of each bin.
        residual: Each bin's log volume, less the profile's.
        seen: False for padding, missing days and halts.
    """

    mean: Float[np.ndarray, " stocks"]
    variance: Float[np.ndarray, " stocks"]
    bins: Bins
    residual: Float[np.ndarray, "days bins stocks"]
    seen: Bool[np.ndarray, "days bins stocks"]


def estimate(past: Past) -> tuple[Parameters, FilterState]:
    """The parameters by L-BFGS, and the filter's state at the next open."""
    start = np.zeros(len(PRIORS) + (1 + len(OWN)) * len(past.mean))
    with jax.enable_x64(True):
        past, priors = jax.device_put((past, np.array([PRIORS[x] for x in Parameters._fields])))

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            (value, _), gradient = _cost(z, priors, past)
            return float(value), np.asarray(gradient)

        best = optimize.minimize(
            cost,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-8, 8)] * len(start),
            options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-6},
        )
        return jax.device_get(_cost(best.x, priors, past)[0][1])


def _minus_log_posterior(
    z: Float[Array, " free"], priors: Float[Array, "parameters 2"], past: Past
) -> tuple[Float[Array, ""], tuple[Parameters, FilterState]]:
    """The cost of `z`, the parameters standardised by their prior, and what `estimate` returns."""
    shared = dict(
        zip(Parameters._fields, priors[:, 0] + priors[:, 1] * z[: len(priors)], strict=True)
    )
    scale, *each = z[len(priors) :].reshape(1 + len(OWN), -1)
    for name, own in zip(OWN, each, strict=True):
        shared[name] += _OWN_SCALE * scale + _OWN_EACH * own
    p = Parameters(**shared)
    first = state_space.initial_state(p, *past[:2])  # type: ignore[arg-type]
    state, log_likelihood = state_space.through_days(p, first, *past[2:])  # type: ignore[arg-type]
    return jnp.sum(z**2) / 2 - log_likelihood, (p, state)


_cost = jax.jit(jax.value_and_grad(_minus_log_posterior, has_aux=True))
