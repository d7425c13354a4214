"""This module lets the marginal HMC move change the weights ν of the days' parents.

Counted in trades, a day's weights are independent, with g_k ~ gamma(γν_k). The parent's ν and the
days' weights therefore constrain each other tightly, and a dish can grow or shrink far only when
they move together.

A parent's total weight on its moving dishes stays fixed, and is divided among them in the shares h
/ Σh. The auxiliary sum Σh has a gamma(c) density, where c is about the total of γν over the
parent's days and moving dishes, so that h behaves like a count.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.segments import segment_sum, take
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.special import gammaln_from_log
from jhpp._poisson.kernels.gibbs.weights import inherited
from jhpp._poisson.kernels.hmc.transforms import constrain, unconstrain
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.target import Hyperparameters

_VANISHING = -40.0
"""A log weight below this may have underflowed, so it is treated as censored at this value."""


class Parents(NamedTuple):
    """This holds the parents' quantities that stay fixed along a trajectory.

    A parent's weight on a dish moves if the dish is open on any of that parent's days.

    Attributes:
        of_day: Each day's parent.
        moving: Whether each dish's weight moves at each parent.
        masses: The Dirichlet shapes of the prior of each parent's weights, which are 0 at the root.
        log_totals: The log of each parent's weight on its moving dishes.
        c: The shape of the gamma density of Σh.
        days: Each parent's number of days.
        log_concentration: The log of each day's concentration γ.
        closed: Each day's log g at the start. It is used where the dish is below the day's slice,
            since g does not move there.
    """

    of_day: Int[Array, " days"]
    moving: Bool[Array, "nodes dishes"]
    masses: Float[Array, "nodes dishes"]
    log_totals: Float[Array, "nodes 1"]
    c: Float[Array, "nodes 1"]
    days: Float[Array, "nodes 1"]
    log_concentration: Float[Array, "days 1"]
    closed: Float[Array, "days dishes"]


def condition_parents(
    key: random.Key,
    state: State,
    hyper: Hyperparameters,
    above_slice: Bool[Array, "days dishes"],
    log_weights: Float[Array, "days dishes"],
) -> tuple[Parents, Float[Array, "nodes dishes"]]:
    """Draw Σh, and return the parents' fixed quantities and the coordinates of their weights.

    `log_weights` holds the days' log g.
    """
    of_day, nu = hyper.parents[-1], state.weights[-2].dishes
    log_concentrations = state.log_concentrations[-1][:, None]

    def over_days(x: Array) -> Array:
        return hyper.shards.sum(segment_sum(x.astype(float), of_day, len(nu)))

    moving, masses = over_days(above_slice) > 0, jnp.zeros(nu.shape)
    if len(hyper.parents) > 1:
        above = inherited(state.weights[-3], hyper.parents[-2], state.log_concentrations[-2])
        masses = jnp.where(moving, jnp.exp(above.dishes), 0)
    log_totals = jax.nn.logsumexp(jnp.where(moving, nu, random.LOG_ZERO), 1, keepdims=True)
    c = (
        1
        + over_days(jnp.exp(log_concentrations)) * jnp.exp(log_totals)
        + masses.sum(1, keepdims=True)
    )
    days = jnp.maximum(over_days(jnp.ones(log_concentrations.shape)), 1)
    log_h = nu - log_totals + random.loggamma(random.key_grid(key, len(nu), 1), c)
    position = unconstrain(jnp.where(moving, log_h - jnp.log(days), 0)) * jnp.sqrt(days)
    closed = jnp.where(moving[of_day], log_weights, 0).clip(min=_VANISHING)
    return Parents(
        of_day, moving, masses, log_totals, c, days, log_concentrations, closed
    ), position


def weights_and_log_density(
    position: Float[Array, "nodes dishes"],
    parents: Parents,
    above_slice: Bool[Array, "days dishes"],
    log_weights: Float[Array, "days dishes"],
    shards: Shards = UNSHARDED,
) -> tuple[Float[Array, "nodes dishes"], Float[Array, ""]]:
    """Return log ν, and the log of the product of its density and the days' ∏ g^(γν) / Γ(γν).

    The value of log g comes from `log_weights` where a dish is `above_slice`, and from
    `parents.closed` elsewhere.
    """
    moving = parents.moving
    log_h, log_slopes = constrain(position / jnp.sqrt(parents.days))
    sums = jnp.exp(log_h).sum(1, where=moving, keepdims=True) + ~moving.any(1, keepdims=True)
    shares = log_h - jnp.log(sums)
    logp_sums = (parents.c * jnp.log(sums) - parents.days * sums).sum()
    logp_parents = logp_sums + (parents.masses * shares + log_slopes).sum(where=moving)

    log_nu = shares + parents.log_totals
    log_masses = parents.log_concentration + take(log_nu, parents.of_day)
    logp_days = jnp.exp(log_masses) * jnp.where(above_slice, log_weights, parents.closed)
    logp_days -= gammaln_from_log(log_masses) + log_masses * (
        ~above_slice & (parents.closed <= _VANISHING)
    )
    counted = moving.at[parents.of_day].get(mode="fill", fill_value=False)  # Padding has no parent.
    return log_nu, shards.share_of(logp_parents) + logp_days.sum(where=counted)
