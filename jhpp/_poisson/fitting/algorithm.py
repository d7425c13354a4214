"""This module offers the sampler as pure `init` and `step` functions, for a user's own loop."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jhpp._inference.precision import in_32_bits
from jhpp._jaxext.vectorizing import vectorized
from jhpp._jaxext.words import joined
from jhpp._poisson.fitting.model import PoissonModel
from jhpp._poisson.fitting.problem import TiledProblem, build_problem
from jhpp._poisson.kernels.state import Precision, State
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.samplers.base import SliceSampler
from jhpp._poisson.setup.capacity import Capacity, with_capacity
from jhpp._poisson.setup.tiling import Load
from jhpp._utils.errors import InputError

_USUAL_CHAINS = 4
"""The blocks of tiles are sized as if this many chains shared the memory budget."""


class KernelInfo(NamedTuple):
    """This reports how one epoch went.

    Attributes:
        n_dishes: How many dishes serve a trade.
        log_likelihood: The sum of the days' log likelihoods, as in a fit's `log_likelihood_sum`.
        overflowed: Whether the epoch needed more slots than the state has. The state is then
            unchanged and the chain is not exact, so start again with a larger capacity.
    """

    n_dishes: Int[Array, ""]
    log_likelihood: Float[Array, ""]
    overflowed: Bool[Array, ""]


@dataclass(frozen=True, eq=False)
class Algorithm:
    """This runs vectorized epochs at a fixed capacity. Step sizes adapt until epoch `warmup`."""

    model: PoissonModel
    capacity: Capacity
    warmup: int

    @cached_property
    def problem(self) -> TiledProblem:
        """Return the sampler, with the data on the default device."""
        model, load = self.model, Load(_USUAL_CHAINS, max(self.capacity))
        with jax.ensure_compile_time_eval():  # The first call may come from inside a trace.
            precision = model.settings.precision
            return build_problem(
                model.sampler, model.setup, precision=precision, load=load, pads_days=False
            )

    def init(self, key: Any) -> State:
        """Return a chain's first state. It is built on the host, even under `jit` or `vmap`."""
        words = _words_of(key)
        if not isinstance(words, jax.core.Tracer):
            with jax.enable_x64(self.problem.has_64_bits):
                return jax.device_put(self._first_state(words))
        # The callback returns raw bytes, as its thread may have JAX's 64-bit types turned off.
        like = self._first_state(np.zeros(2, np.uint32))
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((*x.shape, x.itemsize), "u1"), like)

        def first_bytes(words: Any) -> Any:
            return jax.tree.map(lambda x: x[..., None].copy().view("u1"), self._first_state(words))

        found = jax.pure_callback(first_bytes, shapes, words, vmap_method="sequential")
        return jax.tree.map(lambda x, y: jax.lax.bitcast_convert_type(x, y.dtype), found, like)

    def step(self, key: Any, state: State) -> tuple[State, KernelInfo]:
        """Run one epoch."""
        words, problem = _words_of(key), self.problem
        with jax.enable_x64(problem.has_64_bits), jax.default_matmul_precision("highest"):
            return _step(words, state, problem.target, self.warmup, problem.sampler)

    def _first_state(self, words: Any) -> State:
        rng = np.random.default_rng(np.asarray(words).tolist())
        state = self.model.sampler.init(rng, self.model.setup)
        if any(np.greater(needed := Capacity.of(state), self.capacity)):
            raise InputError(
                f"This start has {needed.dishes} dishes and up to {needed.tables} tables a day, "
                "which is more than the state holds. Give a larger capacity or table_capacity."
            )
        state = with_capacity(state._replace(precision=Precision.DOUBLE), self.capacity)
        state = jax.tree.map(np.asarray, self.problem.in_tiles(state))
        return state if self.problem.has_64_bits else in_32_bits(state)


def _words_of(key: Any) -> UInt32[Array, "2"]:
    return jax.random.bits(key, (2,), jnp.uint32)


@partial(jax.jit, static_argnames="sampler")
def _step(
    words: UInt32[Array, "2"], state: State, target: Target, warmup: Any, sampler: SliceSampler
) -> tuple[State, KernelInfo]:
    target = jax.lax.optimization_barrier(target)  # Stop XLA constant-folding the trades.
    with vectorized():
        key = joined(*words)
        after, info = sampler.step(key, state, target, warmup)
        overflowed = info.is_discarded | ~sampler.can_step(state)
        state = jax.tree.map(partial(jnp.where, overflowed), state, after)
        log_likelihood = sampler.record(key, state, target).log_likelihood
    return state, KernelInfo(state.n_dishes, log_likelihood.sum(), overflowed)
