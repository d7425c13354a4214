"""These helpers spread work over the cores, or keep BLAS to a single thread."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply the function to the items in threads, and return the results in the items' order.

    This saves time only if the function releases the GIL.
    """
    return list(in_threads(function, items, cores()))


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], most: int
) -> Generator[Result, None, None]:
    """Yield the results in order from up to `most` threads. Closing this cancels the rest."""
    if (workers := min(len(items), cores(), most)) <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers, "jhpp") as pool:
        yield from pool.map(function, items)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, which suits work on many small matrices.

    Several BLAS threads would wait for each other at every matrix, and for long if a core is busy.
    """
    with threadpool_limits(1, "blas"):
        yield
