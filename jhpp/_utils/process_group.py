"""The processes that run one fit together exchange data through a `ProcessGroup`.

`jax.distributed` carries every message. Every process must make the same calls in the same order.
"""

import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from jax.experimental import multihost_utils
from numpy.typing import ArrayLike

from jhpp._utils.errors import InputError

T = TypeVar("T")

_SHORTEST_MESSAGE = 1024


@dataclass(frozen=True)
class ProcessGroup:
    """This process is number `rank` among `size` processes. A single process sends no messages."""

    rank: int = 0
    size: int = 1

    def gather(self, array: ArrayLike) -> list[np.ndarray]:
        """Return every process's array, in order of rank. The arrays' shapes may differ."""
        if self.size == 1:
            return [np.asarray(array)]
        message = io.BytesIO()
        np.save(message, array, allow_pickle=False)
        # JAX compiles again for each message length, so messages are padded to a power of two.
        bits = multihost_utils.process_allgather(np.int32(message.tell().bit_length()))
        padded = np.zeros(max(1 << int(bits.max()), _SHORTEST_MESSAGE), np.uint8)
        padded[: message.tell()] = message.getbuffer()
        received = multihost_utils.process_allgather(padded)
        return [np.load(io.BytesIO(row.tobytes()), allow_pickle=False) for row in received]

    def gather_json(self, value: Any) -> list[Any]:
        """Return every process's value, in order of rank. JSON must be able to hold the values."""
        text = np.frombuffer(json.dumps(value).encode(), np.uint8)
        return [json.loads(part.tobytes()) for part in self.gather(text)]

    def sum(self, array: ArrayLike) -> np.ndarray:
        """Return the elementwise sum over the processes."""
        first, *others = self.gather(array)
        return sum(others, first)

    def max(self, array: ArrayLike) -> np.ndarray:
        """Return the elementwise maximum over the processes."""
        return np.max(self.gather(array), 0)

    def union(self, values: ArrayLike) -> np.ndarray:
        """Return the sorted, distinct values of all the processes."""
        return np.unique(np.concatenate(self.gather(np.unique(values))))

    def in_rank_order(self, rng: np.random.Generator, draw: Callable[[], T]) -> T:
        """Call `draw` in each process in turn, and return this process's result.

        The state of `rng` passes from each process to the next, so together they draw the same
        numbers as a single process would.
        """
        for rank in range(self.size):
            if rank == self.rank:
                drawn = draw()
            rng.bit_generator.state = self.gather_json(rng.bit_generator.state)[rank]
        return drawn

    @contextmanager
    def fail_together(self) -> Iterator[None]:
        """Make an `InputError` or `OSError` in one process stop all, so none is left waiting."""
        try:
            yield
        except (InputError, OSError) as error:
            self.gather_json(str(error))
            raise
        for rank, message in enumerate(self.gather_json(None)):
            if message is not None:
                raise InputError(f"Process {rank} stopped: {message}")


SINGLE_PROCESS = ProcessGroup()
