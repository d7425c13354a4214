"""The glide: weights and dishes move together, with the indicators summed out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import fori
from jhpp._jaxext.random import LOG_ZERO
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
"""A trajectory that changes its kinetic energy by this much has diverged, in either direction."""


class ActiveBlock(NamedTuple):
    """The state and the slices of the free dishes alone, and which trades sit at one of them."""

    state: State
    slices: Slices
    trades: Bool[Array, "blocks tiles width"]


class Candidate(NamedTuple):
    """One end of a trajectory: its values, seats drawn given them, and its exact log density."""

    values: Position
    assignments: Assignments
    log_density: Float[Array, ""]


def _active_block(
    state: State, trades: TiledTrades, slices: Slices, free: ActiveSet
) -> ActiveBlock:
    def columns(x: Array) -> Array:
        return x.at[:, free.slots].get(mode="fill", fill_value=False if x.dtype == bool else 0)

    places = jnp.arange(len(free.slots), dtype=jnp.int32)
    assignments = (
        jnp.full(len(state.dishes), -1, jnp.int32).at[free.slots].set(places)[state.assignments]
    )
    is_free = trades.live() & (assignments >= 0)
    owning = trades.pick(slices.owners[:, None], is_free)
    owners = jnp.where(owning.live[:, 0], slices.owners, -1)
    return ActiveBlock(
        state._replace(
            assignments=jnp.maximum(assignments, 0),
            n_dishes=free.n_dishes,
            dishes=columns(state.dishes.T).T,
            weights=tuple(Measure(columns(level.dishes), level.rest) for level in state.weights),
        ),
        Slices(
            slices.log_min_slice,
            owners,
            owning,
            columns(slices.above_slice),
            columns(slices.log_excess),
        ),
        is_free,
    )


def _condition(
    key: random.Key,
    block: ActiveBlock,
    totals: Float[Array, "days 1"],
    threshold: Array,
    grid: Grid,
    hyper: Hyperparameters,
) -> tuple[Conditioning, IntegratorState]:
    """What stays, and the position and velocity of what moves."""
    (state, slices, _), parents = block, None
    of_parents = jnp.zeros((0, len(state.dishes)))
    if hyper.parents:
        in_trades, of_sums = totals + state.weights[-1].dishes, random.branch(key, "sums")
        parents, of_parents = condition_parents(
            of_sums, state, hyper, slices.above_slice, in_trades
        )
    log_min_slice = jnp.exp(jnp.minimum(slices.log_min_slice[:, None], 0) + totals)
    base = hyper.base_shapes, state.log_rates
    shards, live = hyper.shards, hyper.shards.any(slices.above_slice.any(0))
    given = Conditioning(
        slices.above_slice, live, log_min_slice, threshold, parents, *base, grid.limits, shards
    )
    position = Position(
        unconstrain(jnp.where(slices.above_slice, totals + slices.log_excess, 0)),
        to_unconstrained(state.dishes.T, state.log_rates),
        of_parents,
    )
    days, parameters, nodes = map(len, position)
    rows = jnp.append(
        shards.first_day + jnp.arange(days), shards.all_days(days) + jnp.arange(parameters + nodes)
    )
    keys = random.fold_in(random.branch(key, "velocity"), rows[:, None], jnp.arange(len(live)))
    normals = Position(*jnp.split(random.normal(keys), [days, days + parameters]))
    return given, IntegratorState(position, jax.tree.map(jnp.multiply, given.moving, normals))


def _evaluate(
    key: random.Key,
    block: ActiveBlock,
    trades: TiledTrades,
    given: Conditioning,
    phase: IntegratorState,
) -> Candidate:
    values, log_prior = values_and_log_prior(phase.position, given)
    densities = dish_densities(block.state._replace(dishes=values.dishes.T), trades)
    logits = build_logits(densities, values.weights, given.above_slice, precise=True)
    of_seats, of_owners_seats = random.branch(key, "seats"), random.branch(key, "owners' seats")
    assignments, of_trades = draw_scored_assignments(
        of_seats, trades, block.state.assignments, logits, block.trades
    )

    owners = weigh_owners(block.slices, densities)
    as_owner, as_trade = jax.nn.logsumexp(jnp.stack([owners, owners + values.weights]), -1)
    of_owners = (as_owner - as_trade).sum(where=block.slices.owners >= 0)
    assignments = assign_owners(of_owners_seats, trades, assignments, block.slices, owners)
    log_density = given.shards.sum(log_prior + of_trades + of_owners)
    return Candidate(values, assignments, log_density - phase.kinetic_energy(given.shards))


def _accept_reject(
    key: random.Key,
    block: ActiveBlock,
    trades: TiledTrades,
    given: Conditioning,
    start: IntegratorState,
    end: IntegratorState,
) -> tuple[Candidate, MoveInfo]:
    """The Metropolis test. Both ends go through one loop, so that one pass is compiled."""
    u = random.uniform(random.fold_in(random.branch(key, "luck"), 0))
    is_sane = (
        jnp.abs(end.kinetic_energy(given.shards) - start.kinetic_energy(given.shards))
        < _MAX_KINETIC_CHANGE
    )

    def consider(index: Array, carry: tuple[Candidate, Array]) -> tuple[Candidate, Array]:
        kept, _ = carry
        phase = jax.tree.map(partial(jnp.where, index == 0), start, end)
        offered = _evaluate(key, block, trades, given, phase)
        gain = offered.log_density - kept.log_density
        taken = (index == 0) | (u < jnp.exp(jnp.minimum(gain, 0)))
        return jax.tree.map(partial(jnp.where, taken), offered, kept), gain

    nothing = Candidate(start.position, block.state.assignments, jnp.asarray(LOG_ZERO, float))
    kept, gain = fori(1 + is_sane, consider, (nothing, jnp.zeros(())))
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0))) * is_sane
    return kept, MoveInfo(acceptance, ~(is_sane & (gain > -_DIVERGENCE_THRESHOLD)))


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
    """One trajectory, and its Metropolis test.

    The days' weights are written back to the slices only, where they no longer sum to 1.
    `refresh_tree` draws the state's again before anything reads them.
    """
    shapes, shards = jnp.exp(state.log_concentrations[-1]) + trades.day_counts, hyper.shards
    totals = random.loggamma(shards.key_grid(random.branch(key, "totals"), len(shapes)), shapes)
    totals = totals[:, None]
    in_trades = totals + slices.log_excess
    free = draw_active_set(
        random.branch(key, "free"), state.dishes, in_trades, slices.above_slice, grid, shards
    )
    block = _active_block(state, trades, slices, free)
    given, start = _condition(key, block, totals, free.threshold, grid, hyper)

    features = grid_trades(trades, grid, block.trades, block.slices.owning)
    grad_fn = partial(surrogate_grad, given=given, features=features, knots=grid.knots)
    step *= 0.5 + random.uniform(random.fold_in(random.branch(key, "jitter"), 0))
    end = leapfrog(start, grad_fn, given.above_slice, given.shapes, step, steps, shards)
    (values, assignments, _), info = _accept_reject(key, block, trades, given, start, end)

    weights = list(state.weights)
    if given.parents is not None:
        nu = jnp.where(given.parents.moving, values.parents, block.state.weights[-2].dishes)
        weights[-2] = weights[-2]._replace(dishes=weights[-2].dishes.at[:, free.slots].set(nu))
    state = state._replace(
        assignments=jnp.where(block.trades, free.slots[assignments], state.assignments),
        dishes=state.dishes.at[free.slots].set(values.dishes.T),
        weights=tuple(weights),
    )
    log_excess = slices.log_excess.at[:, free.slots].set(values.weights - totals)
    return state, slices._replace(log_excess=log_excess), info
