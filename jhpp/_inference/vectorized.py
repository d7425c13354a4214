"""This module runs all the chains of a fit as one program, to keep an accelerator busy.

The chains' states are stacked along a first axis, but share one epoch counter. A branch on that
counter then stays a true branch under `vmap`, so an epoch pays only for the moves that are due in
it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jhpp._inference.loop import Chunk, Schedule
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch, join
from jhpp._inference.sampler import Sampler
from jhpp._jaxext.vectorizing import vectorized


class StackedInfo(NamedTuple):
    """This stacks the chains' infos. If one chain's epoch is discarded, every chain reruns it."""

    each: Any

    @property
    def is_discarded(self) -> Bool[Array, ""]:
        return self.each.is_discarded.any()

    def statistics(self) -> dict[str, Array]:
        return self.each.statistics()


@dataclass(frozen=True)
class VectorizedSampler(Sampler):
    """This maps the vectorized form of the sampler `each` over `chains` chains."""

    each: Sampler
    chains: int

    max_draws = 256

    def init(self, rng: np.random.Generator, setup: Any) -> Any:
        return self.each.init(rng, setup)

    def step(
        self, key: Any, state: Any, target: Any, warmup: Int[Array, ""]
    ) -> tuple[Any, StackedInfo]:
        step = partial(self.each.step, target=target, warmup=warmup)
        after, info = _over_chains(step, key, state)
        return after._replace(epoch=state.epoch + 1), StackedInfo(info)

    def record(self, key: Any, state: Any, target: Any) -> Any:
        return _over_chains(partial(self.each.record, target=target), key, state)

    def blank_info(self) -> StackedInfo:
        blank = self.each.blank_info()
        return StackedInfo(jax.tree.map(lambda x: jnp.stack([x] * self.chains), blank))

    def can_step(self, state: Any) -> Bool[Array, ""]:
        chains = jnp.arange(self.chains)
        return _over_chains(lambda _, own: self.each.can_step(own), chains, state).all()


def _over_chains(function: Any, keys: Any, state: Any) -> Any:
    with vectorized():
        return jax.vmap(lambda key, own: function(key, own._replace(epoch=state.epoch)))(
            keys, state._replace(epoch=None)
        )


@dataclass(frozen=True)
class VectorizedProblem(Problem):
    """This runs all the chains at once, from a tuple of their host states and an array of keys.

    Attributes:
        each: The model's problem, with the vectorized sampler in place of its own.
    """

    each: Problem = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, chains: int) -> "VectorizedProblem":
        each = replace(problem, sampler=VectorizedSampler(problem.sampler, chains))
        return cls(each.sampler, each.target, each.device, each.world, each=each)

    @property
    def has_64_bits(self) -> bool:
        return self.each.has_64_bits

    def put(self, state: Sequence[Any]) -> Any:
        states = [self.each.put(own) for own in self.each.in_one_shape(state)]
        with jax.enable_x64(True):
            return _stack([x._replace(epoch=None) for x in states])._replace(epoch=states[0].epoch)

    def fetch(self, state: Any) -> tuple[Any, ...]:
        return tuple(map(self.each.fetch, self._states(state)))

    def fetch_all(self, states: Sequence[Any]) -> tuple[Any, ...]:
        return self.fetch(*states)

    def advance(self, key: Any, state: Any, schedule: Schedule) -> Chunk:
        return self.each.advance(key, state, schedule)

    def batch(self, chunk: Chunk) -> Batch:
        records = self._apart(chunk.records, 1)
        return join([self.each.batch(chunk._replace(records=own)) for own in records], 0)

    def recover(self, chunk: Chunk) -> Any:
        states, infos = self._states(chunk.state), self._apart(chunk.info.each, 0)
        chunks = (chunk._replace(state=x, info=y) for x, y in zip(states, infos, strict=True))
        repaired = [self.each.recover(own) for own in chunks]
        if all(own is None for own in repaired):
            return None
        pairs = zip(states, repaired, strict=True)
        return self.put([self.each.fetch(old if new is None else new) for old, new in pairs])

    def _states(self, state: Any) -> list[Any]:
        return [x._replace(epoch=state.epoch) for x in self._apart(state._replace(epoch=None), 0)]

    def _apart(self, arrays: Any, axis: int) -> list[Any]:
        assert isinstance(self.sampler, VectorizedSampler)
        with jax.enable_x64(True):
            return _unstack(arrays, axis, self.sampler.chains)


@jax.jit
def _stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: jnp.stack(arrays), *trees)


@partial(jax.jit, static_argnums=(1, 2))
def _unstack(tree: Any, axis: int, count: int) -> list[Any]:
    take = partial(jax.lax.index_in_dim, axis=axis, keepdims=False)
    return [jax.tree.map(partial(take, index=index), tree) for index in range(count)]
