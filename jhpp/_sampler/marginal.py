"""The density of the weights and the dishes, given the slices, with no indicators.

A day's weights are counted in trades: g = π · T, where T ~ gamma(γ + N). They are then independent
gammas a priori. A dish is open on a day if g is above the day's slice u, by an excess e. The
density is the parents' own, times

    ∏ H(θ_k) p_k · ∏ g^(γν − 1) e^(−g) / Γ(γν) · ∏_trades Σ_k e_k f_k(x) · ∏_owners Σ_k f_k(x)

where k runs over the free dishes, p_k is the chance of being free, the sums run over what is open,
and the trades leave out the owners. The other dishes keep their parameters, weights and trades.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jhpp._model.special import log
from jhpp._sampler.coordinates import Point, from_coordinates, unfold
from jhpp._sampler.freedom import log_chance_of_breadth, log_chance_of_rank
from jhpp._sampler.parents import Parents, weights_and_log_density
from jhpp._sampler.random import NEVER
from jhpp._sampler.shards import Shards
from jhpp._sampler.targets import LARGEST_LOG


class Held(NamedTuple):
    """What a glide does not change. Its dishes are the free ones.

    Attributes:
        live: Whether a dish is open on any day.
        slices: Each day's u.
        bar: The rank that a free dish had to beat.
        limits: The mesh's.
    """

    is_open: Bool[Array, "days dishes"]
    live: Bool[Array, " dishes"]
    slices: Float[Array, "days 1"]
    bar: Float[Array, ""]
    parents: Parents | None
    shapes: Float[Array, " parameters"]
    log_rates: Float[Array, " parameters"]
    limits: Float[Array, "2"]
    shards: Shards

    @property
    def moving(self) -> Point:
        dishes = self.live[None]
        return Point(
            self.is_open, dishes, dishes[:0] if self.parents is None else self.parents.moving
        )


def values_and_log_prior(point: Point, held: Held) -> tuple[Point, Float[Array, ""]]:
    """The logs of e, θ and ν that the coordinates stand for, and their density without trades.

    The density is this shard's part. The whole, and its slope in θ and ν, are sums over shards.
    """
    log_excess, slopes = unfold(point.weights)
    weights = held.slices + jnp.exp(log_excess)
    log_weights, log_nu = log(weights), point.parents
    log_prior = (log_excess + slopes - log_weights - weights).sum(where=held.is_open)
    if held.parents is not None:
        log_nu, more = weights_and_log_density(
            log_nu, held.parents, held.is_open, log_weights, held.shards
        )
        log_prior += more

    logs, jacobians = from_coordinates(point.dishes, held.log_rates)
    of_logs = held.shapes[:, None] * logs - jnp.exp(logs + held.log_rates[:, None])
    of_dishes = jnp.where(logs < LARGEST_LOG, of_logs, -jnp.inf).sum(0) + jacobians
    of_dishes += log_chance_of_breadth(logs, held.limits)
    of_dishes += log_chance_of_rank(log_excess, held.is_open, held.bar, held.shards)
    log_prior += held.shards.once(of_dishes.sum(where=held.live))
    return Point(jnp.where(held.is_open, log_excess, NEVER), logs, log_nu), log_prior
