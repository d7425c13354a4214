"""This module runs one chain, or all the chains as one program, a chunk of epochs at a time."""

import threading
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jhpp._inference.loop import Chunk, Schedule
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch, Settings, join
from jhpp._inference.vectorized import VectorizedProblem

_CHUNK_SECONDS = 0.5

# Chains that reach a new shape together wait for one compilation, and do not each start their own.
_compiling = threading.Lock()


def chain_seeds(settings: Settings, chain: int) -> tuple[np.uint64, np.random.Generator]:
    """Return a chain's key and its first state's generator. Neither depends on other chains."""
    path = (chain, 1 + settings.updates) if settings.updates else (chain,)
    of_key, of_start = np.random.SeedSequence(settings.seed, spawn_key=path).spawn(2)
    return of_key.generate_state(1, np.uint64)[0], np.random.default_rng(of_start)


class Chain:
    """This runs one MCMC chain. Each epoch has its own random key, so a pause changes no draw.

    Under a `VectorizedProblem` it runs several chains: `index` is then their range, and the `state`
    argument is a tuple of their states.

    Attributes:
        width: The number of chains that this object runs.
        state: The current state, on the problem's devices.
        warmup, thin: The warm-up length and the thinning, which decide which future epochs are
            kept.
        stride: The number of epochs that the chain runs in about half a second.
    """

    def __init__(
        self, problem: Problem, settings: Settings, index: int | range, state: Any
    ) -> None:
        keys = [chain_seeds(settings, chain)[0] for chain in np.ravel(index).tolist()]
        self.problem, self.key, self.width = problem, np.reshape(keys, np.shape(index)), len(keys)
        self.warmup, self.thin = settings.warmup, settings.thin
        self.state, self.stride = problem.put(state), 1
        self.epoch = int(self.state.epoch)
        self._batches: list[Batch] = []
        self._compiled = False

    def advance(self, stop: int) -> None:
        """Run one chunk toward epoch `stop`."""
        with jax.enable_x64(self.problem.has_64_bits):
            if not self._compiled:
                with _compiling:
                    jax.block_until_ready(self._call(self.epoch))
                self._compiled = True
            began, first = time.perf_counter(), self.epoch
            chunk = self._call(stop)
            self.state, self.epoch = chunk.state, int(chunk.state.epoch)
            pace = (self.epoch - first) / (time.perf_counter() - began)
            self.stride = int(np.clip(pace * _CHUNK_SECONDS, 1, 4 * self.stride))
            if int(chunk.kept):
                self._batches.append(self.problem.batch(chunk))
            if (repaired := self.problem.recover(chunk)) is not None:
                self.state, self._compiled = repaired, False

    def run_to(self, stop: int) -> "Chain":
        while self.epoch < stop:
            self.advance(stop)
        return self

    def take_batch(self) -> Batch | None:
        """Remove and return the draws made since the last call, or None if there are none."""
        batches, self._batches = self._batches, []
        return join(batches, 1) if batches else None

    def fetch_state(self) -> Any:
        return self.problem.fetch(self.state)

    def _call(self, stop: int) -> Chunk:
        schedule = Schedule(*np.array([self.warmup, self.thin, stop], np.int64))
        return self.problem.advance(self.key, self.state, schedule)


def chains_of(
    problem: Problem, settings: Settings, states: Sequence[Any], is_vectorized: bool
) -> list[Chain]:
    """Return a `Chain` for each of these states, or one for them all if `is_vectorized`."""
    if not is_vectorized:
        return [Chain(problem, settings, *state) for state in enumerate(states)]
    return [Chain(VectorizedProblem.of(problem, len(states)), settings, range(len(states)), states)]
