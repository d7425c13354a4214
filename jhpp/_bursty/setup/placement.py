"""This module places arrays on devices. The rows are sharded, and all else is replicated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jhpp._bursty.kernels.likelihood import BLOCKS_A_BATCH, Rows
from jhpp._bursty.kernels.target import Density
from jhpp._bursty.setup.rows import PARTS
from jhpp._inference.devices import Devices
from jhpp._inference.precision import in_32_bits
from jhpp._inference.problem import on_device
from jhpp._jaxext.shards import AXIS
from jhpp._utils.process_group import ProcessGroup

Arrays = TypeVar("Arrays")


@dataclass(frozen=True)
class Placement:
    """This holds a fit's devices and processes. Every process must pass it the same arrays."""

    devices: Devices
    world: ProcessGroup
    has_64_bits: bool = True

    @property
    def is_split(self) -> bool:
        return len(self.devices) > 1

    @property
    def jit_options(self) -> dict[str, Any]:
        """Return the `jit` options that replicate a compiled function's results on every device."""
        return (
            {"out_shardings": NamedSharding(self._mesh, PartitionSpec())} if self.is_split else {}
        )

    def copied(self, arrays: Arrays) -> Arrays:
        return self._laid_out(arrays, PartitionSpec())

    def split(self, density: Density) -> Density:
        rows = self._laid_out(density.rows, PartitionSpec(None, None, AXIS))
        return replace(self.copied(replace(density, rows=None)), rows=rows)  # type: ignore[arg-type]

    def in_parts(self, density: Density) -> list[Density]:
        """Place the density as `split` does, and return it as a list of parts.

        On one device, a large set of rows is cut into parts for the cores to share. The parts
        depend only on the rows, so the number of cores changes no result.
        """
        is_whole = self.is_split or density.table.is_vectorized
        if is_whole or len(density.rows.left) % (PARTS * BLOCKS_A_BATCH):
            return [self.split(density)]
        parts = zip(
            *([None] * PARTS if x is None else np.split(x, PARTS) for x in density.rows),
            strict=True,
        )
        return [self.split(replace(density, rows=Rows(*part))) for part in parts]

    def agreed(self, arrays: Arrays) -> Arrays:
        """Return the first process's arrays, as other processors may round them differently."""
        return jax.tree.map(lambda x: self.world.gather(x)[0], arrays)

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (AXIS,))

    def _laid_out(self, arrays: Arrays, spec: PartitionSpec) -> Arrays:
        arrays = arrays if self.has_64_bits else in_32_bits(arrays)
        if not self.is_split:
            return on_device(arrays, next(iter(self.devices), None))

        def place(array: Any) -> jax.Array:
            whole, sharding = np.asarray(array), NamedSharding(self._mesh, spec)
            return jax.make_array_from_callback(whole.shape, sharding, whole.__getitem__)

        with jax.enable_x64(True):
            return jax.tree.map(place, arrays)
