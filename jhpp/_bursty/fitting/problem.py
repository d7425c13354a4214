"""This module places the bursty model's sampler and arrays on their devices."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jhpp._bursty.kernels.samplers import Target
from jhpp._bursty.setup.placement import Placement
from jhpp._inference.loop import Chunk, Schedule, run_epochs
from jhpp._inference.precision import in_32_bits
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch
from jhpp._inference.sampler import Sampler
from jhpp._jaxext.compiling import tuned_jit


@dataclass(frozen=True)
class PaddedProblem(Problem):
    """This problem's kernel pads the day axis, so each draw is trimmed to the first `days` days."""

    placement: Placement = field(kw_only=True)
    days: int = field(kw_only=True)

    def put(self, state: Any) -> Any:
        return self.placement.copied(state)

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        compiled = tuned_jit(run_epochs, static_argnames="sampler", **self.placement.jit_options)
        return compiled(key, state, self.target, schedule, sampler=self.sampler)

    def batch(self, chunk: Chunk) -> Batch:
        draws, statistics = super().batch(chunk)
        by_day = draws.log_likelihood[..., : self.days]
        return Batch(draws._replace(log_likelihood=by_day), statistics)


@dataclass(frozen=True)
class PaddedProblem32(PaddedProblem):
    """This is a `PaddedProblem` that runs with JAX's 64-bit types turned off."""

    @property
    def has_64_bits(self) -> bool:
        return False

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        halves = np.stack(divmod(key, 2**32), -1).astype(np.uint32)
        return super().advance(halves, state, in_32_bits(schedule))


def build_problem(
    sampler: Sampler, target: Target, days: int, placement: Placement
) -> PaddedProblem:
    """Copy `target` from the host to the devices, and return the problem that samples it."""
    placed = Target._make([*map(placement.split, target[:2]), *placement.copied(target[2:])])
    world = placement.world if placement.is_split else None
    kind = PaddedProblem if placement.has_64_bits else PaddedProblem32
    return kind(sampler, placed, world=world, placement=placement, days=days)
