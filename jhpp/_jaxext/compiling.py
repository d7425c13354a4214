"""Compiler options that suit our kernels, given to one function and not set for all of JAX."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

_WANTED = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
"""The first compiles sooner, and the second uses AVX-512 where there is any."""


@cache
def _known_options() -> dict[str, Any]:
    """XLA renames and drops its options, and refuses one that it does not know."""
    known = {}
    for name, value in _WANTED.items():
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(np.float32(0)).compile()
        except (RuntimeError, ValueError):
            continue
        known[name] = value
    return known


@cache
def tuned_jit(function: Callable, **options: Any) -> Callable:
    """`jax.jit` with those options. JAX allows them only on the outermost call."""
    return jax.jit(function, compiler_options=_known_options(), **options)
