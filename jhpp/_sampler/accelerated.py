"""The accelerated sampler's seating: weights and dishes glide with the indicators summed out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jhpp._sampler import collapsed, random
from jhpp._sampler.collapsed import Slices
from jhpp._sampler.coordinates import Point, fold, to_coordinates
from jhpp._sampler.dynamics import Phase, leapfrog
from jhpp._sampler.features import features_of
from jhpp._sampler.forces import force
from jhpp._sampler.loops import repeat
from jhpp._sampler.marginal import Held, log_chance_of_freedom, values_and_log_prior
from jhpp._sampler.menus import build_menus, dish_densities
from jhpp._sampler.mesh import Mesh
from jhpp._sampler.random import NEVER
from jhpp._sampler.seats import Seats, draw_scored_seats
from jhpp._sampler.state import Model, Needs, State
from jhpp._sampler.trades import Trades

_WILD = 1e4
"""A trajectory that changes its kinetic energy by this much has diverged, in either direction."""


class Candidate(NamedTuple):
    """One end of a trajectory: its dishes, seats drawn given it, and its exact log density."""

    dishes: Float[Array, "dishes parameters"]
    seats: Seats
    log_density: Float[Array, ""]


def _free(
    key: random.Key, state: State, trades: Trades, mesh: Mesh, slices: Slices, all_: Array
) -> tuple[Slices, Bool[Array, "blocks tiles width"]]:
    """Draw which dishes are free: the slices without the others, and the trades of the free."""
    luck = -random.exponential(random.grid(random.branch(key, "free"), len(state.dishes)))
    is_free = all_ | (luck < log_chance_of_freedom(state.dishes.T, mesh.limits))
    free = trades.live() & is_free[state.seats]
    owning = trades.pick(slices.owners[:, None], free)
    owners = jnp.where(owning.live[:, 0], slices.owners, -1)
    return slices._replace(owners=owners, owning=owning, is_open=slices.is_open & is_free), free


def _hold(
    key: random.Key, state: State, trades: Trades, mesh: Mesh, model: Model, slices: Slices
) -> tuple[Held, Phase]:
    """Count the weights in trades, by T ~ gamma(γ + N), and give all that is open a velocity."""
    log_gamma, is_open = state.log_concentrations[-1], slices.is_open
    keys = random.grid(random.branch(key, "totals"), len(log_gamma))
    totals = random.log_gamma(keys, jnp.exp(log_gamma) + trades.day_counts)[:, None]
    masses = jnp.zeros(is_open.shape)
    if model.parents:
        masses = jnp.exp(log_gamma[:, None] + state.weights[-2].dishes[model.parents[-1]])
    floors = jnp.exp(jnp.minimum(slices.floors[:, None], 0) + totals) + 1e-300
    base = model.base_shapes, state.log_rates
    held = Held(is_open, floors, masses, *base, mesh.limits, slices.owning)

    position = Point(
        fold(jnp.where(is_open, totals + slices.log_excess, 0)),
        to_coordinates(jnp.where(held.moving, state.dishes.T, 0), state.log_rates),
    )
    rows = len(is_open) + len(position.dishes)
    normals = random.normal(random.grid(random.branch(key, "velocity"), rows, len(held.moving)))
    velocity = Point(is_open * normals[: len(is_open)], held.moving * normals[len(is_open) :])
    return held, Phase(position, velocity)


def _glide(
    start: Phase,
    held: Held,
    trades: Trades,
    mesh: Mesh,
    free: Bool[Array, "blocks tiles width"],
    step: Float[Array, ""],
    steps: Int[Array, ""],
) -> tuple[Phase, Bool[Array, ""]]:
    """A trajectory's end, and whether it is sane. On the way, the moving dishes come first."""
    order = jnp.argsort(~held.moving)
    held = held._replace(is_open=held.is_open[:, order], masses=held.masses[:, order])
    features = features_of(trades, mesh, free, held.owners)
    pull = partial(force, held=held, features=features, knots=mesh.knots)
    packed = jax.tree.map(lambda x: x[:, order], start)
    packed = leapfrog(packed, pull, held.is_open, held.shapes, step, steps)
    end = jax.tree.map(lambda x: x.at[:, order].set(x), packed)
    return end, jnp.abs(end.kinetic_energy() - start.kinetic_energy()) < _WILD


def _seat(
    key: random.Key,
    state: State,
    trades: Trades,
    free: Bool[Array, "blocks tiles width"],
    slices: Slices,
    held: Held,
    phase: Phase,
) -> Candidate:
    (log_excess, logs), log_prior = values_and_log_prior(phase.position, held)
    dishes = jnp.where(held.moving, logs, state.dishes.T).T
    densities = dish_densities(state._replace(dishes=dishes), trades)
    menus = build_menus(densities, log_excess, held.is_open, precise=True)
    of_seats, of_owners_seats = random.branch(key, "seats"), random.branch(key, "owners' seats")
    seats, of_trades = draw_scored_seats(of_seats, trades, state.seats, menus, free)

    owners = collapsed.weigh_owners(slices, densities)
    as_owner, as_trade = jax.nn.logsumexp(jnp.stack([owners, owners + log_excess]), -1)
    of_owners = (as_owner - as_trade).sum(where=slices.owners >= 0)
    seats = collapsed.seat_owners(of_owners_seats, trades, seats, slices, owners)
    return Candidate(dishes, seats, log_prior + of_trades + of_owners - phase.kinetic_energy())


def reseat(
    key: random.Key,
    state: State,
    trades: Trades,
    mesh: Mesh,
    model: Model,
    step: Float[Array, ""],
    steps: Int[Array, ""],
) -> tuple[State, Needs, Float[Array, ""]]:
    """Slices, new dishes, a trajectory of `steps`, and the seats. Also its chance of acceptance.

    With no steps this is the collapsed sampler's seating. The weights are not written back,
    because `refresh_tree` draws them again before anything reads them.
    """
    state, slices, overflow = collapsed.draw_slices(key, state, trades, model)
    slices, free = _free(key, state, trades, mesh, slices, steps == 0)
    held, start = _hold(key, state, trades, mesh, model, slices)
    jitter, luck = random.uniform(random.grid(random.branch(key, "luck"), 2))

    glide = partial(_glide, start, held, trades, mesh, free, step * (0.5 + jitter), steps)
    end, is_sane = lax.cond((steps > 0) & ~overflow, glide, lambda: (start, False))

    def consider(index: Array, carry: tuple[Candidate, Array]) -> tuple[Candidate, Array]:
        kept, _ = carry
        phase = jax.tree.map(partial(jnp.where, index == 0), start, end)
        offered = _seat(key, state, trades, free, slices, held, phase)
        chance = jnp.exp(jnp.minimum(offered.log_density - kept.log_density, 0))
        taken = (index == 0) | (luck < chance)
        return jax.tree.map(partial(jnp.where, taken), offered, kept), jnp.nan_to_num(chance)

    nothing = Candidate(state.dishes, state.seats, jnp.asarray(NEVER, float))
    kept, chance = repeat(1 + is_sane, consider, (nothing, jnp.zeros(())))
    needs = Needs(overflow, jnp.asarray(False), jnp.asarray(False))
    return state._replace(dishes=kept.dishes, seats=kept.seats), needs, chance * is_sane
