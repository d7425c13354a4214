"""This module defines the interface through which the loop and the driver run any sampler."""

from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jhpp._jaxext import random

State = TypeVar("State")
Target = TypeVar("Target")


class EpochInfo(Protocol):
    """An epoch's info is a named tuple that says how the epoch went."""

    @property
    def is_discarded(self) -> Bool[Array, ""]:
        """Return whether the epoch must be rerun, once `Problem.recover` has repaired the state."""

    def statistics(self) -> dict[str, Array]:
        """Return scalar statistics under ArviZ's names for `sample_stats`, such as `diverging`."""


class Sampler(ABC, Generic[State, Target]):
    """A sampler is a Markov chain on a `State`, which reads its fixed arrays from a `Target`.

    The state must have an `epoch` field. The sampler itself is a frozen dataclass of choices that
    are fixed at compile time. Every method except `init` is pure, and is traced by JAX.
    """

    max_draws = 32
    """One compiled call returns at most this many draws to the host."""

    @abstractmethod
    def init(self, rng: np.random.Generator, setup: Any) -> State:
        """Return a chain's first state as NumPy arrays. Each model defines its own `setup`."""

    @abstractmethod
    def step(
        self, key: random.Key, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, EpochInfo]:
        """Run one epoch of the chain with this key. Adaptation must stop by epoch `warmup`."""

    @abstractmethod
    def record(self, key: random.Key, state: State, target: Target) -> Any:
        """Return one draw as the model's named tuple, without the chain and draw axes."""

    @abstractmethod
    def blank_info(self) -> EpochInfo:
        """Return a placeholder for `step`'s info, with the same shapes, that discards nothing."""

    def can_step(self, state: State) -> Bool[Array, ""]:
        """Return False to stop the loop, so that `Problem.recover` can report what is wrong."""
        return jnp.asarray(True)
