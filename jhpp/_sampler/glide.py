"""The glide: weights and dishes move together, with the indicators summed out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._sampler import collapsed, random
from jhpp._sampler.collapsed import Slices
from jhpp._sampler.coordinates import Point, fold, to_coordinates
from jhpp._sampler.dynamics import Phase, leapfrog
from jhpp._sampler.features import features_of
from jhpp._sampler.forces import force
from jhpp._sampler.freedom import Free, draw_free
from jhpp._sampler.loops import repeat
from jhpp._sampler.marginal import Held, values_and_log_prior
from jhpp._sampler.menus import build_menus, dish_densities
from jhpp._sampler.mesh import Mesh
from jhpp._sampler.parents import hold_parents
from jhpp._sampler.random import NEVER
from jhpp._sampler.seats import Seats, draw_scored_seats
from jhpp._sampler.state import Measure, Model, State
from jhpp._sampler.trades import Trades

_WILD = 1e4
"""A trajectory that changes its kinetic energy by this much has diverged, in either direction."""


class Part(NamedTuple):
    """The state and the slices of the free dishes alone, and which trades sit at one of them."""

    state: State
    slices: Slices
    trades: Bool[Array, "blocks tiles width"]


class Candidate(NamedTuple):
    """One end of a trajectory: its values, seats drawn given them, and its exact log density."""

    values: Point
    seats: Seats
    log_density: Float[Array, ""]


def _part(state: State, trades: Trades, slices: Slices, free: Free) -> Part:
    def columns(x: Array) -> Array:
        return x.at[:, free.slots].get(mode="fill", fill_value=False if x.dtype == bool else 0)

    places = jnp.arange(len(free.slots), dtype=jnp.int32)
    seats = jnp.full(len(state.dishes), -1, jnp.int32).at[free.slots].set(places)[state.seats]
    is_free = trades.live() & (seats >= 0)
    owning = trades.pick(slices.owners[:, None], is_free)
    owners = jnp.where(owning.live[:, 0], slices.owners, -1)
    return Part(
        state._replace(
            seats=jnp.maximum(seats, 0),
            n_dishes=free.n_dishes,
            dishes=columns(state.dishes.T).T,
            weights=tuple(Measure(columns(level.dishes), level.rest) for level in state.weights),
        ),
        Slices(slices.floors, owners, owning, columns(slices.is_open), columns(slices.log_excess)),
        is_free,
    )


def _hold(
    key: random.Key,
    part: Part,
    totals: Float[Array, "days 1"],
    bar: Array,
    mesh: Mesh,
    model: Model,
) -> tuple[Held, Phase]:
    """What stays, and the position and velocity of what moves."""
    (state, slices, _), parents = part, None
    of_parents = jnp.zeros((0, len(state.dishes)))
    if model.parents:
        in_trades, of_sums = totals + state.weights[-1].dishes, random.branch(key, "sums")
        parents, of_parents = hold_parents(of_sums, state, model, slices.is_open, in_trades)
    floors = jnp.exp(jnp.minimum(slices.floors[:, None], 0) + totals)
    base = model.base_shapes, state.log_rates
    shards, live = model.shards, model.shards.any(slices.is_open.any(0))
    held = Held(slices.is_open, live, floors, bar, parents, *base, mesh.limits, shards)
    position = Point(
        fold(jnp.where(slices.is_open, totals + slices.log_excess, 0)),
        to_coordinates(state.dishes.T, state.log_rates),
        of_parents,
    )
    days, parameters, nodes = map(len, position)
    rows = jnp.append(
        shards.first_day + jnp.arange(days), shards.all_days(days) + jnp.arange(parameters + nodes)
    )
    keys = random.fold(random.branch(key, "velocity"), rows[:, None], jnp.arange(len(live)))
    normals = Point(*jnp.split(random.normal(keys), [days, days + parameters]))
    return held, Phase(position, jax.tree.map(jnp.multiply, held.moving, normals))


def _seat(key: random.Key, part: Part, trades: Trades, held: Held, phase: Phase) -> Candidate:
    values, log_prior = values_and_log_prior(phase.position, held)
    densities = dish_densities(part.state._replace(dishes=values.dishes.T), trades)
    menus = build_menus(densities, values.weights, held.is_open, precise=True)
    of_seats, of_owners_seats = random.branch(key, "seats"), random.branch(key, "owners' seats")
    seats, of_trades = draw_scored_seats(of_seats, trades, part.state.seats, menus, part.trades)

    owners = collapsed.weigh_owners(part.slices, densities)
    as_owner, as_trade = jax.nn.logsumexp(jnp.stack([owners, owners + values.weights]), -1)
    of_owners = (as_owner - as_trade).sum(where=part.slices.owners >= 0)
    seats = collapsed.seat_owners(of_owners_seats, trades, seats, part.slices, owners)
    log_density = held.shards.sum(log_prior + of_trades + of_owners)
    return Candidate(values, seats, log_density - phase.kinetic_energy(held.shards))


def _test(
    key: random.Key, part: Part, trades: Trades, held: Held, start: Phase, end: Phase
) -> tuple[Candidate, Float[Array, ""]]:
    """The end that is kept, and the chance of acceptance. A loop, so that one pass is compiled."""
    luck = random.uniform(random.fold(random.branch(key, "luck"), 0))
    is_sane = jnp.abs(end.kinetic_energy(held.shards) - start.kinetic_energy(held.shards)) < _WILD

    def consider(index: Array, carry: tuple[Candidate, Array]) -> tuple[Candidate, Array]:
        kept, _ = carry
        phase = jax.tree.map(partial(jnp.where, index == 0), start, end)
        offered = _seat(key, part, trades, held, phase)
        chance = jnp.exp(jnp.minimum(offered.log_density - kept.log_density, 0))
        taken = (index == 0) | (luck < chance)
        return jax.tree.map(partial(jnp.where, taken), offered, kept), jnp.nan_to_num(chance)

    nothing = Candidate(start.position, part.state.seats, jnp.asarray(NEVER, float))
    kept, chance = repeat(1 + is_sane, consider, (nothing, jnp.zeros(())))
    return kept, chance * is_sane


def glide(
    key: random.Key,
    state: State,
    slices: Slices,
    trades: Trades,
    mesh: Mesh,
    model: Model,
    step: Float[Array, ""],
    steps: Int[Array, ""],
) -> tuple[State, Slices, Float[Array, ""]]:
    """One trajectory and its test. Also its chance of acceptance.

    The days' weights are written back to the slices only, where they no longer sum to 1.
    `refresh_tree` draws the state's again before anything reads them.
    """
    shapes, shards = jnp.exp(state.log_concentrations[-1]) + trades.day_counts, model.shards
    totals = random.log_gamma(shards.grid(random.branch(key, "totals"), len(shapes)), shapes)
    totals = totals[:, None]
    in_trades = totals + slices.log_excess
    free = draw_free(
        random.branch(key, "free"), state.dishes, in_trades, slices.is_open, mesh, shards
    )
    part = _part(state, trades, slices, free)
    held, start = _hold(key, part, totals, free.bar, mesh, model)

    features = features_of(trades, mesh, part.trades, part.slices.owning)
    pull = partial(force, held=held, features=features, knots=mesh.knots)
    step *= 0.5 + random.uniform(random.fold(random.branch(key, "jitter"), 0))
    end = leapfrog(start, pull, held.is_open, held.shapes, step, steps, shards)
    (values, seats, _), chance = _test(key, part, trades, held, start, end)

    weights = list(state.weights)
    if held.parents is not None:
        nu = jnp.where(held.parents.moving, values.parents, part.state.weights[-2].dishes)
        weights[-2] = weights[-2]._replace(dishes=weights[-2].dishes.at[:, free.slots].set(nu))
    state = state._replace(
        seats=jnp.where(part.trades, free.slots[seats], state.seats),
        dishes=state.dishes.at[free.slots].set(values.dishes.T),
        weights=tuple(weights),
    )
    log_excess = slices.log_excess.at[:, free.slots].set(values.weights - totals)
    return state, slices._replace(log_excess=log_excess), chance
