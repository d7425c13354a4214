"""The density of the days' weights and the dishes, given the slices, with no indicators.

Weights are counted in trades: g = π · T, where T ~ gamma(γ + N). They are then independent gammas
a priori. A dish is open on a day if g is above the day's slice u, by an excess e. The density is

    ∏ H(θ_k) p(θ_k) · ∏ g^(γν − 1) e^(−g) · ∏_trades Σ_k e_k f_k(x) · ∏_owners Σ_k f_k(x)

where every product and sum runs over what is open, and the trades leave out the owners.

A dish is free with chance p(θ), which falls to 0 as it gets too narrow for the mesh. The others
keep their parameters, weights and trades, and are not open.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jhpp._model.special import log, softplus
from jhpp._sampler.coordinates import Point, from_coordinates, unfold
from jhpp._sampler.random import NEVER
from jhpp._sampler.targets import LARGEST_LOG
from jhpp._sampler.trades import Loose

_WALL = 5.0


class Held(NamedTuple):
    """What a move does not change.

    Attributes:
        slices: Each day's u.
        masses: γν, the shape of each weight's prior.
        limits: The mesh's.
    """

    is_open: Bool[Array, "days dishes"]
    slices: Float[Array, "days 1"]
    masses: Float[Array, "days dishes"]
    shapes: Float[Array, " parameters"]
    log_rates: Float[Array, " parameters"]
    limits: Float[Array, "2"]
    owners: Loose

    @property
    def moving(self) -> Bool[Array, " dishes"]:
        return self.is_open.any(0)


class Values(NamedTuple):
    log_excess: Float[Array, "days dishes"]
    logs: Float[Array, "parameters dishes"]


def log_chance_of_freedom(
    logs: Float[Array, "parameters dishes"], limits: Float[Array, "2"]
) -> Float[Array, " dishes"]:
    """log p(θ): a soft wall in α + β, and one in rτ/(1 + τ), which is 1 / variance of log q."""
    narrowness = [logs[0] + softplus(logs[1] - logs[0])]
    if len(logs) == 4:
        narrowness.append(logs[2] - softplus(-logs[3]))
    return -softplus(_WALL * (jnp.stack(narrowness) - limits[: len(narrowness), None])).sum(0)


def values_and_log_prior(point: Point, held: Held) -> tuple[Values, Float[Array, ""]]:
    """What the coordinates stand for, and their log density before the trades."""
    log_excess, slopes = unfold(point.weights)
    weights = held.slices + jnp.exp(log_excess)
    of_weights = (held.masses - 1) * log(weights) - weights + log_excess + slopes
    logs, jacobians = from_coordinates(point.dishes, held.log_rates)
    of_logs = held.shapes[:, None] * logs - jnp.exp(logs + held.log_rates[:, None])
    of_dishes = jnp.where(logs < LARGEST_LOG, of_logs, -jnp.inf).sum(0) + jacobians
    of_dishes += log_chance_of_freedom(logs, held.limits)
    log_prior = of_weights.sum(where=held.is_open) + of_dishes.sum(where=held.moving)
    return Values(jnp.where(held.is_open, log_excess, NEVER), logs), log_prior
