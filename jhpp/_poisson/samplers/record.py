"""This module turns a state into a stored draw, whose size does not grow with the trades."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._jaxext import random
from jhpp._poisson.kernels.gibbs.assignments import log_densities
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.target import Hyperparameters, Target
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.posterior.draws import Draws

_NEGLIGIBLE = -80.0


def draw_totals(
    key: random.Key, trades: TiledTrades, hyper: Hyperparameters
) -> Float[Array, " days"]:
    """Draw the log of each day's expected number of trades, Λ_d ~ gamma(a + N_d, b + 1).

    No other step depends on Λ, so it is drawn only when a draw is kept.
    """
    shape, rate = hyper.total
    keys = trades.shards.key_grid(key, len(trades.day_counts))
    return random.loggamma(keys, shape + trades.day_counts) - jnp.log1p(rate)


def log_likelihoods(
    state: State, trades: TiledTrades, log_totals: Float[Array, " days"]
) -> Float[Array, " days"]:
    """Return each day's log likelihood, N log Λ − Λ + Σ log f(t, q).

    Here f is the day's mixture of the occupied dishes, with its weights scaled to sum to 1.
    """
    weights = jnp.where(state.live, state.weights[-1].dishes, random.LOG_ZERO)
    weights -= jax.nn.logsumexp(weights, 1, keepdims=True)
    matters = state.live & (weights > _NEGLIGIBLE)
    logits = build_logits(dish_densities(state, trades), weights, matters, state.is_precise)
    logp_trades = log_densities(trades, logits)
    return logp_trades + trades.day_counts * log_totals - jnp.exp(log_totals)


def record(key: random.Key, state: State, target: Target) -> Draws:
    """Return the state as a draw. Its nodes run from the root down, and masked slots hold 0."""
    totals_key = random.fold_in(random.branch(key, "totals"), state.epoch)
    log_totals = draw_totals(totals_key, target.trades, target.hyper)
    weights = jnp.exp(jnp.concatenate([level.dishes for level in state.weights]))
    return Draws(
        n_dishes=state.n_dishes,
        n_tables=state.n_tables,
        dishes=jnp.where(state.live[:, None], jnp.exp(state.dishes), 0).T,
        weights=jnp.where(state.live, weights, 0).astype(jnp.float32),
        rests=jnp.exp(jnp.concatenate([level.rest for level in state.weights])),
        concentrations=jnp.exp(jnp.concatenate(state.log_concentrations)),
        rates=jnp.exp(state.log_rates),
        totals=jnp.exp(log_totals),
        log_likelihood=log_likelihoods(state, target.trades, log_totals),
    )
