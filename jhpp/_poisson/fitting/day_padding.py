"""Empty days after the real ones, so that one more day needs no other kernel.

As in a shard, such a day has no trades and no parent, so it changes no draw of the others.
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
    """A few days get none unless they `are_cheap`: the HMC move pays in full for an empty one.

    Batches are padded to a whole month, so that most stocks share one kernel.
    """
    if is_batched and are_cheap and days <= _MONTH:
        return _MONTH - days
    if days <= 8:
        return (8 - days) * are_cheap
    return round_up(days, 4 if days <= 16 else 8) - days


def pad_days(x: Any, spare: int, fill: int = 0) -> Any:
    """Lengthen the first axis."""
    return np.pad(x, [(0, spare)] + [(0, 0)] * (np.ndim(x) - 1), constant_values=fill)


def pad_trades(trades: TiledTrades, spare: int) -> TiledTrades:
    grid = trades.grid and replace(trades.grid, loose=pad_days(trades.grid.loose, spare, -1))
    return replace(trades, day_counts=pad_days(trades.day_counts, spare), grid=grid)


def pad_state(state: State, spare: int) -> State:
    return map_state(state, np.asarray, lambda x: pad_days(x, spare), np.asarray)


def unpad_state(state: State, spare: int) -> State:
    return map_state(state, np.asarray, lambda x: x[: len(x) - spare], np.asarray)


def unpad_draws(draws: Draws, spare: int) -> Draws:
    """Their first axes are the chain and the draw."""
    padded = {name: getattr(draws, name) for name in (*BY_DAY, *BY_NODE)}
    return draws._replace(**{name: x[:, :, : x.shape[2] - spare] for name, x in padded.items()})
