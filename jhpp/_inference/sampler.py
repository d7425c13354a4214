"""The interface of a sampler. The loop and the driver do not know which one they run."""

from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jhpp._jaxext import random

State = TypeVar("State")
Target = TypeVar("Target")


class EpochInfo(Protocol):
    """A named tuple that says how an epoch went."""

    @property
    def is_discarded(self) -> Bool[Array, ""]:
        """Whether the epoch must be run again, after `Problem.recover` has repaired the state."""

    def statistics(self) -> dict[str, Array]:
        """Scalars under ArviZ's names for `sample_stats`, such as `diverging`."""


class Sampler(ABC, Generic[State, Target]):
    """A Markov chain on a `State`, which has an `epoch`, for the arrays in a `Target`.

    A sampler is a frozen dataclass of choices that are compiled in. All methods but `init` are pure
    and are traced.
    """

    max_draws = 32
    """The most draws that one compiled call returns to the host."""

    @abstractmethod
    def init(self, rng: np.random.Generator, setup: Any) -> State:
        """A chain's first state, as NumPy arrays. `setup` is the model's own."""

    @abstractmethod
    def step(
        self, key: random.Key, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, EpochInfo]:
        """One epoch of the chain that has this key. It may adapt only before epoch `warmup`."""

    @abstractmethod
    def record(self, key: random.Key, state: State, target: Target) -> Any:
        """One draw: the model's named tuple, without the axes of the chain and the draw."""

    @abstractmethod
    def blank_info(self) -> EpochInfo:
        """An info with the shapes and types of `step`'s, which discards nothing."""

    def can_step(self, state: State) -> Bool[Array, ""]:
        """False stops the loop, so that `Problem.recover` can say what is wrong."""
        return jnp.asarray(True)
