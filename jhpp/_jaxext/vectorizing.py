"""This module holds the switch that selects the vectorized path, which suits an accelerator.

A CPU is quickest when it takes a cache's worth of data at a time, and stops as soon as it can. A
GPU pays for each kernel that it launches, and for each loop whose stopping test must be sent to the
host. Under `vectorized`, a step therefore takes all its trades, days and dishes at once, and masks
those that it does not need.
"""

from contextlib import AbstractContextManager
from typing import Any

import jax

MEMORY_BUDGET = 8 * 2**30
"""A vectorized pass over the data may hold about this many bytes of temporary arrays per device.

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
