"""This module defines `Posterior`, the interface for curves, checks, plots and the export."""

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
"""A curve counts one of these, in the order of the `kind` axis."""

SAMPLE = ("chain", "draw")

Variables = dict[str, tuple[Any, Any]]
"""This maps each exported array's name to its dimensions and its values."""


class SimulatedDays(NamedTuple):
    """This holds simulated days, either as the times and sizes of events or as `bars`."""

    times: list[Float[np.ndarray, " _trades"]]
    sizes: list[Int[np.ndarray, " _trades"]] | None
    bars: list[Bars] | None = None


class Replicates(NamedTuple):
    """This holds some days' expected amounts under each draw, and days simulated from that draw."""

    expected: Float[np.ndarray, "draws days cells"]
    replicated: Float[np.ndarray, "draws days cells"]


class HeldOut(Protocol):
    """This scores held-out days under a posterior."""

    def score(self) -> float:
        """Return the mean log density of the held-out events."""

    def p_value(self, rng: np.random.Generator) -> float:
        """Return how often new days from the model would score lower than the held-out days."""


@dataclass(frozen=True)
class Posterior(ABC):
    """This holds draws of a model's parameters, however they were made, and the fitted data.

    A *node* is the root, a group or a fitted day, numbered as in `Tree`.

    Attributes:
        part: Which days this process holds, if several processes made the fit.
        seed: The seed of whatever is drawn on demand, such as a new day's total.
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
        """Return the number of chains, and the number of draws in each."""
        return self.draws[0].shape[:2]

    @cached_property
    def counts(self) -> Int[np.ndarray, " days"]:
        """Return each day's number of events, whichever process holds them."""
        return np.array(self.part.counts if self.part else [len(t) for t in self.events.times])

    @property
    def lots_a_unit(self) -> float:
        """Return the size of the model's lot in the user's lots: 1, 0.1, 0.01 and so on."""
        return observations(self.events).lot_on(0) / observations(exact(self.events)).lot_on(0)

    @property
    def lot_divisor(self) -> int:
        """Return how many of the model's whole lots make one of the user's lots."""
        return round(1 / self.lots_a_unit)

    @property
    def batch_sizes(self) -> Int[np.ndarray, " days"]:
        """Return how many of each day's consecutive trades the model took as one event."""
        return np.ones(len(self.events), int)

    @property
    def describes_each_event(self) -> bool:
        """Return whether the model describes the gaps between single events, and their sizes."""
        return False

    @property
    def is_approximate(self) -> bool:
        """Return whether the draws are from a normal approximation, with no log likelihood."""
        return not self.log_likelihood.shape[-1]

    @property
    def exported_kinds(self) -> tuple[str, ...]:
        """Return the `KINDS` whose curves are exported."""
        return tuple(dict.fromkeys(["trades", *observations(self.events).kinds]))

    @property
    def observed(self) -> tuple[str, np.ndarray]:
        """Return the export's name for the data, and each day's total."""
        return "trades", self.counts

    @property
    def watched_day(self) -> int:
        """Return the first day that has events. Its curves are available in every draw."""
        return int((self.counts > 0).argmax())

    def all_days(self) -> Events | None:
        """Return the events of every fitted day.

        If several processes made the fit, return every day's volume as bars, or None if the model
        does not know it.
        """
        return exact(self.events) if self.part is None else None

    def node(self, day: Any, group: Any) -> int:
        """Return the node that a user names by a fitted day's index, or by a new day's group."""
        if day is None:
            return self.tree.node(group, self.events.untraded)
        if group is not None:
            raise InputError("Give day for a fitted day, or group for a new one, but not both.")
        return self.tree.first_day + day_index(day, len(self.events))

    def select(self, chains: Any, draws: Any) -> Self:
        """Return only these chains and draws. Each argument is a slice, a mask or a list."""
        return replace(self, draws=self.draws._make(x[chains][:, draws] for x in self.draws))

    def thinned(self, count: int) -> Self:
        """Return the posterior with about `count` evenly spaced draws, over all chains together."""
        return self.select(slice(None), slice(None, None, max(math.prod(self.shape) // count, 1)))

    def spread_draws(self, count: int) -> list[tuple[int, int]]:
        """Return `count` evenly spread (chain, draw) pairs. With too few draws, some repeat."""
        chains, kept = self.shape
        return [divmod(int(at), kept) for at in (np.arange(count) + 0.5) * chains * kept / count]

    @property
    def day_draws(self) -> Int[np.ndarray, " some"] | None:
        """Return the draws that export every fitted day's curve, or None if all draws do."""
        return None

    @property
    def for_days(self) -> Self:
        """Return the posterior with only the `day_draws`."""
        return self if self.day_draws is None else self.select(slice(None), self.day_draws)

    def for_node(self, node: int) -> Self:
        """Return the whole posterior for a group, and `for_days` for a fitted day."""
        return self if node < self.tree.first_day else self.for_days

    def for_summary(self, node: int) -> Self:
        """Return enough draws to tabulate the means and intervals of all nodes like this one."""
        return self.for_node(node)

    @property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw day"]:
        return self.draws.log_likelihood

    @abstractmethod
    def curves(
        self, x: Float[np.ndarray, " x"], nodes: Sequence[int]
    ) -> Float[np.ndarray, "kind chain draw node x"]:
        """Return the share of each node's day that is done by each time, for both `KINDS`."""

    @abstractmethod
    def intensities(
        self, x: Float[np.ndarray, " x"], node: int, mean_day: bool = False
    ) -> Float[np.ndarray, "kind chain draw x"]:
        """Return the lots and the trades per unit of time, where the day is one unit long.

        In each draw, a group takes the total of one of its past days, or with `mean_day` the mean
        of their totals.
        """

    def map_intensity(
        self, x: Float[np.ndarray, " x"], day: int, of: str
    ) -> Float[np.ndarray, " x"] | None:
        """Return a fitted day's intensity in the MAP draw, or None if there is no such draw."""
        return None

    @abstractmethod
    def simulate_fitted(self, rng: np.random.Generator) -> SimulatedDays:
        """Simulate the fitted days again, from one posterior draw."""

    @abstractmethod
    def simulate_new(self, rng: np.random.Generator, node: int, count: int) -> SimulatedDays:
        """Simulate new days of one stock, from one posterior draw."""

    @abstractmethod
    def predict(
        self, rng: np.random.Generator, like: Events, edges: Float[np.ndarray, " edges"], count: int
    ) -> dict[str, Float[np.ndarray, "draws days cells"]]:
        """Simulate `count` sets of new days, and return each kind of amount in each cell.

        The days have the stocks, sessions and numbers of trades of the days in `like`. Only the
        cells' shares of a day, and not their amounts, are comparable with the observed ones.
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
        """Return the variables of ArviZ's `posterior` group, other than the curves."""

    @abstractmethod
    def extra_groups(self) -> dict[str, xr.Dataset]:
        """Return the model's own export groups. With `variables`, they hold all the draws."""

    def day_variables(self) -> Variables:
        """Return the variables of the export's `days` group, other than the curves."""
        return {}


class EventPosterior(Posterior):
    """This is a posterior that can simulate a fitted day again from that day's own curve."""

    @abstractmethod
    def replicate(
        self,
        rng: np.random.Generator,
        days: Sequence[int],
        edges: Float[np.ndarray, " edges"],
        size_classes: Float[np.ndarray, " classes"],
        count: int,
    ) -> dict[str, Replicates]:
        """Replicate fitted days' `"trades"` and `"volume"` by cell, and `"sizes"` by class."""
