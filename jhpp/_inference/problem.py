"""The events and the prior, as the arrays that every chain shares on one device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Int

from jhpp._inference.loop import Chunk, advance
from jhpp._inference.run_state import Draws
from jhpp._poisson.kernels.state import GammaPriors, HMCConfig, Method, Model, State
from jhpp._poisson.kernels.tiles import TiledTrades, spread
from jhpp._poisson.model import prior as priors
from jhpp._poisson.setup.plan import Plan


@dataclass(frozen=True)
class Problem:
    """A state on the host has its seats in the order of the events. Here they are in tiles."""

    trades: TiledTrades
    places: Int[np.ndarray, " trades"]
    model: Model
    device: Any = None

    def put(self, state: State) -> State:
        assignments: Any = spread(
            np.asarray(state.assignments), self.places, self.trades.log_t.shape
        )
        return self._everywhere(state._replace(assignments=assignments))

    def fetch(self, state: State) -> State:
        state = jax.device_get(state)
        return state._replace(assignments=state.assignments.ravel()[self.places])

    def advance(self, key: Any, state: State, stop: int, thin: int, method: Method) -> Chunk:
        numbers: list[Any] = [np.int64(stop), np.int64(thin)]
        return advance(key, state, self.trades, self.model, *numbers, method)

    def draws(self, chunk: Chunk) -> Draws:
        kept = int(chunk.kept)
        return Draws(**{name: np.asarray(x)[None, :kept] for name, x in chunk.draws.items()})

    def with_warmup(self, warmup: int) -> Self:
        return replace(self, model=self.model._replace(warmup=self._everywhere(np.int64(warmup))))

    def _everywhere(self, arrays: Any) -> Any:
        return on_device(arrays, self.device)


def on_device(arrays: Any, device: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_put(arrays, device)


def build_model(
    prior: priors.Prior,
    has_sizes: bool,
    parents: Sequence[Int[np.ndarray, " _nodes"]],
    warmup: int,
    plan: Plan,
) -> Model:
    base = priors.base_measure(prior, has_sizes)
    levels = priors.concentration_priors(prior, 1 + len(parents))
    return Model(
        parents=tuple(parents),  # type: ignore[arg-type]
        base_shapes=np.array([shape for shape, _ in base]),  # type: ignore[arg-type]
        rates=_priors([rate for _, rate in base], [1] * len(base)),
        concentrations=_priors(levels, [1, *map(len, parents)]),
        total=np.array(prior.total),  # type: ignore[arg-type]
        warmup=np.int64(warmup),  # type: ignore[arg-type]
        schedule=HMCConfig._make(np.asarray(getattr(plan, name)) for name in HMCConfig._fields),
    )


def _priors(values: Sequence[priors.Gamma | float], repeats: Sequence[int]) -> GammaPriors:
    learnt = [isinstance(value, tuple) for value in values]
    gammas = np.array([value if isinstance(value, tuple) else (1.0, 1.0) for value in values])
    return GammaPriors._make(np.repeat(column, repeats) for column in (*gammas.T, learnt))
