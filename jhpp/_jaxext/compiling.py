"""This module compiles jhpp's kernels with their own options and cache.

It leaves JAX's global settings as they are.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.stages import Compiled

from jhpp._jaxext import kernel_files
from jhpp._jaxext.host import cpu_device

Tuning = tuple[tuple[str, Any], ...]

_AVX_512 = "xla_cpu_prefer_vector_width", 512
QUICK_START: Tuning = _AVX_512, ("xla_cpu_use_fusion_emitters", False)
"""These options use XLA's older code emitters, which compile in half the time.

Those emitters cannot vectorise a loop that overwrites its input.
"""
SHORT_RUN: Tuning = (
    *QUICK_START,
    ("xla_cpu_parallel_codegen_split_count", 1),
    ("xla_backend_optimization_level", 1),
    ("xla_disable_hlo_passes", "while-loop-invariant-code-motion"),
)
"""These options shorten the compilation of a kernel that has many small loops.

LLVM compiles all the loops as one module, and optimises them less. XLA does not look for code to
hoist out of nested loops, which would take a fifth of the compile time and save no run time.
"""
_NO_LIBRARY_SUMS = "xla_cpu_experimental_ynn_fusion_type", "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
LONG_RUN: Tuning = _AVX_512, _NO_LIBRARY_SUMS
"""These options use XLA's newer code emitters, for runs that repay a longer compilation.

They use the YNNPACK library only for matrix products, because its sums are slower than XLA's.
"""
ONE_KERNEL: Tuning = (*SHORT_RUN, _NO_LIBRARY_SUMS)
"""These are the options for a function under `as_one_kernel`, which can call no library."""
_GPU_OPTIONS = {"xla_gpu_autotune_level": 0}
"""XLA would otherwise time several forms of an operation and keep the quickest. The forms round
differently and the winner varies, so a seed would give other draws after each compilation."""
_SETTINGS = sorted(jax.config.values)


def as_one_kernel(function: Callable) -> Callable:
    """Return the function, marked so that XLA compiles all of it into one routine for a CPU.

    XLA otherwise schedules each operation of a loop's body on a pool of threads, which costs more
    than the operation does when the arrays are small. The function must not sort or multiply
    matrices, and it must be compiled with the options `ONE_KERNEL`.
    """
    return xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")


@cache
def _known_options(tuning: Tuning, platform: str) -> dict[str, Any]:
    """Return the options in `tuning` that the installed XLA accepts.

    XLA renames and drops options between versions, and refuses one that it does not know. The
    options in `tuning` were all chosen on CPUs, so a GPU gets its own, and a TPU gets none.
    """
    if platform != "cpu":
        return _GPU_OPTIONS if platform == "gpu" else {}
    known = {}
    for name, value in tuning:
        zero = jax.device_put(np.float32(0), cpu_device())
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(zero).compile()
        except (RuntimeError, ValueError):
            continue
        known[name] = value
    return known


class TunedJit:
    """This is `jax.jit` with XLA compiler options and a disk cache.

    JAX allows compiler options only on the outermost jitted call. Give the static arguments by
    name, and the others by position. The function's name and the `repr` of the static arguments
    name the kernel's cache file, so together they must identify the computation.
    """

    def __init__(self, function: Callable, tuning: Tuning = QUICK_START, **options: Any) -> None:
        self._function, self._tuning, self._options = function, tuning, options
        self._kernels: dict[Any, Compiled] = {}
        self._jitted: dict[str, Any] = {}
        self._compiling = threading.Lock()
        self._is_from_jax = False

    def jitted(self, platform: str) -> Any:
        """Return the jitted function, with the options that suit this kind of device."""
        if platform not in self._jitted:
            known = _known_options(self._tuning, platform)
            self._jitted[platform] = jax.jit(
                self._function, compiler_options=known, **self._options
            )
        return self._jitted[platform]

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        # A GPU or a TPU would otherwise round the factors of a float32 product to 11 or 8 bits.
        with jax.default_matmul_precision("highest"):
            leaves, tree = jax.tree.flatten(arguments)
            shardings = [x.sharding if isinstance(x, jax.Array) else None for x in leaves]
            devices, settings = _devices_of(shardings), jax.config.values
            if not devices or settings["jax_disable_jit"]:
                return self.jitted((devices or jax.devices())[0].platform)(*arguments, **static)
            types = tuple((x.shape, x.dtype) for x in map(jax.typeof, leaves))
            chosen = repr([settings[name] for name in _SETTINGS])
            layout = tuple(shardings) if len(devices) > 1 else devices
            call = tree, types, tuple(static.items()), chosen, layout
            if call not in self._kernels:
                with self._compiling:  # One thread compiles, while the others wait for its kernel.
                    if call not in self._kernels:
                        self._kernels[call] = self._kernel(repr(call), devices, arguments, static)
            return self._kernels[call](*arguments)

    def _kernel(self, call: str, devices: tuple, arguments: tuple, static: dict) -> Compiled:
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        path = kernel_files.path_of(f"{name} {self._tuning} {self._options} {call}", devices)
        if path is None or (kernel := kernel_files.load(path, devices)) is None:
            hits = kernel_files.hits_in_jaxs_cache()
            with _collector_paused():
                kernel = self.jitted(devices[0].platform).lower(*arguments, **static).compile()
            self._is_from_jax |= kernel_files.hits_in_jaxs_cache() > hits
            if path is not None and not self._is_from_jax:
                kernel_files.store(path, kernel)
        return kernel


def _devices_of(shardings: list[Any]) -> tuple[Any, ...]:
    """Return the devices that a call runs on, in the order of their mesh."""
    given = set(filter(None, shardings))
    meshes = [x.mesh.devices.flat for x in given if len(x.device_set) > 1]
    return tuple(meshes[0] if meshes else {device for x in given for device in x.device_set})


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection, which would otherwise take a quarter of the time of tracing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def tuned_jit(function: Callable, tuning: Tuning = QUICK_START, **options: Any) -> TunedJit:
    """Return a `TunedJit`, reusing it for equal arguments so that its kernels are kept."""
    return TunedJit(function, tuning, **options)
