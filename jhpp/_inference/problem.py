"""A sampler and its target on their devices, which every chain of a fit shares."""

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
    """This one runs on a single device. A model extends it to split its days, or to grow a state.

    Attributes:
        world: None if chains may run side by side. Otherwise a chain takes all the devices of
            these processes, and the chains take turns.
    """

    sampler: Sampler
    target: Any
    device: Any = None
    world: ProcessGroup | None = None

    @property
    def has_64_bits(self) -> bool:
        """Whether the kernel runs with JAX's 64-bit types enabled."""
        return True

    def put(self, state: Any) -> Any:
        """A state from the host, as the kernel takes it."""
        return on_device(state, self.device)

    def fetch(self, state: Any) -> Any:
        """The inverse of `put`."""
        return jax.device_get(state)

    def fetch_all(self, states: Sequence[Any]) -> tuple[Any, ...]:
        """Return each chain's state on the host, given those of the running programs."""
        return tuple(map(self.fetch, states))

    def in_one_shape(self, states: Sequence[Any]) -> Sequence[Any]:
        """Return these states of the host, padded so that they stack."""
        return states

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        return advance(key, state, self.target, schedule, sampler=self.sampler)

    def batch(self, chunk: Chunk) -> Batch:
        """The chunk's draws on the host, as those of one chain."""
        kept = int(chunk.kept)
        return Batch(*jax.tree.map(lambda x: np.asarray(x)[None, :kept], chunk.records))

    def recover(self, chunk: Chunk) -> Any:
        """After a chunk: a repaired state if its last epoch was discarded, and otherwise None.

        Raises:
            InputError: The chain cannot go on.
        """
        return None


def on_device(arrays: Any, device: Any) -> Any:
    """Copy arrays to a device, or to the default one, and keep their 64 bits."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, device)
