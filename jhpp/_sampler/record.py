"""What is kept of a state. Nothing here grows with the number of trades."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._sampler import random
from jhpp._sampler.epoch import served
from jhpp._sampler.menus import build_menus, dish_densities
from jhpp._sampler.seats import log_densities
from jhpp._sampler.state import Info, Model, State
from jhpp._sampler.trades import Trades

_NEGLIGIBLE = -80.0


def draw_totals(key: random.Key, trades: Trades, model: Model) -> Float[Array, " days"]:
    """log Λ_d, where Λ_d ~ gamma(a + N_d, b + 1). Nothing else depends on it."""
    shape, rate = model.total
    keys = trades.shards.grid(key, len(trades.day_counts))
    return random.log_gamma(keys, shape + trades.day_counts) - jnp.log1p(rate)


def log_likelihoods(
    state: State, trades: Trades, log_totals: Float[Array, " days"], precise: bool
) -> Float[Array, " days"]:
    """Each day's N log Λ − Λ + Σ log f(t, q), where f is its mixture of the occupied dishes."""
    weights = jnp.where(state.live, state.weights[-1].dishes, random.NEVER)
    weights -= jax.nn.logsumexp(weights, 1, keepdims=True)
    is_open = state.live & (weights > _NEGLIGIBLE)
    menus = build_menus(dish_densities(state, trades), weights, is_open, precise)
    of_trades = log_densities(trades, served(state, trades), menus)
    return of_trades + trades.day_counts * log_totals - jnp.exp(log_totals)


def record(
    key: random.Key, state: State, info: Info, trades: Trades, model: Model, precise: bool
) -> dict[str, Array]:
    """One draw. Arrays over nodes run from the root down, and masked slots hold 0."""
    log_totals = draw_totals(random.fold(random.branch(key, "totals"), state.epoch), trades, model)
    weights = jnp.exp(jnp.concatenate([level.dishes for level in state.weights]))
    return {
        "n_dishes": state.n_dishes,
        "n_tables": state.n_tables,
        "dishes": jnp.where(state.live[:, None], jnp.exp(state.dishes), 0).T,
        "weights": jnp.where(state.live, weights, 0).astype(jnp.float32),
        "rests": jnp.exp(jnp.concatenate([level.rest for level in state.weights])),
        "concentrations": jnp.exp(jnp.concatenate(state.log_concentrations)),
        "rates": jnp.exp(state.log_rates),
        "totals": jnp.exp(log_totals),
        "log_likelihood": log_likelihoods(state, trades, log_totals, precise),
        "slots": info.slots,
        "moved": info.moved,
        "acceptance": info.acceptance,
        "step_size": info.step_size,
        "glide": info.glide,
    }
