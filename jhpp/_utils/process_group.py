"""The processes that run one fit together, and what their host code tells one another.

`jax.distributed` carries everything. Every process must make the same calls in the same order.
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
    """This process is number `rank` of `size`. Alone, it sends nothing."""

    rank: int = 0
    size: int = 1

    def gather(self, array: ArrayLike) -> list[np.ndarray]:
        """Each process's array. Their shapes may differ."""
        if self.size == 1:
            return [np.asarray(array)]
        message = io.BytesIO()
        np.save(message, array, allow_pickle=False)
        # Each length is compiled for, so only powers of two are used.
        bits = multihost_utils.process_allgather(np.int32(message.tell().bit_length()))
        padded = np.zeros(max(1 << int(bits.max()), _SHORTEST_MESSAGE), np.uint8)
        padded[: message.tell()] = message.getbuffer()
        received = multihost_utils.process_allgather(padded)
        return [np.load(io.BytesIO(row.tobytes()), allow_pickle=False) for row in received]

    def gather_json(self, value: Any) -> list[Any]:
        """Each process's value, which JSON must be able to hold."""
        text = np.frombuffer(json.dumps(value).encode(), np.uint8)
        return [json.loads(part.tobytes()) for part in self.gather(text)]

    def sum(self, array: ArrayLike) -> np.ndarray:
        """The elementwise sum over the processes."""
        first, *others = self.gather(array)
        return sum(others, first)

    def max(self, array: ArrayLike) -> np.ndarray:
        """The elementwise maximum over the processes."""
        return np.max(self.gather(array), 0)

    def union(self, values: ArrayLike) -> np.ndarray:
        """The distinct values of all the processes, in order."""
        return np.unique(np.concatenate(self.gather(np.unique(values))))

    def in_rank_order(self, rng: np.random.Generator, draw: Callable[[], T]) -> T:
        """Draw one process after another, so that together they draw what one process would."""
        for rank in range(self.size):
            if rank == self.rank:
                drawn = draw()
            rng.bit_generator.state = self.gather_json(rng.bit_generator.state)[rank]
        return drawn

    @contextmanager
    def fail_together(self) -> Iterator[None]:
        """If the block fails in one process it fails in all, so that none is left waiting."""
        try:
            yield
        except (InputError, OSError) as error:
            self.gather_json(str(error))
            raise
        for rank, message in enumerate(self.gather_json(None)):
            if message is not None:
                raise InputError(f"Process {rank} stopped: {message}")


SINGLE_PROCESS = ProcessGroup()
