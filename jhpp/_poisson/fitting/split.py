"""This module cuts arrays over days or tiles into one shard per device, and joins them again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jaxtyping import Array, Int

from jhpp._inference.devices import Devices, cut_days
from jhpp._jaxext.padding import round_up
from jhpp._jaxext.shards import AXIS, Shards
from jhpp._poisson.fitting.day_padding import pad_days
from jhpp._poisson.fitting.sharding import COPIED, SPLIT
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.setup.tiling import fewest_blocks
from jhpp._poisson.setup.trades import Trades
from jhpp._utils.process_group import ProcessGroup


@dataclass(frozen=True)
class Split:
    """This describes how the days and their tiles are split into shards of one padded size.

    Attributes:
        devices: JAX's mesh, with one device for each shard.
        world: The processes that hold those devices.
        shards: Where each shard begins.
        own: The shards on this process's devices.
        tiles: The first tile of each of this process's shards, counted among this process's tiles,
            and then the end of the last shard.
        shape: The shape of a shard's blocks.
    """

    devices: Mesh
    world: ProcessGroup
    shards: Shards
    own: range
    tiles: Int[np.ndarray, " own+1"]
    shape: tuple[int, int, int]

    @classmethod
    def of(
        cls, flat: Trades, trades: TiledTrades, devices: Devices, is_vectorized: bool = False
    ) -> "Split":
        """Split the trades that this process has laid out as if for one device."""
        counts, days, world = flat.counts, flat.own, flat.world
        _, rows, width = trades.log_t.shape
        here = [i for i, x in enumerate(devices) if x.process_index == jax.process_index()]
        first_days = days.start + cut_days(counts[days], len(here))
        day_of_tile = np.asarray(trades.day[trades.filled > 0])
        tiles = np.searchsorted(day_of_tile, [*first_days, days.stop])
        lengths = np.concatenate(world.gather(np.diff(tiles)))
        starts: list[Any] = [
            np.concatenate([*world.gather(first_days), [len(counts)]]),
            (lengths.cumsum() - lengths) * width,
        ]
        shape = round_up(-(-lengths.max() // rows), 8), rows, width
        if is_vectorized:
            shape = *fewest_blocks(lengths.max(), rows), width
        own = range(here[0], here[-1] + 1)
        return cls(Mesh(devices, (AXIS,)), world, Shards(*starts), own, tiles, shape)

    @property
    def most_days(self) -> int:
        """Return the number of days that every shard is padded to."""
        return int(np.diff(self._first_days).max())

    @property
    def _first_days(self) -> Int[np.ndarray, " shards+1"]:
        return np.asarray(self.shards.days)

    def copy(self, x: Any) -> Array:
        """Put the whole of `x` on every device."""
        x, sharding = np.asarray(x), NamedSharding(self.devices, COPIED)
        with jax.enable_x64(True):
            return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

    def cut_days(self, x: Any, fill: int = 0) -> Array:
        """Shard an array whose first axis runs over all the days."""
        return self._assemble([_padded(part, self.most_days, fill) for part in self._by_days(x)])

    def cut_tiles(self, x: Any, fill: int = 0) -> Array:
        """Shard an array that is laid out as this process's tiles."""
        return self._assemble([self._in_blocks(part, fill) for part in self._by_tiles(x)])

    def cut_trades(self, trades: TiledTrades) -> TiledTrades:
        """Shard the trades. Each shard counts its days and its flat indices from 0."""
        firsts = zip(self._by_tiles(trades.day), self._first_days[self.own].tolist(), strict=True)
        day = [self._in_blocks(part - first, self.most_days - 1) for part, first in firsts]
        if (grid := trades.grid) is not None:
            starts = zip(self._by_days(grid.loose), self.tiles * self.shape[2], strict=False)
            loose = [_padded((part - at).clip(min=-1), self.most_days, -1) for part, at in starts]
            unsplit: dict[str, Any] = {"column": None, "loose": None}
            grid = replace(
                jax.tree.map(self.copy, replace(grid, **unsplit)),
                column=self.cut_tiles(grid.column, -1),
                loose=self._assemble(loose),
            )
        tiled = ("log_t", "log_1mt", "filled", "size")
        return TiledTrades(
            **{name: self.cut_tiles(getattr(trades, name)) for name in tiled},
            day=self._assemble(day),
            sizes=self.copy(trades.sizes),
            day_counts=self.cut_days(trades.day_counts),
            grid=grid,
            shards=jax.tree.map(self.copy, self.shards),
        )

    def join_days(self, parts: Sequence[np.ndarray], axis: int = 0) -> np.ndarray:
        """Join this process's shards, gather the other processes', and return all the days."""
        lengths = zip(parts, np.diff(self._first_days)[self.own], strict=True)
        here = np.concatenate([part.take(range(n), axis) for part, n in lengths], axis)
        return np.concatenate(self.world.gather(here), axis)

    def join_tiles(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Join this process's shards of tiles into one flat array, without the shards' padding."""
        lengths = zip(parts, np.diff(self.tiles) * self.shape[2], strict=True)
        return np.concatenate([part.ravel()[:n] for part, n in lengths])

    def parts(self, x: Array) -> list[np.ndarray]:
        """Return this process's shards of a split array."""
        on = {shard.device: shard.data for shard in x.addressable_shards}
        return [np.asarray(on[device]) for device in self.devices.devices[self.own]]

    def _by_days(self, x: Any) -> list[np.ndarray]:
        return [x[self._first_days[shard] : self._first_days[shard + 1]] for shard in self.own]

    def _by_tiles(self, x: Any) -> list[np.ndarray]:
        return np.split(x.reshape(-1, *x.shape[2:]), self.tiles[1:])[:-1]

    def _in_blocks(self, tiles: np.ndarray, fill: int) -> np.ndarray:
        blocks, rows, _ = self.shape
        return _padded(tiles, blocks * rows, fill).reshape(blocks, rows, *tiles.shape[1:])

    def _assemble(self, parts: Sequence[np.ndarray]) -> Array:
        shape = (self.devices.size * len(parts[0]), *parts[0].shape[1:])
        with jax.enable_x64(True):
            placed = list(map(jax.device_put, parts, self.devices.devices[self.own]))
            sharding = NamedSharding(self.devices, SPLIT)
            return jax.make_array_from_single_device_arrays(shape, sharding, placed)


def _padded(x: np.ndarray, length: int, fill: int) -> np.ndarray:
    return pad_days(x, length - len(x), fill)
