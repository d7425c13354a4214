"""Whether the code that is being traced is shaped for an accelerator.

A CPU is quickest when it takes a cache's worth of data at a time, and stops as soon as it can. A
GPU pays for each kernel that it launches, and for each loop whose end the host must ask it about.
So under `vectorized`, a step takes all its trades, days and dishes at once, with masks.
"""

from contextlib import AbstractContextManager
from typing import Any

import jax

MEMORY_BUDGET = 8 * 2**30
"""About how many bytes of temporary arrays a vectorized pass over the data may hold on a device.

Larger data is cut into the fewest blocks that keep within this.
"""

_IS_VECTORIZED = jax.make_user_context(False)
"""JAX keys its caches on this, so a jitted function is traced once for each value."""


def vectorized(is_on: bool = True) -> AbstractContextManager[Any]:
    """Return a context in which this thread traces the steps in their vectorized shapes."""
    return _IS_VECTORIZED(is_on)


def is_vectorized() -> bool:
    """Return whether the code that is being traced should take everything at once."""
    return bool(_IS_VECTORIZED.value)
