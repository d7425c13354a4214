"""The trades as the sampler holds them.

A tile is a few trades of one day and one size, so that they share every coefficient of the pass
and fill a vector register. A block is a cache's worth of tiles. Days are padded to whole tiles,
never to the longest day.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jhpp._jaxext.loops import Carry, fori
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._poisson.kernels.grid import Grid, GridResolution, build_grid
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup

# What a tile of each width costs on a CPU, relative to one trade in a wide tile.
_TILE_COSTS = {1: 6.0, 8: 11.5, 32: 35.0, 64: 64.0}


class PickedTrades(NamedTuple):
    """A few trades of each day, out of their tiles. `size` is an index into the distinct sizes."""

    log_t: Float[Array, "days loose"]
    log_1mt: Float[Array, "days loose"]
    size: Int[Array, "days loose"]
    live: Bool[Array, "days loose"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TiledTrades:
    """Tiles in order of day, then size. Empty tiles come last.

    Attributes:
        filled: How many trades each tile holds.
        size: Each tile's index into `sizes`.
        sizes: The distinct values of q − 1 in order, padded with zeros.
    """

    log_t: Float[Array, "blocks tiles width"]
    log_1mt: Float[Array, "blocks tiles width"]
    filled: Int[Array, "blocks tiles"]
    day: Int[Array, "blocks tiles"]
    size: Int[Array, "blocks tiles"]
    sizes: Float[Array, " sizes"]
    day_counts: Int[Array, " days"]
    grid: Grid | None = None
    shards: Shards = UNSHARDED

    def places(self, block: Int[Array, ""] | None = None) -> Int[Array, "... tiles width"]:
        """Each trade's place among the trades of all shards, for one block or for all."""
        shape, first = self.log_t.shape, self.shards.first_place
        if block is None:
            return first + jnp.arange(self.log_t.size).reshape(shape)
        within = jnp.arange(shape[1] * shape[2]).reshape(shape[1:])
        return first + block.astype(jnp.int64) * within.size + within

    def live(self, block: Int[Array, ""] | None = None) -> Bool[Array, "... tiles width"]:
        filled = self.filled if block is None else self.filled[block]
        return jnp.arange(self.log_t.shape[-1]) < filled[..., None]

    def pick(
        self,
        places: Int[Array, "days loose"],
        among: Bool[Array, "blocks tiles width"] | None = None,
    ) -> PickedTrades:
        """The trades at these places. Negative places are not live, nor are those not `among`."""
        is_here, tile = places >= 0, places // self.log_t.shape[-1]
        found = self.log_t.ravel()[places], self.log_1mt.ravel()[places], self.size.ravel()[tile]
        log_t, log_1mt, size = (jnp.where(is_here, x, 0) for x in found)
        live = is_here if among is None else is_here & among.ravel()[places]
        return PickedTrades(log_t, log_1mt, size, live)

    def over_blocks(self, step: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
        """Loop over the blocks that hold trades."""
        return fori((self.filled[:, 0] > 0).sum(), step, start)


def round_up(count: float, least: int) -> int:
    """A length to pad to, coarse enough that similar data shares a compiled kernel."""
    step = max(least, 1 << max(int(count).bit_length() - 3, 0))
    return max(-(-int(count) // step), 1) * step


def tile_trades(
    times: Sequence[Float[np.ndarray, " _trades"]],
    sizes: Sequence[Int[np.ndarray, " _trades"] | None],
    shape: tuple[int, int] | None = None,
    resolution: GridResolution | None = None,
    world: ProcessGroup = SINGLE_PROCESS,
) -> tuple[TiledTrades, Int[np.ndarray, " trades"]]:
    """The tiles as NumPy arrays, and each trade's place in them. `shape` forces a block's.

    The processes of a team lay out their own trades, and agree on the sizes and a block's shape.
    """
    counts = np.array([len(day) for day in times], np.int32)
    t = np.clip(np.concatenate(times), TIME_EPS, 1 - TIME_EPS)
    lots = np.ones(len(t), np.int64) if sizes[0] is None else np.concatenate(sizes)  # type: ignore[arg-type]
    values, total = world.union(lots) - 1, world.sum(len(t))
    code = np.searchsorted(values + 1, lots)
    cell_of = np.repeat(np.arange(len(times)), counts) * len(values) + code
    order = np.argsort(cell_of, kind="stable")
    cells, starts, lengths = np.unique(cell_of[order], return_index=True, return_counts=True)

    rows, width = shape or _block_shape(lengths, world)
    tiles = -(-lengths // width)
    places = np.empty(len(t), np.int64)
    places[order] = np.arange(len(t)) + np.repeat(
        (tiles.cumsum() - tiles) * width - starts, lengths
    )
    full = (round_up(-(-tiles.sum() // rows), 8), rows, width)
    day, size = np.divmod(np.repeat(cells, tiles).astype(np.int64), max(len(values), 1))
    filled = np.bincount(places // width)
    n_sizes = 1 if sizes[0] is None else round_up(len(values), 32 if total <= 128 else 128)
    arrays = {
        "log_t": spread(np.log(t), places, full),
        "log_1mt": spread(np.log1p(-t), places, full),
        "filled": _padded(filled, full[:2], 0),
        "day": _padded(day, full[:2], len(times) - 1),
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
    """Put a value for each trade in its place."""
    tiles = np.zeros(shape, values.dtype)
    tiles.ravel()[places] = values
    return tiles


def _padded(
    values: Int[np.ndarray, " used"], shape: tuple[int, int], fill: int
) -> Int[np.ndarray, "blocks tiles"]:
    spare = shape[0] * shape[1] - len(values)
    return np.pad(values.astype(np.int32), (0, spare), constant_values=fill).reshape(shape)


def _block_shape(lengths: Int[np.ndarray, " cells"], world: ProcessGroup) -> tuple[int, int]:
    """Tiles a block, and trades a tile. Wide tiles are faster, until they are mostly padding."""
    tiles = world.sum([(-(-lengths // width)).sum() for width in _TILE_COSTS])
    if tiles[0] <= 128:
        return 16, 2
    if tiles[0] <= 4096:
        return 128, 8
    width = list(_TILE_COSTS)[np.argmin(tiles * list(_TILE_COSTS.values()))]
    return min(2048 // width, 1024), width
