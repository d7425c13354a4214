"""Share work among the cores, or keep the linear algebra of many small matrices on one."""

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
    """The results in the items' order. It saves time only where the function releases the GIL."""
    return list(in_threads(function, items, cores()))


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], most: int
) -> Generator[Result, None, None]:
    """Yield the results in order, from at most this many threads. Closing it cancels the rest."""
    if (workers := min(len(items), cores(), most)) <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers, "jhpp") as pool:
        yield from pool.map(function, items)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's threads wait for each other at every small matrix, for long if a core is busy."""
    with threadpool_limits(1, "blas"):
        yield
