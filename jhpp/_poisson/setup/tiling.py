"""This module lays trades out in the padded tiles that the kernels take.

A tile holds a few trades of one day and one size. A block, here, is a group of tiles that a kernel
handles at once, and has nothing to do with block trades.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from jhpp._jaxext.padding import doubled_up
from jhpp._jaxext.segments import RUN
from jhpp._jaxext.vectorizing import MEMORY_BUDGET
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.setup.gridding import GridResolution, build_grid
from jhpp._poisson.setup.trades import Trades
from jhpp._utils.process_group import ProcessGroup

# This is the cost on a CPU of a tile of each width, relative to one trade in a wide tile.
_TILE_COSTS = {1: 6.0, 8: 11.5, 32: 35.0, 64: 64.0}
_FEW_SIZES = 8
"""Batches have no more distinct sizes than this, which makes the step on r much cheaper."""

_BYTES_A_TRADE, _BYTES_A_SLOT = 48, 16
"""One chain's vectorized pass holds this many bytes for each trade of a block, and for each pair of
a tile and a slot."""


class Load(NamedTuple):
    """This says how many chains run together on the vectorized path, and the slots of each."""

    chains: int
    slots: int

    def bytes_a_tile(self, width: int) -> int:
        """Return the temporary memory that a pass needs for each tile of a block.

        With many slots, the largest pass is the one that sums the trades by slot. It holds a
        float64 for each slot and each run of trades.
        """
        usual = _BYTES_A_TRADE * width + _BYTES_A_SLOT * self.slots
        return self.chains * max(usual, 8 * self.slots * -(-width // RUN))


def fewest_blocks(tiles: int, most_a_block: int) -> tuple[int, int]:
    """Return the number of blocks for the vectorized path, and the padded tiles per block."""
    blocks = max(-(-int(tiles) // most_a_block), 1)
    return blocks, min(doubled_up(-(-int(tiles) // blocks), 128, 4096), most_a_block)


def tile_trades(
    trades: Trades,
    shape: tuple[int, int] | None = None,
    resolution: GridResolution | None = None,
    load: Load | None = None,
) -> tuple[TiledTrades, Int[np.ndarray, " trades"]]:
    """Return the tiles as NumPy arrays, and each trade's flat index in them.

    Each process lays out its own trades, and all agree on the distinct sizes and a block's shape.
    `shape` forces that shape, and a `load` gives the few large blocks of the vectorized path.
    """
    counts, world = trades.local_counts.astype(np.int32), trades.world
    t = np.clip(trades.times, TIME_EPS, 1 - TIME_EPS)
    lots = np.ones(len(t), np.int64) if trades.lots is None else trades.lots
    values, total = world.union(lots) - 1, world.sum(len(t))
    code = np.searchsorted(values + 1, lots)
    cell_of = np.repeat(np.arange(len(counts)), counts) * len(values) + code
    order = np.argsort(cell_of, kind="stable")
    cells, starts, lengths = np.unique(cell_of[order], return_index=True, return_counts=True)

    rows, width = shape or _block_shape(lengths, world)
    tiles = -(-lengths // width)
    places = np.empty(len(t), np.int64)
    places[order] = np.arange(len(t)) + np.repeat(
        (tiles.cumsum() - tiles) * width - starts, lengths
    )
    full = (doubled_up(-(-tiles.sum() // rows), 8 if total <= 4096 else 16, 128), rows, width)
    if load is not None:
        most = rows if shape else max(MEMORY_BUDGET // load.bytes_a_tile(width), 1)
        full = *fewest_blocks(int(world.max(tiles.sum())), most), width
    day, size = np.divmod(np.repeat(cells, tiles).astype(np.int64), max(len(values), 1))
    filled = np.bincount(places // width)
    n_sizes = 1 if trades.lots is None else _padded_sizes(len(values), int(total), load)
    arrays = {
        "log_t": spread(np.log(t), places, full),
        "log_1mt": spread(np.log1p(-t), places, full),
        "filled": _padded(filled, full[:2], 0),
        "day": _padded(day, full[:2], len(counts) - 1),
        "size": _padded(size, full[:2], 0),
        "sizes": np.pad(values.astype(np.float64), (0, n_sizes - len(values))),
        "day_counts": counts,
    }
    grid = resolution and build_grid(
        t, code, arrays["sizes"], counts, places, full, resolution, world
    )
    return TiledTrades(**arrays, grid=grid), places  # type: ignore[arg-type]


def spread(
    values: Shaped[np.ndarray, " trades"],
    places: Int[np.ndarray, " trades"],
    shape: tuple[int, ...],
) -> Shaped[np.ndarray, "blocks tiles width"]:
    """Return an array of tiles with each trade's value at its flat index, and 0 elsewhere."""
    tiles = np.zeros(shape, values.dtype)
    tiles.ravel()[places] = values
    return tiles


def _padded_sizes(distinct: int, trades: int, load: Load | None) -> int:
    """Return how many distinct sizes the kernel has room for, so that similar data shares it."""
    if trades <= 128 and (load is None or distinct > _FEW_SIZES):
        return doubled_up(distinct, 64, 512)
    return _FEW_SIZES if distinct <= _FEW_SIZES else doubled_up(distinct, 128, 512)


def _padded(
    values: Int[np.ndarray, " used"], shape: tuple[int, int], fill: int
) -> Int[np.ndarray, "blocks tiles"]:
    spare = shape[0] * shape[1] - len(values)
    return np.pad(values.astype(np.int32), (0, spare), constant_values=fill).reshape(shape)


def _block_shape(lengths: Int[np.ndarray, " cells"], world: ProcessGroup) -> tuple[int, int]:
    """Return the number of tiles per block, and of trades per tile.

    Wide tiles are faster, until they are mostly padding.
    """
    tiles = world.sum([(-(-lengths // width)).sum() for width in _TILE_COSTS])
    if tiles[0] <= 128:
        return 16, 2
    if tiles[0] <= 4096:
        return 128, 8
    width = list(_TILE_COSTS)[np.argmin(tiles * list(_TILE_COSTS.values()))]
    return min((2048 if tiles[0] < 2**17 else 4096) // width, 1024), width
