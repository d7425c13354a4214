"""The bursty model on its devices. They share out the rows, and each holds all the rest."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jhpp._bursty.kernels.samplers import Target
from jhpp._inference.devices import Devices
from jhpp._inference.loop import Chunk, Schedule, run_epochs
from jhpp._inference.precision import in_32_bits
from jhpp._inference.problem import Problem, on_device
from jhpp._inference.run_state import Batch
from jhpp._inference.sampler import Sampler
from jhpp._jaxext.compiling import tuned_jit
from jhpp._jaxext.shards import AXIS
from jhpp._utils.process_group import ProcessGroup


@dataclass(frozen=True)
class PaddedProblem(Problem):
    """The kernel pads the `days`. With several devices, `device` is a sharding that copies."""

    days: int = field(kw_only=True)

    def put(self, state: Any) -> Any:
        return super().put(state) if self.world is None else _laid_out(state, self.device)

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        options = {} if self.world is None else {"out_shardings": self.device}
        compiled = tuned_jit(run_epochs, static_argnames="sampler", **options)
        return compiled(key, state, self.target, schedule, sampler=self.sampler)

    def batch(self, chunk: Chunk) -> Batch:
        draws, statistics = super().batch(chunk)
        by_day = draws.log_likelihood[..., : self.days]
        return Batch(draws._replace(log_likelihood=by_day), statistics)


@dataclass(frozen=True)
class PaddedProblem32(PaddedProblem):
    """The same with JAX's 64-bit types turned off."""

    @property
    def has_64_bits(self) -> bool:
        return False

    def put(self, state: Any) -> Any:
        return super().put(in_32_bits(state))

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        halves = np.array(divmod(int(key), 2**32), np.uint32)
        return super().advance(halves, state, in_32_bits(schedule))


def build_problem(
    sampler: Sampler,
    target: Target,
    days: int,
    devices: Devices,
    world: ProcessGroup,
    precision: str,
) -> PaddedProblem:
    """`target` is on the host, and is the same in every process."""
    kind = PaddedProblem
    if precision == "float32":
        kind, target = PaddedProblem32, in_32_bits(target)
    if len(devices) <= 1:
        device = devices[0] if devices else None
        return kind(sampler, on_device(target, device), device, days=days)
    mesh = Mesh(np.array(devices), (AXIS,))
    copied = NamedSharding(mesh, PartitionSpec())
    split = NamedSharding(mesh, PartitionSpec(None, None, AXIS))
    density, rough = (
        replace(_laid_out(replace(x, rows=None), copied), rows=_laid_out(x.rows, split))  # type: ignore[arg-type]
        for x in target[:2]
    )
    placed = Target(density, rough, *_laid_out(target[2:], copied))
    return kind(sampler, placed, copied, world, days=days)


def _laid_out(arrays: Any, sharding: NamedSharding) -> Any:
    def place(array: Any) -> jax.Array:
        whole = np.asarray(array)
        return jax.make_array_from_callback(whole.shape, sharding, whole.__getitem__)

    with jax.enable_x64(True):
        return jax.tree.map(place, arrays)
