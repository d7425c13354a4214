"""The interface of a posterior. Curves, checks, plots, forecasts and the export need only this."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jhpp._data.bars import Bars
from jhpp._data.events import Events, observations
from jhpp._data.local_data import ProcessSlice
from jhpp._data.tree import Tree
from jhpp._data.whole_lots import exact
from jhpp._utils.errors import InputError
from jhpp._utils.validation import day_index

KINDS = ("volume", "trades")
"""What a curve may count, in the order of the `kind` axis."""

SAMPLE = ("chain", "draw")

Variables = dict[str, tuple[Any, Any]]
"""Exported arrays by name, each as its dimensions and its values."""


class SimulatedDays(NamedTuple):
    """Days of events, or else `bars`."""

    times: list[Float[np.ndarray, " _trades"]]
    sizes: list[Int[np.ndarray, " _trades"]] | None
    bars: list[Bars] | None = None


class Replicates(NamedTuple):
    """For each of several draws, what it expects of some days, and days simulated from it."""

    expected: Float[np.ndarray, "draws days cells"]
    replicated: Float[np.ndarray, "draws days cells"]


class HeldOut(Protocol):
    """Held-out days, scored under a posterior."""

    def score(self) -> float:
        """The mean log density of their events."""

    def p_value(self, rng: np.random.Generator) -> float:
        """How often new days from the model would score lower."""


@dataclass(frozen=True)
class Posterior(ABC):
    """Draws of a model's parameters, whatever made them, and the data that they are given.

    A *node* is the root, a group or a fitted day, numbered as in `Tree`.

    Attributes:
        part: Which days this process holds, if several processes made the fit.
        seed: Fixes whatever is drawn on demand, such as a new day's total.
        draws: A named tuple of arrays, whose first two axes are the chain and the draw.
    """

    events: Events
    tree: Tree
    part: ProcessSlice | None
    seed: int
    prior: Any
    draws: Any

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        return self.draws[0].shape[:2]

    @cached_property
    def counts(self) -> Int[np.ndarray, " days"]:
        """Each day's number of events, whichever process holds them."""
        return np.array(self.part.counts if self.part else [len(t) for t in self.events.times])

    @property
    def lots_a_unit(self) -> float:
        """The user's lots in one of the whole lots that the model counts."""
        return observations(self.events).lot_on(0) / observations(exact(self.events)).lot_on(0)

    @property
    def lot_divisor(self) -> int:
        """How many of the model's whole lots make one of the user's."""
        return round(1 / self.lots_a_unit)

    @property
    def batch_sizes(self) -> Int[np.ndarray, " days"]:
        """How many of each day's consecutive trades the model took as one event."""
        return np.ones(len(self.events), int)

    @property
    def describes_each_event(self) -> bool:
        """Whether the model claims to give the gaps between single events, and their sizes."""
        return False

    @property
    def is_approximate(self) -> bool:
        """Whether the draws are from a normal approximation, which has no log likelihood."""
        return not self.log_likelihood.shape[-1]

    @property
    def exported_kinds(self) -> tuple[str, ...]:
        """Which of the `KINDS` the export has curves of."""
        return tuple(dict.fromkeys(["trades", *observations(self.events).kinds]))

    @property
    def observed(self) -> tuple[str, np.ndarray]:
        """The export's name for the data, and each day's total."""
        return "trades", self.counts

    @property
    def watched_day(self) -> int:
        """The first day that has events. Its curves are available in every draw."""
        return int((self.counts > 0).argmax())

    def all_days(self) -> Events | None:
        """The events. Of several processes, every day's volume as bars, if it is known."""
        return exact(self.events) if self.part is None else None

    def node(self, day: Any, group: Any) -> int:
        """The node that a user means by a fitted day's index, or by a new day's group."""
        if day is None:
            return self.tree.node(group, self.events.untraded)
        if group is not None:
            raise InputError("Give day for a fitted day, or group for a new one, but not both.")
        return self.tree.first_day + day_index(day, len(self.events))

    def select(self, chains: Any, draws: Any) -> Self:
        """The posterior with only some of its draws. Each argument is a slice, mask or list."""
        return replace(self, draws=self.draws._make(x[chains][:, draws] for x in self.draws))

    def thinned(self, count: int) -> Self:
        """About this many draws in all, evenly spaced."""
        return self.select(slice(None), slice(None, None, max(math.prod(self.shape) // count, 1)))

    def spread_draws(self, count: int) -> list[tuple[int, int]]:
        """(chain, draw) pairs spread evenly over all draws. With too few draws, some repeat."""
        chains, kept = self.shape
        return [divmod(int(at), kept) for at in (np.arange(count) + 0.5) * chains * kept / count]

    @property
    def day_draws(self) -> Int[np.ndarray, " some"] | None:
        """The draws in which the export has every fitted day's curve, or None for all of them."""
        return None

    @property
    def for_days(self) -> Self:
        """The posterior with only the `day_draws`."""
        return self if self.day_draws is None else self.select(slice(None), self.day_draws)

    def for_node(self, node: int) -> Self:
        """All the draws for a group, and `for_days` for a fitted day."""
        return self if node < self.tree.first_day else self.for_days

    def for_summary(self, node: int) -> Self:
        """Enough draws for a table of the means and intervals of all nodes like this one."""
        return self.for_node(node)

    @property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw day"]:
        return self.draws.log_likelihood

    @abstractmethod
    def curves(
        self, x: Float[np.ndarray, " x"], nodes: Sequence[int]
    ) -> Float[np.ndarray, "kind chain draw node x"]:
        """The share of each node's day that is done by each time, for both `KINDS`."""

    @abstractmethod
    def intensities(
        self, x: Float[np.ndarray, " x"], node: int, mean_day: bool = False
    ) -> Float[np.ndarray, "kind chain draw x"]:
        """Lots and trades per unit of time, where the day is one unit long.

        A group takes the total of one of its past days in each draw, or with `mean_day` their mean.
        """

    def map_intensity(
        self, x: Float[np.ndarray, " x"], day: int, of: str
    ) -> Float[np.ndarray, " x"] | None:
        """A fitted day's intensity in the most probable draw, if the model singles one out."""
        return None

    @abstractmethod
    def simulate_fitted(self, rng: np.random.Generator) -> SimulatedDays:
        """The fitted days drawn again, from one posterior draw."""

    @abstractmethod
    def simulate_new(self, rng: np.random.Generator, node: int, count: int) -> SimulatedDays:
        """New days of one stock, from one posterior draw."""

    @abstractmethod
    def predict(
        self, rng: np.random.Generator, like: Events, edges: Float[np.ndarray, " edges"], count: int
    ) -> dict[str, Float[np.ndarray, "draws days cells"]]:
        """New days with the stocks, sessions and numbers of trades of these, for each of `kinds`.

        Only the shares between the edges are comparable with those that were seen.
        """

    @abstractmethod
    def hold_out(self, rng: np.random.Generator, later: Events) -> HeldOut:
        """Score held-out days, none of them empty, under this posterior."""

    @abstractmethod
    def from_prior(self, rng: np.random.Generator, count: int) -> Self:
        """Return the same model and days, with one chain of this many draws from the prior."""

    def log_likelihoods(self) -> Variables:
        """Return what ArviZ's `log_likelihood` group holds."""
        return {self.observed[0]: ((*SAMPLE, "day"), self.log_likelihood)}

    @abstractmethod
    def variables(self, with_curves: bool) -> Variables:
        """What ArviZ's `posterior` group holds beside the curves."""

    @abstractmethod
    def extra_groups(self) -> dict[str, xr.Dataset]:
        """The model's own groups in the export. With `variables`, they hold all the draws."""

    def day_variables(self) -> Variables:
        """What the export's `days` group holds beside the curves of the `day_draws`."""
        return {}


class EventPosterior(Posterior):
    """The posterior of a model that can draw a fitted day again from that day's own curve."""

    @abstractmethod
    def replicate(
        self,
        rng: np.random.Generator,
        days: Sequence[int],
        edges: Float[np.ndarray, " edges"],
        size_classes: Float[np.ndarray, " classes"],
        count: int,
    ) -> dict[str, Replicates]:
        """Fitted days' `"trades"` and `"volume"` between the edges, and `"sizes"` by class."""
