"""One chain, run a chunk at a time."""

import threading
import time

import jax
import numpy as np

from jhpp._inference.loop import Chunk
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Draws, Settings, Snapshot, join
from jhpp._poisson.kernels.gibbs.sticks import LARGEST_CONCENTRATION, stick_diverges
from jhpp._poisson.kernels.state import Method, Overflow
from jhpp._poisson.setup.capacity import enlarged
from jhpp._utils.errors import InputError

_CHUNK_SECONDS = 0.5
_SHARPEST = 1e11

# Chains that reach a new shape together wait for one compilation, and do not each start their own.
_compiling = threading.Lock()


def chain_seeds(settings: Settings, chain: int) -> tuple[np.uint64, np.random.Generator]:
    """A chain's key, and the generator of its start. Neither depends on the other chains."""
    path = (chain, 1 + settings.updates) if settings.updates else (chain,)
    of_key, of_start = np.random.SeedSequence(settings.seed, spawn_key=path).spawn(2)
    return of_key.generate_state(1, np.uint64)[0], np.random.default_rng(of_start)


class Chain:
    """Where it pauses changes no draw, as each epoch has its own key.

    Attributes:
        stride: About how many epochs it runs in half a second.
    """

    def __init__(self, problem: Problem, settings: Settings, index: int, start: Snapshot) -> None:
        self.problem = problem
        self.key = chain_seeds(settings, index)[0]
        self.thin = settings.thin
        self.method = Method(settings.component_step, start.precise)
        self.state = problem.put(start.state)
        self.epoch = int(start.state.epoch)
        self.stride = 1
        self._chunks: list[Draws] = []
        self._compiled = False

    def advance(self, stop: int) -> None:
        """Run one chunk toward epoch `stop`, and make room if an epoch ran out of it."""
        with jax.enable_x64(True):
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
                self._chunks.append(join([self.problem.draws(chunk)], 1))
            self._refuse_divergence()
            self._make_room(jax.device_get(chunk.needs))

    def run_to(self, stop: int) -> "Chain":
        while self.epoch < stop:
            self.advance(stop)
        return self

    def keep(self, warmup: int, thin: int) -> None:
        """Change which of the epochs to come are kept."""
        self.problem, self.thin = self.problem.with_warmup(warmup), thin

    @property
    def has_draws(self) -> bool:
        return bool(self._chunks)

    def take_draws(self) -> Draws:
        """The draws since the last call."""
        chunks, self._chunks = self._chunks, []
        return join(chunks, 1)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.problem.fetch(self.state), self.method.precise)

    def _call(self, stop: int) -> Chunk:
        return self.problem.advance(self.key, self.state, stop, self.thin, self.method)

    def _make_room(self, needs: Overflow) -> None:
        if not any(needs):
            return
        self.state = self.problem.put(enlarged(self.problem.fetch(self.state), needs))
        self.method = self.method._replace(precise=self.method.precise or bool(needs.precision))
        self._compiled = False

    def _refuse_divergence(self) -> None:
        state = self.state
        read = state.log_concentrations[0], state.n_dishes, state.dishes
        log_concentration, n_dishes, dishes = jax.device_get(read)
        if stick_diverges(
            state._replace(log_concentrations=(log_concentration,), n_dishes=n_dishes)
        ):
            name = "gamma_root" if len(state.log_concentrations) > 1 else "gamma_day"
            raise InputError(
                f"At epoch {self.epoch:,} {name} is over {LARGEST_CONCENTRATION:,.0f}, which needs "
                f"too many dishes to sample. Give Prior({name}=) a smaller value or mean."
            )
        dishes = dishes[:n_dishes]
        if not (np.isfinite(dishes).all() and dishes[:, :2].max(initial=0) < np.log(_SHARPEST)):
            raise InputError(
                f"At epoch {self.epoch:,} a dish's α or β passed {_SHARPEST:.0e}, which is too "
                "sharp to compute. That happens when many times are equal and the prior lets a "
                "dish close in on them. Jitter the times, or give alpha and beta larger rates."
            )
