"""One chain, run a chunk at a time."""

import threading
import time
from typing import Any

import jax
import numpy as np

from jhpp._errors import InputError
from jhpp._inference.capacity import enlarged
from jhpp._inference.problem import Problem
from jhpp._posterior.result import Draws, Settings, Snapshot, join
from jhpp._sampler.chunk import Chunk, advance
from jhpp._sampler.state import Method, Needs, State
from jhpp._sampler.sticks import LARGEST_CONCENTRATION, is_endless
from jhpp._sampler.trades import spread

_CHUNK_SECONDS = 0.5
_SHARPEST = 1e11

# Chains that reach a new shape together wait for one compilation, and do not each start their own.
_compiling = threading.Lock()


def chain_seeds(seed: int, chain: int) -> tuple[np.uint64, np.random.Generator]:
    """A chain's key, and the generator of its start. Neither depends on the other chains."""
    of_key, of_start = np.random.SeedSequence(seed, spawn_key=(chain,)).spawn(2)
    return of_key.generate_state(1, np.uint64)[0], np.random.default_rng(of_start)


class Chain:
    """Chunks are sized by the clock. That changes no draw, as each epoch has its own key."""

    def __init__(self, problem: Problem, settings: Settings, index: int, start: Snapshot) -> None:
        self.problem = problem
        self.key = chain_seeds(settings.seed, index)[0]
        self.thin = settings.thin
        self.method = Method(settings.component_step, start.precise)
        self.state = self._in_tiles(start.state)
        self.epoch = int(start.state.epoch)
        self._chunks: list[Draws] = []
        self._chunk_length = 1
        self._compiled = False

    def advance(self, stop: int) -> None:
        """Run one chunk toward epoch `stop`, and make room if an epoch ran out of it."""
        with jax.enable_x64(True):
            if not self._compiled:
                with _compiling:
                    self.state = jax.device_put(self.state)
                    self._call(self.epoch)
                self._compiled = True
            began, first = time.perf_counter(), self.epoch
            chunk = self._call(min(stop, first + self._chunk_length))
            self.state, self.epoch = chunk.state, int(chunk.state.epoch)
            pace = (self.epoch - first) / (time.perf_counter() - began)
            self._chunk_length = int(np.clip(pace * _CHUNK_SECONDS, 1, 4 * self._chunk_length))
            if kept := int(chunk.kept):
                draws = {name: np.asarray(x)[None, :kept] for name, x in chunk.draws.items()}
                self._chunks.append(join([Draws(**draws)], 1))
            self._refuse_divergence()
            self._make_room(jax.device_get(chunk.needs))

    def run_to(self, stop: int) -> "Chain":
        while self.epoch < stop:
            self.advance(stop)
        return self

    def keep(self, warmup: int, thin: int) -> None:
        """Change which of the epochs to come are kept."""
        with jax.enable_x64(True):
            model = self.problem.model._replace(warmup=jax.device_put(np.int64(warmup)))
        self.problem, self.thin = self.problem._replace(model=model), thin

    def take_draws(self) -> Draws:
        """The draws since the last call."""
        chunks, self._chunks = self._chunks, []
        return join(chunks, 1)

    def snapshot(self) -> Snapshot:
        state = jax.device_get(self.state)
        seats = state.seats.ravel()[self.problem.places]
        return Snapshot(state._replace(seats=seats), self.method.precise)

    def _in_tiles(self, state: State) -> State:
        seats = spread(
            np.asarray(state.seats), self.problem.places, self.problem.trades.log_t.shape
        )
        return state._replace(seats=seats)  # type: ignore[arg-type]

    def _call(self, stop: int) -> Chunk:
        trades, model = self.problem.trades, self.problem.model
        numbers: list[Any] = [np.int64(stop), np.int64(self.thin)]
        return advance(self.key, self.state, trades, model, *numbers, self.method)

    def _make_room(self, needs: Needs) -> None:
        if not any(needs):
            return
        self.state = enlarged(self.state, needs)
        self.method = self.method._replace(precise=self.method.precise or bool(needs.precision))
        self._compiled = False

    def _refuse_divergence(self) -> None:
        unread: dict[str, Any] = dict.fromkeys(["seats", "tables", "counts", "weights"])
        state = jax.device_get(self.state._replace(**unread))
        if is_endless(state):
            name = "gamma_root" if len(state.log_concentrations) > 1 else "gamma_day"
            raise InputError(
                f"At epoch {self.epoch:,} {name} is over {LARGEST_CONCENTRATION:,.0f}, which needs "
                f"too many dishes to sample. Give Prior({name}=) a smaller value or mean."
            )
        dishes = state.dishes[: state.n_dishes]
        if not (np.isfinite(dishes).all() and dishes[:, :2].max(initial=0) < np.log(_SHARPEST)):
            raise InputError(
                f"At epoch {self.epoch:,} a dish's α or β passed {_SHARPEST:.0e}, which is too "
                "sharp to compute. That happens when many times are equal and the prior lets a "
                "dish close in on them. Jitter the times, or give alpha and beta larger rates."
            )
