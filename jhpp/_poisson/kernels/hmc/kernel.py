"""This module runs one HMC transition of the active dishes and their weights.

The assignments are summed out along the trajectory, and drawn again at its end.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import fori
from jhpp._poisson.kernels.gibbs.assignments import Assignments, draw_scored_assignments
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities
from jhpp._poisson.kernels.gibbs.slices import Slices, assign_owners, weigh_owners
from jhpp._poisson.kernels.grid import Grid
from jhpp._poisson.kernels.hmc.active_set import ActiveSet, draw_active_set
from jhpp._poisson.kernels.hmc.gradient import surrogate_grad
from jhpp._poisson.kernels.hmc.gridded import grid_trades
from jhpp._poisson.kernels.hmc.integrator import IntegratorState, leapfrog
from jhpp._poisson.kernels.hmc.logdensity import Conditioning, values_and_log_prior
from jhpp._poisson.kernels.hmc.parents import condition_parents
from jhpp._poisson.kernels.hmc.transforms import Position, to_unconstrained, unconstrain
from jhpp._poisson.kernels.state import Measure, MoveInfo, State
from jhpp._poisson.kernels.target import Hyperparameters
from jhpp._poisson.kernels.tiles import TiledTrades

_DIVERGENCE_THRESHOLD = 1000.0
"""A trajectory that loses this much log density is reported as divergent, as in Stan."""
_MAX_KINETIC_CHANGE = 1e4
"""A trajectory whose kinetic energy rises or falls by this much is rejected as divergent."""


class ActiveBlock(NamedTuple):
    """This holds the part of the chain's state that one trajectory moves.

    Attributes:
        state, slices: The state and the slices of the active dishes alone, renumbered from 0. The
            state's assignments keep the original numbers.
        trades: Whether each trade is assigned to an active dish.
    """

    state: State
    slices: Slices
    trades: Bool[Array, "blocks tiles width"]


class Candidate(NamedTuple):
    """This holds one end of a trajectory, as the Metropolis test evaluates it.

    Attributes:
        values: The logs of the weights above the slices, of θ and of the parents' weights.
        assignments: The trades' dishes, drawn given those values.
        scores: Each tile's part of the log density, computed exactly on the trades, not the grid.
        others: The other terms of the log density, less the kinetic energy.
    """

    values: Position
    assignments: Assignments
    scores: Float[Array, "blocks tiles"]
    others: Float[Array, ""]


def _active_block(
    state: State, trades: TiledTrades, slices: Slices, active: ActiveSet
) -> ActiveBlock:
    def columns(x: Array) -> Array:
        return x.at[:, active.slots].get(mode="fill", fill_value=False if x.dtype == bool else 0)

    is_taken = jnp.zeros(len(state.dishes), bool).at[active.slots].set(True)
    is_active = trades.live() & is_taken[state.assignments]
    owning = trades.pick(slices.owners[:, None], is_active)
    owners = jnp.where(owning.live[:, 0], slices.owners, -1)
    return ActiveBlock(
        state._replace(
            n_dishes=active.n_dishes,
            dishes=columns(state.dishes.T).T,
            counts=columns(state.counts),
            weights=tuple(Measure(columns(level.dishes), level.rest) for level in state.weights),
        ),
        Slices(
            slices.log_min_slice,
            owners,
            owning,
            columns(slices.above_slice),
            columns(slices.log_excess),
        ),
        is_active,
    )


def _condition(
    key: random.Key,
    block: ActiveBlock,
    totals: Float[Array, "days 1"],
    threshold: Array,
    grid: Grid,
    hyper: Hyperparameters,
) -> tuple[Conditioning, IntegratorState]:
    """Return what stays fixed along the trajectory, and its first position and momentum."""
    (state, slices, _), parents = block, None
    parent_position = jnp.zeros((0, len(state.dishes)))
    if hyper.parents:
        in_trades, sums_key = totals + state.weights[-1].dishes, random.branch(key, "sums")
        parents, parent_position = condition_parents(
            sums_key, state, hyper, slices.above_slice, in_trades
        )
    min_slice = jnp.exp(jnp.minimum(slices.log_min_slice[:, None], 0) + totals)
    base = hyper.base_shapes, state.log_rates
    shards, live = hyper.shards, hyper.shards.any(slices.above_slice.any(0))
    given = Conditioning(
        slices.above_slice,
        live,
        min_slice,
        state.counts,
        threshold,
        parents,
        *base,
        grid.limits,
        shards,
    )
    position = Position(
        unconstrain(jnp.where(slices.above_slice, totals + slices.log_excess, 0)),
        to_unconstrained(state.dishes.T, state.log_rates),
        parent_position,
    )
    days, parameters, nodes = map(len, position)
    unpadded = (hyper.parents[-1] < nodes).sum() if hyper.parents else days
    after_days = shards.all_days(unpadded) + jnp.arange(parameters + nodes)
    rows = jnp.append(shards.first_day + jnp.arange(days), after_days)
    keys = random.fold_in(random.branch(key, "velocity"), rows[:, None], jnp.arange(len(live)))
    normals = Position(*jnp.split(random.normal(keys), [days, days + parameters]))
    return given, IntegratorState(position, jax.tree.map(jnp.multiply, given.moving, normals))


def _evaluate(
    key: random.Key,
    block: ActiveBlock,
    trades: TiledTrades,
    given: Conditioning,
    point: IntegratorState,
) -> Candidate:
    values, log_prior = values_and_log_prior(point.position, given)
    densities = dish_densities(block.state._replace(dishes=values.dishes.T), trades)
    logits = build_logits(densities, values.weights, given.above_slice, precise=True)
    trades_key, owners_key = (
        random.branch(key, "assignments"),
        random.branch(key, "owners' assignments"),
    )
    assignments, scores = draw_scored_assignments(trades_key, trades, logits, block.trades)

    owners = weigh_owners(block.slices, densities)
    as_owner, as_trade = jax.nn.logsumexp(jnp.stack([owners, owners + values.weights]), -1)
    logp_owners = (as_owner - as_trade).sum(where=block.slices.owners >= 0)
    assignments = assign_owners(owners_key, trades, assignments, block.slices, owners)
    others = given.shards.sum(log_prior + logp_owners) - point.kinetic_energy(given.shards)
    return Candidate(values, assignments, scores, others)


def _accept_reject(
    key: random.Key,
    block: ActiveBlock,
    trades: TiledTrades,
    given: Conditioning,
    start: IntegratorState,
    end: IntegratorState,
) -> tuple[Candidate, MoveInfo]:
    """Run the Metropolis test, and return the end of the trajectory that it keeps.

    One loop evaluates both ends, so that the pass over the trades is compiled only once.
    """
    u = random.uniform(random.fold_in(random.branch(key, "acceptance"), 0))
    is_stable = (
        jnp.abs(end.kinetic_energy(given.shards) - start.kinetic_energy(given.shards))
        < _MAX_KINETIC_CHANGE
    )

    def consider(index: Array, carry: tuple[Candidate, Array]) -> tuple[Candidate, Array]:
        kept, _ = carry
        point = jax.tree.map(partial(jnp.where, index == 0), start, end)
        proposed = _evaluate(key, block, trades, given, point)
        log_ratio = given.shards.sum((proposed.scores - kept.scores).sum())
        log_ratio += proposed.others - kept.others
        taken = (index == 0) | (u < jnp.exp(jnp.minimum(log_ratio, 0)))
        return jax.tree.map(partial(jnp.where, taken), proposed, kept), log_ratio

    nothing = Candidate(
        start.position,
        jnp.zeros(block.trades.shape, jnp.int32),
        jnp.zeros(trades.day.shape),
        jnp.zeros(()),
    )
    kept, log_ratio = fori(1 + is_stable, consider, (nothing, jnp.zeros(())))
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0))) * is_stable
    return kept, MoveInfo(acceptance, ~(is_stable & (log_ratio > -_DIVERGENCE_THRESHOLD)))


def marginal_hmc(
    key: random.Key,
    state: State,
    slices: Slices,
    trades: TiledTrades,
    grid: Grid,
    hyper: Hyperparameters,
    step: Float[Array, ""],
    steps: Int[Array, ""],
) -> tuple[State, Slices, MoveInfo]:
    """Draw an active set, run one trajectory with a jittered step size, and accept or reject it.

    The days' new weights need not sum to 1, and are written only to the returned slices. The copy
    in the state is left stale, because `refresh_tree` draws it again before anything reads it.
    """
    shapes, shards = jnp.exp(state.log_concentrations[-1]) + trades.day_counts, hyper.shards
    totals = random.loggamma(shards.key_grid(random.branch(key, "totals"), len(shapes)), shapes)
    totals = totals[:, None]
    in_trades = totals + slices.log_excess
    active = draw_active_set(
        random.branch(key, "free"), state.dishes, in_trades, slices.above_slice, grid, shards
    )
    block = _active_block(state, trades, slices, active)
    given, start = _condition(key, block, totals, active.threshold, grid, hyper)

    gridded = grid_trades(trades, grid, block.trades, block.slices.owning)
    grad_fn = partial(surrogate_grad, given=given, gridded=gridded, knots=grid.knots)
    step *= 0.5 + random.uniform(random.fold_in(random.branch(key, "jitter"), 0))
    end = leapfrog(start, grad_fn, given.above_slice, given.shapes, step, steps, shards)
    (values, assignments, *_), info = _accept_reject(key, block, trades, given, start, end)

    weights = list(state.weights)
    if given.parents is not None:
        nu = jnp.where(given.parents.moving, values.parents, block.state.weights[-2].dishes)
        weights[-2] = weights[-2]._replace(dishes=weights[-2].dishes.at[:, active.slots].set(nu))
    state = state._replace(
        assignments=jnp.where(block.trades, active.slots[assignments], state.assignments),
        dishes=state.dishes.at[active.slots].set(values.dishes.T),
        weights=tuple(weights),
    )
    log_excess = slices.log_excess.at[:, active.slots].set(values.weights - totals)
    return state, slices._replace(log_excess=log_excess), info
