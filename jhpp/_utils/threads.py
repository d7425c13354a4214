"""Keep the linear algebra of many small matrices on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's threads wait for each other at every small matrix, for long if a core is busy."""
    with threadpool_limits(1, "blas"):
        yield
