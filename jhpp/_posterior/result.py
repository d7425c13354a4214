"""Everything that a fit holds, as NumPy arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._checks import flag, one_of, whole_number
from jhpp._data import Events
from jhpp._model.prior import Prior
from jhpp._model.tree import Tree
from jhpp._sampler.state import State

SAMPLERS = ("accelerated", "collapsed", "paper")
COMPONENT_STEPS = ("slice", "hmc")


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit` that decide the draws. A fit that stops by itself has a `cap`."""

    chains: int
    warmup: int
    thin: int
    seed: int
    sampler: str
    component_step: str
    hierarchical: bool
    cap: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            chains=whole_number("chains", self.chains, 1),
            warmup=whole_number("warmup", self.warmup, 0),
            thin=whole_number("thin", self.thin, 1),
            seed=whole_number("seed", self.seed, 0),
            sampler=one_of("sampler", self.sampler, SAMPLERS),
            component_step=one_of("component_step", self.component_step, COMPONENT_STEPS),
            hierarchical=flag("hierarchical", self.hierarchical),
        )


class Draws(NamedTuple):
    """The kept draws. Nodes run from the root down, and slots past `n_dishes` hold 0."""

    n_dishes: Int[np.ndarray, "chain draw"]
    n_tables: Int[np.ndarray, "chain draw day"]
    dishes: Float[np.ndarray, "chain draw parameter dish"]
    weights: Float[np.ndarray, "chain draw node dish"]
    rests: Float[np.ndarray, "chain draw node"]
    concentrations: Float[np.ndarray, "chain draw node"]
    rates: Float[np.ndarray, "chain draw parameter"]
    totals: Float[np.ndarray, "chain draw day"]
    log_likelihood: Float[np.ndarray, "chain draw day"]
    slots: Int[np.ndarray, "chain draw"]
    moved: Float[np.ndarray, "chain draw"]
    acceptance: Float[np.ndarray, "chain draw"]
    step_size: Float[np.ndarray, "chain draw"]
    glide: Float[np.ndarray, "chain draw"]


def join(parts: Sequence[Draws], axis: int) -> Draws:
    """Put chains side by side (axis 0) or draws end to end (axis 1)."""
    slots = max(int(part.n_dishes.max(initial=0)) for part in parts)

    def fitted(array: np.ndarray) -> np.ndarray:
        spare = slots - array.shape[-1]
        return array[..., :slots] if spare <= 0 else np.pad(array, [(0, 0)] * 3 + [(0, spare)])

    parts = [p._replace(dishes=fitted(p.dishes), weights=fitted(p.weights)) for p in parts]
    return Draws(*(np.concatenate(field, axis) for field in zip(*parts, strict=True)))


class Snapshot(NamedTuple):
    """Where a chain stands. Its seats are in the order of the events, whatever the tiles were."""

    state: State
    precise: bool


@dataclass(frozen=True)
class Result:
    events: Events
    prior: Prior
    settings: Settings
    draws: Draws
    snapshots: tuple[Snapshot, ...]

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.events.groups, self.settings.hierarchical)
