"""Births from the data, early in warm-up: a dish for each burst that the chain has missed.

This is part of the start. It does not keep the posterior, and never runs near a kept draw.
"""

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._data import Events
from jhpp._inference.bursts import CENTRES, find_bursts
from jhpp._inference.start import dishes_of
from jhpp._sampler.random import NEVER
from jhpp._sampler.state import Measure, State

_SPARE_SLOTS = 32


def add_missed_bursts(rng: np.random.Generator, state: State, events: Events) -> State:
    """The state with as many such dishes as its arrays hold. Its seats are in the events' order.

    The new weights are rough, and do not sum to 1. The next sweep draws them all again.
    """
    known, slots = int(state.n_dishes), len(state.dishes)
    rates, room = np.exp(state.log_rates[:2]), slots - _SPARE_SLOTS - known
    burst = find_bursts(rng, events.times, rates, room, _expected_counts(state))
    if not (born := burst >= 0).any():
        return state
    dish, dishes = dishes_of(events, burst, rates, born)
    seats, logs = np.array(state.seats), np.array(state.dishes)
    new = slice(known, known + len(dishes))
    seats[born], logs[new] = known + dish, np.log(dishes)

    counts = np.zeros(state.counts.shape, np.int32)
    np.add.at(counts, (np.repeat(np.arange(len(counts)), state.counts.sum(1)), seats), 1)
    weights = [Measure(np.array(level.dishes), level.rest) for level in state.weights]  # type: ignore[arg-type]
    for level in weights:
        level.dishes[:, new] = -np.log(state.n_tables.sum())
    shares = counts[:, new] / np.maximum(counts.sum(1, keepdims=True), 1)
    weights[-1].dishes[:, new] = np.log(shares, np.full(shares.shape, NEVER), where=shares > 0)
    fields = {"seats": seats, "dishes": logs, "counts": counts, "n_dishes": np.int32(new.stop)}
    return state._replace(weights=tuple(weights), **fields)  # type: ignore[arg-type]


def _expected_counts(state: State) -> Float[np.ndarray, "days bins"]:
    """What each day's dishes put in the bins of `find_bursts`."""
    alpha, beta = np.exp(state.dishes[: state.n_dishes, :2]).T[..., None]
    logs = (alpha - 0.5) * np.log(CENTRES) + (beta - 0.5) * np.log1p(-CENTRES)
    return state.counts[:, : state.n_dishes] @ special.softmax(logs, 1)
