"""This module gives the target density of the marginal HMC move.

It is the density of the weights and the dishes, given the slices, with the assignments summed out.
A day's weights are counted in trades, as g = π · T, where T ~ gamma(γ + N). Under the prior, the g
are then independent gamma variates. A dish is open on a day if g is above the day's slice u, and
its excess is e = g − u. The target is the density of the parents' weights ν, times

    ∏ H(θ_k) p_k · ∏ g^(γν − 1) e^(−g) / Γ(γν) · ∏_trades Σ_k e_k f_k(x) · ∏_owners Σ_k f_k(x)

where k runs over the active dishes, p_k is dish k's probability of being active, and the sums run
over the dishes that are open on the trade's day. An owner is the trade that holds its day's slice,
and is left out of the product over trades. The inactive dishes keep their parameters, weights and
trades.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.random import LOG_ZERO
from jhpp._jaxext.shards import Shards
from jhpp._jaxext.special import largest_log, log
from jhpp._poisson.kernels.hmc.active_set import log_prob_broad, log_prob_ranked
from jhpp._poisson.kernels.hmc.parents import Parents, weights_and_log_density
from jhpp._poisson.kernels.hmc.transforms import Position, constrain, from_unconstrained


class Conditioning(NamedTuple):
    """This holds what stays fixed along a trajectory. Its axes of dishes cover the active ones.

    Attributes:
        above_slice: Whether a dish is open on a day.
        live: Whether a dish is open on any day.
        slices: Each day's slice u, counted in trades.
        counts: Each day's number of trades at each dish. Adding this constant to the log density
            cancels most of the term −Σ g, so that float32 can resolve what is left.
        threshold: The rank that an active dish had to exceed.
        parents: The fixed quantities of the days' parents, or None if the days have no parents.
        shapes, log_rates: The shapes and the log rates of the base measure H.
        limits: The limits on how narrow a dish the grid can resolve, as in `Grid`.
        shards: How the days are split over devices.
    """

    above_slice: Bool[Array, "days dishes"]
    live: Bool[Array, " dishes"]
    slices: Float[Array, "days 1"]
    counts: Int[Array, "days dishes"]
    threshold: Float[Array, ""]
    parents: Parents | None
    shapes: Float[Array, " parameters"]
    log_rates: Float[Array, " parameters"]
    limits: Float[Array, "2"]
    shards: Shards

    @property
    def moving(self) -> Position:
        """Return a mask of the coordinates that move."""
        dishes = self.live[None]
        return Position(
            self.above_slice, dishes, dishes[:0] if self.parents is None else self.parents.moving
        )


def values_and_log_prior(point: Position, given: Conditioning) -> tuple[Position, Float[Array, ""]]:
    """Return the logs of e, θ and ν at `point`, and its log density without the trades' terms.

    The log density is only this shard's part. The whole density, and its gradient in θ and ν, are
    sums over the shards.
    """
    log_excess, log_slopes = constrain(point.weights)
    weights = given.slices + jnp.exp(log_excess)
    log_weights, log_nu = log(weights), point.parents
    log_prior = log_excess + log_slopes - log_weights + (given.counts - weights)
    log_prior = log_prior.sum(where=given.above_slice)
    if given.parents is not None:
        log_nu, logp_parents = weights_and_log_density(
            log_nu, given.parents, given.above_slice, log_weights, given.shards
        )
        log_prior += logp_parents

    logs, jacobians = from_unconstrained(point.dishes, given.log_rates)
    log_base = given.shapes[:, None] * logs - jnp.exp(logs + given.log_rates[:, None])
    logp_dishes = jnp.where(logs < largest_log(), log_base, -jnp.inf).sum(0) + jacobians
    logp_dishes += log_prob_broad(logs, given.limits)
    logp_dishes += log_prob_ranked(log_excess, given.above_slice, given.threshold, given.shards)
    log_prior += given.shards.share_of(logp_dishes.sum(where=given.live))
    return Position(jnp.where(given.above_slice, log_excess, LOG_ZERO), logs, log_nu), log_prior
