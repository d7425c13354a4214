"""This module converts arrays to and from the floating-point type that a fit runs in."""

from typing import Any

import jax
import numpy as np

PRECISIONS = ("float64", "float32")


def in_32_bits(arrays: Any) -> Any:
    """Return the tree as NumPy arrays, with each 64-bit type narrowed to 32 bits."""

    def narrow(x: Any) -> np.ndarray:
        x = np.asarray(x)
        return x.astype(f"{x.dtype.kind}4") if x.dtype.itemsize == 8 else x

    return jax.tree.map(narrow, arrays)


def in_float64(arrays: Any) -> Any:
    """Return the tree of NumPy arrays with each float32 array widened to float64."""
    return jax.tree.map(lambda x: x.astype(np.float64) if x.dtype == np.float32 else x, arrays)
