"""Everything that a fit holds, as NumPy arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.events import Events
from jhpp._data.tree import Tree
from jhpp._poisson.kernels.state import State
from jhpp._poisson.model.prior import Prior
from jhpp._utils.validation import check_int, flag, one_of

SAMPLERS = ("accelerated", "collapsed", "paper")
COMPONENT_STEPS = ("slice", "hmc")


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit` that decide the draws.

    Attributes:
        cap: The most epochs of a fit that stops by itself.
        updates: How often days were added. Each update counts its epochs from 0, with other keys.
    """

    chains: int
    warmup: int
    thin: int
    seed: int
    sampler: str
    component_step: str
    hierarchical: bool
    cap: int | None = None
    updates: int = 0

    def __post_init__(self) -> None:
        vars(self).update(
            chains=check_int("chains", self.chains, 1),
            warmup=check_int("warmup", self.warmup, 0),
            thin=check_int("thin", self.thin, 1),
            seed=check_int("seed", self.seed, 0),
            sampler=one_of("sampler", self.sampler, SAMPLERS),
            component_step=one_of("component_step", self.component_step, COMPONENT_STEPS),
            hierarchical=flag("hierarchical", self.hierarchical),
        )


class Draws(NamedTuple):
    """The kept draws. Nodes run from the root down, and slots past `n_dishes` hold 0.

    In a result that has a `DayWeights`, the weights end at the watched day.
    """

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


BY_DAY = ("n_tables", "totals", "log_likelihood")
BY_NODE = ("weights", "rests", "concentrations")


def join(parts: Sequence[Draws], axis: int) -> Draws:
    """Put chains side by side (axis 0) or draws end to end (axis 1)."""
    slots = max(int(part.n_dishes.max(initial=0)) for part in parts)
    parts = [
        p._replace(dishes=with_slots(p.dishes, slots), weights=with_slots(p.weights, slots))
        for p in parts
    ]
    return Draws(*(np.concatenate(field, axis) for field in zip(*parts, strict=True)))


def with_slots(
    array: Float[np.ndarray, "chain draw rows _dish"], slots: int
) -> Float[np.ndarray, "chain draw rows slots"]:
    spare = slots - array.shape[-1]
    return array[..., :slots] if spare <= 0 else np.pad(array, [(0, 0)] * 3 + [(0, spare)])


def no_draws(snapshots: Sequence[Snapshot]) -> Draws:
    state = snapshots[0].state
    nodes, parameters = sum(map(len, state.log_concentrations)), len(state.log_rates)
    shapes = dict.fromkeys(BY_DAY, (len(state.counts),)) | dict.fromkeys(BY_NODE, (nodes,))
    others = {"dishes": (parameters, 0), "weights": (nodes, 0), "rates": (parameters,)}
    types = dict.fromkeys(["n_dishes", "n_tables", "slots"], "i4") | {"weights": "f4"}
    return Draws._make(
        np.zeros((len(snapshots), 0, *(shapes | others).get(name, ())), types.get(name, "f8"))
        for name in Draws._fields
    )


class DayWeights(NamedTuple):
    """Every node's weights at some of the kept epochs, where `Draws` leaves out the days'."""

    epochs: Int[np.ndarray, " some"]
    weights: Float[np.ndarray, "chain some node dish"]


class Snapshot(NamedTuple):
    """Where a chain stands. Its seats are in the order of the events, whatever the tiles were."""

    state: State
    precise: bool


class ProcessSlice(NamedTuple):
    """Which trades one of several processes holds. The other days are empty in its events."""

    process: int
    processes: int
    first_day: int
    end_day: int
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Result:
    events: Events
    prior: Prior
    settings: Settings
    draws: Draws
    snapshots: tuple[Snapshot, ...]
    detail: DayWeights | None = None
    part: ProcessSlice | None = None

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.events.groups, self.settings.hierarchical)

    @cached_property
    def counts(self) -> Int[np.ndarray, " days"]:
        """Each day's trades, whichever process holds them."""
        return np.array(self.part.counts if self.part else [len(t) for t in self.events.times])

    @property
    def watched_day(self) -> int:
        """The first day that has trades."""
        return int((self.counts > 0).argmax())

    @property
    def epoch(self) -> int:
        """Where the chains stand."""
        return int(self.snapshots[0].state.epoch)

    @property
    def epochs(self) -> Int[np.ndarray, " draws"]:
        """The epoch of each draw."""
        draws = self.draws.n_dishes.shape[1]
        return self.settings.warmup + self.settings.thin * np.arange(1, draws + 1)

    @property
    def detailed_draws(self) -> Int[np.ndarray, " some"]:
        """Which draws hold the weights of every day."""
        epochs = self.epochs if self.detail is None else self.detail.epochs
        return np.searchsorted(self.epochs, epochs)

    @cached_property
    def in_detail(self) -> Result:
        """Only those draws."""
        if self.detail is None:
            return self
        draws = Draws(*(field[:, self.detailed_draws] for field in self.draws))
        return replace(self, draws=draws._replace(weights=self.detail.weights), detail=None)

    def thinned(self, most: int) -> Result:
        """About this many draws in all, evenly spaced. Only `draws` is of use in it."""
        chains, kept = self.draws.n_dishes.shape
        step = max(chains * kept // most, 1)
        return replace(self, draws=Draws(*(field[:, ::step] for field in self.draws)))

    def for_node(self, node: int) -> Result:
        """All the draws for a group, and for a day the draws that every day has."""
        return self if node < self.tree.first_day else self.in_detail
