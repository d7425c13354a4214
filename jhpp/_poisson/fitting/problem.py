"""This module puts the paper's model on its devices, and enlarges chains that run out of slots."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jhpp._inference.devices import Devices
from jhpp._inference.loop import Chunk, Schedule, run_epochs
from jhpp._inference.precision import in_32_bits, in_float64
from jhpp._inference.problem import Problem, on_device
from jhpp._inference.run_state import Batch
from jhpp._jaxext.compiling import LONG_RUN, tuned_jit
from jhpp._jaxext.words import Pairs
from jhpp._poisson.fitting import day_padding
from jhpp._poisson.fitting.limits import refuse_rounding, refuse_runaway
from jhpp._poisson.fitting.sharding import advance_split, map_state
from jhpp._poisson.fitting.split import Split
from jhpp._poisson.kernels.state import State, States
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.posterior.draws import BY_DAY, BY_NODE, Draws
from jhpp._poisson.samplers.base import SliceSampler
from jhpp._poisson.samplers.collapsed import CollapsedSampler
from jhpp._poisson.setup.capacity import enlarged, in_one_shape
from jhpp._poisson.setup.hyperparameters import build_hmc_config, build_hyperparameters
from jhpp._poisson.setup.inputs import Setup
from jhpp._poisson.setup.tiling import Load, spread, tile_trades

_TINY = 128
_FEW_TRADES, _FEW_SIZES = 2**15, 128
"""Up to these padded numbers of trades and distinct sizes, compiling takes much of a fit's time.
Past them the epochs take most of it, so the kernel is compiled for a long run."""


@dataclass(frozen=True)
class TiledProblem(Problem):
    """This holds the sampler and its tiled trades on one device.

    A state's assignments are in the order of the events on the host, and in tiles on the device.

    Attributes:
        places: Each trade's flat index in the tiles.
        spare_days: How many empty days follow the real ones.
        precision: The kernel's precision. States and draws are float64 on the host either way.
    """

    places: Int[np.ndarray, " trades"] = field(kw_only=True)
    spare_days: int = field(default=0, kw_only=True)
    precision: str = field(default="float64", kw_only=True)

    @property
    def has_64_bits(self) -> bool:
        return self.precision == "float64"

    def put(self, state: State) -> State:
        return self._put(state if self.has_64_bits else in_32_bits(state))

    def fetch(self, state: State) -> State:
        state = in_float64(self._fetch(state))
        return state._replace(epoch=state.epoch.astype(np.int64))

    def in_one_shape(self, states: Sequence[State]) -> Sequence[State]:
        return in_one_shape(states)

    def advance(self, key: Any, state: States, schedule: Schedule) -> Chunk:
        if not self.has_64_bits:
            key, schedule = Pairs.of(key), in_32_bits(schedule)
        return self._advance(key, state, schedule)

    def batch(self, chunk: Chunk) -> Batch:
        draws, statistics = self._batch(chunk)
        widened = in_float64(draws._replace(weights=None))._replace(weights=draws.weights)
        return Batch(widened.trimmed(), in_float64(statistics))

    def recover(self, chunk: Chunk) -> State | None:
        refuse_runaway(chunk.state)
        if not self.has_64_bits:
            refuse_rounding(chunk.state, self._dish_counts(chunk.state))
        overflow = jax.tree.map(np.asarray, chunk.info.overflow)
        return self.put(enlarged(self.fetch(chunk.state), overflow)) if any(overflow) else None

    def in_tiles(self, state: State) -> State:
        """Convert a host state to the shapes that the kernel takes on one device."""
        shape = self.target.trades.log_t.shape
        tiled: Any = spread(np.asarray(state.assignments), self.places, shape)
        return day_padding.pad_state(state._replace(assignments=tiled), self.spare_days)

    def _dish_counts(self, state: State) -> Int[np.ndarray, " dishes"]:
        return np.asarray(state.counts).sum(0)

    def _put(self, state: State) -> State:
        return super().put(self.in_tiles(state))

    def _fetch(self, state: State) -> State:
        state = day_padding.unpad_state(super().fetch(state), self.spare_days)
        return state._replace(assignments=state.assignments.ravel()[self.places])

    def _advance(self, key: Any, state: States, schedule: Schedule) -> Chunk:
        trades = self.target.trades
        if trades.log_t.size <= _FEW_TRADES and len(trades.sizes) <= _FEW_SIZES:
            return super().advance(key, state, schedule)
        kernel = tuned_jit(run_epochs, LONG_RUN, static_argnames="sampler")
        return kernel(key, state, self.target, schedule, sampler=self.sampler)

    def _batch(self, chunk: Chunk) -> Batch:
        draws, statistics = super().batch(chunk)
        return Batch(day_padding.unpad_draws(draws, self.spare_days), statistics)


@dataclass(frozen=True)
class SplitProblem(TiledProblem):
    """This is a `TiledProblem` whose days are split over several devices.

    Each process's host state holds every day, but only its own trades' assignments.
    """

    split: Split = field(kw_only=True)

    def _dish_counts(self, state: State) -> Int[np.ndarray, " dishes"]:
        return self.split.world.sum(np.concatenate(self.split.parts(state.counts)).sum(0))

    def _put(self, state: State) -> State:
        split, shape = self.split, (1, self.split.tiles[-1], self.split.shape[2])
        return map_state(
            state,
            lambda x: split.cut_tiles(spread(x, self.places, shape)),
            split.cut_days,
            split.copy,
        )

    def _fetch(self, state: State) -> State:
        split = self.split
        return map_state(
            state,
            lambda assignments: split.join_tiles(split.parts(assignments))[self.places],
            lambda days: split.join_days(split.parts(days)),
            np.asarray,
        )

    def _advance(self, key: Any, state: States, schedule: Schedule) -> Chunk:
        key, schedule = jax.tree.map(self.split.copy, (key, schedule))
        static = {"sampler": self.sampler, "devices": self.split.devices}
        return advance_split(key, state, self.target, schedule, **static)

    def _batch(self, chunk: Chunk) -> Batch:
        split, kept = self.split, int(chunk.kept)
        groups = 1 + sum(map(len, self.target.hyper.parents[:-1]))
        draws, statistics = chunk.records
        parts = {
            name: [x[None, :kept] for x in split.parts(y)] for name, y in draws._asdict().items()
        }
        parts["weights"] = [x[..., : parts["n_dishes"][0].max()] for x in parts["weights"]]
        joined = {name: shards[0] for name, shards in parts.items()}
        for name in BY_DAY:
            joined[name] = split.join_days(parts[name], 2)
        for name in BY_NODE:
            days = split.join_days([x[:, :, groups:] for x in parts[name]], 2)
            joined[name] = np.concatenate([joined[name][:, :, :groups], days], 2)
        first_shard = {name: split.parts(x)[0][None, :kept] for name, x in statistics.items()}
        return Batch(Draws(**joined), first_shard)


def build_problem(
    sampler: SliceSampler,
    setup: Setup,
    devices: Devices = (),
    block_shape: tuple[int, int] | None = None,
    precision: str = "float64",
    load: Load | None = None,
    pads_days: bool = True,
) -> TiledProblem:
    """Tile the trades, and put them on the devices with the prior.

    A `load` lays the tiles out for the vectorized path. With `pads_days`, empty days are appended
    so that similar data shares a compiled kernel. Tests use `block_shape` to force a block's shape.
    """
    trades, tree, config = setup.trades, setup.tree, build_hmc_config(setup.plan)
    tiles, places = tile_trades(trades, block_shape, setup.plan.resolution, load)
    narrow = in_32_bits if precision == "float32" else lambda arrays: arrays
    common: dict[str, Any] = {"places": places, "precision": precision}
    if len(devices) <= 1:
        device = devices[0] if devices else None
        is_sweep = type(sampler) is CollapsedSampler and bool(tree.parents)
        are_cheap = is_sweep and tiles.grid is None and trades.total <= _FEW_TRADES
        fills_a_month = setup.is_batched and trades.total > _TINY
        spare = pads_days * day_padding.spare_days(len(trades.counts), are_cheap, fills_a_month)
        levels = list(tree.parents)
        if spare:
            levels[-1] = day_padding.pad_days(levels[-1], spare, fill=tree.widths[-2])
        hyper = build_hyperparameters(setup.prior, trades.has_sizes, levels)
        target = on_device(
            narrow(Target(day_padding.pad_trades(tiles, spare), hyper, config)), device
        )
        return TiledProblem(sampler, target, device, spare_days=spare, **common)
    split = Split.of(trades, tiles, devices, load is not None)
    *above, day_parents = tree.parents
    one_shard = [*above, np.zeros(split.most_days, np.int32)]
    hyper = build_hyperparameters(setup.prior, trades.has_sizes, one_shard)
    split = replace(split, shards=narrow(split.shards))
    hyper, config = jax.tree.map(split.copy, narrow((hyper._replace(shards=split.shards), config)))
    parents = (*hyper.parents[:-1], split.cut_days(narrow(day_parents), fill=tree.widths[-2]))
    target = Target(split.cut_trades(narrow(tiles)), hyper._replace(parents=parents), config)
    return SplitProblem(sampler, target, world=trades.world, split=split, **common)
