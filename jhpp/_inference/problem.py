"""A problem is a sampler and its target on their devices. All the chains of a fit share one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jhpp._inference.loop import Chunk, Schedule, advance
from jhpp._inference.run_state import Batch
from jhpp._inference.sampler import Sampler
from jhpp._utils.process_group import ProcessGroup


@dataclass(frozen=True)
class Problem:
    """This base class runs on one device. A model extends it to shard its days or enlarge a state.

    Attributes:
        world: The processes whose devices each chain needs all of, so that the chains take turns.
            It is None if the chains may run side by side.
    """

    sampler: Sampler
    target: Any
    device: Any = None
    world: ProcessGroup | None = None

    @property
    def has_64_bits(self) -> bool:
        """Return whether the kernel runs with JAX's 64-bit types enabled."""
        return True

    def put(self, state: Any) -> Any:
        """Copy a state from the host to the devices, in the form that the kernel takes."""
        return on_device(state, self.device)

    def fetch(self, state: Any) -> Any:
        """Copy a state back to the host, undoing `put`."""
        return jax.device_get(state)

    def fetch_all(self, states: Sequence[Any]) -> tuple[Any, ...]:
        """Return each chain's state on the host, given the state of each running program."""
        return tuple(map(self.fetch, states))

    def in_one_shape(self, states: Sequence[Any]) -> Sequence[Any]:
        """Return these host states padded to one shape, so that they can be stacked."""
        return states

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        return advance(key, state, self.target, schedule, sampler=self.sampler)

    def batch(self, chunk: Chunk) -> Batch:
        """Return the chunk's kept draws on the host, as a batch of one chain."""
        kept = int(chunk.kept)
        return Batch(*jax.tree.map(lambda x: np.asarray(x)[None, :kept], chunk.records))

    def recover(self, chunk: Chunk) -> Any:
        """Return a repaired state if the chunk's last epoch was discarded, and otherwise None.

        Raises:
            InputError: The chain cannot go on.
        """
        return None


def on_device(arrays: Any, device: Any) -> Any:
    """Copy arrays to a device, or to the default device, without narrowing their 64-bit types."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, device)
