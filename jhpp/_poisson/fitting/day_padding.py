"""This module appends empty days, so that a fit of one more day can reuse the compiled kernel.

Like the padding of a shard, an empty day has no trades and no parent, so it does not change any
other day's draws.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jhpp._jaxext.padding import round_up
from jhpp._poisson.fitting.sharding import map_state
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.posterior.draws import BY_DAY, BY_NODE, Draws

_MONTH = 24


def spare_days(days: int, are_cheap: bool, is_batched: bool = False) -> int:
    """Return how many empty days to append to this many real ones.

    Up to 8 days are padded only if empty days `are_cheap`, because the HMC move costs as much for
    an empty day as for a real one. When they are cheap, a fit of batches is padded to a whole
    month, so that most stocks share one kernel.
    """
    if is_batched and are_cheap and days <= _MONTH:
        return _MONTH - days
    if days <= 8:
        return (8 - days) * are_cheap
    return round_up(days, 4 if days <= 16 else 8) - days


def pad_days(x: Any, spare: int, fill: int = 0) -> Any:
    """Append `spare` entries of `fill` along the first axis."""
    return np.pad(x, [(0, spare)] + [(0, 0)] * (np.ndim(x) - 1), constant_values=fill)


def pad_trades(trades: TiledTrades, spare: int) -> TiledTrades:
    grid = trades.grid and replace(trades.grid, loose=pad_days(trades.grid.loose, spare, -1))
    return replace(trades, day_counts=pad_days(trades.day_counts, spare), grid=grid)


def pad_state(state: State, spare: int) -> State:
    return map_state(state, np.asarray, lambda x: pad_days(x, spare), np.asarray)


def unpad_state(state: State, spare: int) -> State:
    return map_state(state, np.asarray, lambda x: x[: len(x) - spare], np.asarray)


def unpad_draws(draws: Draws, spare: int) -> Draws:
    """Remove the empty days from draws whose first two axes are the chain and the draw."""
    padded = {name: getattr(draws, name) for name in (*BY_DAY, *BY_NODE)}
    return draws._replace(**{name: x[:, :, : x.shape[2] - spare] for name, x in padded.items()})
