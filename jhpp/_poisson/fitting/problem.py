"""Put a fit's arrays on its devices."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jhpp._data.tree import Tree
from jhpp._inference.devices import Devices
from jhpp._inference.local_data import LocalData
from jhpp._inference.loop import Chunk
from jhpp._inference.problem import Problem, build_model, on_device
from jhpp._inference.run_state import BY_DAY, BY_NODE, Draws
from jhpp._inference.split import Split
from jhpp._poisson.fitting.sharding import advance_split, map_state
from jhpp._poisson.kernels.state import Method, State
from jhpp._poisson.kernels.tiles import spread, tile_trades
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.setup.plan import Plan


@dataclass(frozen=True)
class SplitProblem(Problem):
    """The same on several devices. The host holds every day, and its own process's seats."""

    split: Split = field(kw_only=True)

    def put(self, state: State) -> State:
        split = self.split

        def cut_seats(assignments: np.ndarray) -> Any:
            return split.cut_tiles(
                spread(assignments, self.places, (1, split.tiles[-1], split.shape[2]))
            )

        return map_state(state, cut_seats, split.cut_days, split.copy)

    def fetch(self, state: State) -> State:
        split = self.split
        return map_state(
            state,
            lambda assignments: split.join_tiles(split.parts(assignments))[self.places],
            lambda days: split.join_days(split.parts(days)),
            np.asarray,
        )

    def advance(self, key: Any, state: State, stop: int, thin: int, method: Method) -> Chunk:
        key, *numbers = map(self.split.copy, (key, np.int64(stop), np.int64(thin)))
        arguments: list[Any] = [key, state, self.trades, self.model, *numbers]
        return advance_split(*arguments, method, self.split.devices)

    def draws(self, chunk: Chunk) -> Draws:
        split, kept = self.split, int(chunk.kept)
        groups = 1 + sum(map(len, self.model.parents[:-1]))
        parts = {name: [x[None, :kept] for x in split.parts(y)] for name, y in chunk.draws.items()}
        parts["weights"] = [x[..., : parts["n_dishes"][0].max()] for x in parts["weights"]]
        joined = {name: shards[0] for name, shards in parts.items()}
        for name in BY_DAY:
            joined[name] = split.join_days(parts[name], 2)
        for name in BY_NODE:
            days = split.join_days([x[:, :, groups:] for x in parts[name]], 2)
            joined[name] = np.concatenate([joined[name][:, :, :groups], days], 2)
        return Draws(**joined)

    def _everywhere(self, arrays: Any) -> Any:
        return jax.tree.map(self.split.copy, arrays)


def build_problem(
    share: LocalData,
    prior: Prior,
    tree: Tree,
    warmup: int,
    plan: Plan,
    devices: Devices = (),
    block_shape: tuple[int, int] | None = None,
) -> Problem:
    events = share.events
    trades, places = tile_trades(
        events.times, events.sizes, block_shape, plan.resolution, share.world
    )
    if len(devices) <= 1:
        device = devices[0] if devices else None
        model = build_model(prior, events.has_sizes, tree.parents, warmup, plan)
        return Problem(on_device(trades, device), places, on_device(model, device), device)
    split = Split.of(share, trades, devices)
    *above, of_days = tree.parents
    one_shard = [*above, np.zeros(split.most_days, np.int32)]
    model = build_model(prior, events.has_sizes, one_shard, warmup, plan)
    model = jax.tree.map(split.copy, model._replace(shards=split.shards))
    parents = (*model.parents[:-1], split.cut_days(of_days, fill=tree.widths[-2]))
    model = model._replace(parents=parents)
    return SplitProblem(split.cut_trades(trades), places, model, split=split)
