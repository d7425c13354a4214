"""The floating-point type that a fit runs in."""

from typing import Any

import jax
import numpy as np

PRECISIONS = ("float64", "float32")


def in_32_bits(arrays: Any) -> Any:
    """The same tree of NumPy arrays, with each 64-bit type narrowed."""

    def narrow(x: Any) -> np.ndarray:
        x = np.asarray(x)
        return x.astype(f"{x.dtype.kind}4") if x.dtype.itemsize == 8 else x

    return jax.tree.map(narrow, arrays)


def in_float64(arrays: Any) -> Any:
    """The same tree of NumPy arrays, with each float32 widened."""
    return jax.tree.map(lambda x: x.astype(np.float64) if x.dtype == np.float32 else x, arrays)
