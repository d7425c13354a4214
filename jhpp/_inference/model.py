"""This module defines the interface through which the MCMC driver uses a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import pandas as pd
import xarray as xr

from jhpp._data.events import NO_TIMES, Events, rearranged
from jhpp._data.local_data import LocalData, ProcessSlice
from jhpp._data.tree import Tree
from jhpp._data.whole_lots import in_whole_lots
from jhpp._inference.devices import Devices, has_fast_float64, platform_of
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch, Run, Settings, join
from jhpp._inference.stopping import RunLength
from jhpp._inference.verdict import Verdict, assess_convergence
from jhpp._posterior.posterior import Posterior

_UPDATE_DOUBLINGS = 4


class SavedFit(NamedTuple):
    """This holds a saved file's groups, with the parts that all models share already read."""

    groups: Mapping[str, xr.Dataset]
    events: Events
    part: ProcessSlice | None
    settings: Settings
    prior: dict[str, Any] | None


class Model(ABC):
    """This is a model bound to its data. A new model implements it, `Sampler` and `Posterior`.

    Nothing costly is computed until a method needs it. `earlier` is the posterior of the fit that
    this one resumes or updates, if there is one.
    """

    def __init__(
        self,
        data: LocalData,
        prior: Any,
        settings: Settings,
        devices: Devices,
        earlier: Posterior | None = None,
    ) -> None:
        self.data = data._replace(events=in_whole_lots(data.events, settings.lot_divisor))
        self.prior, self.settings, self.devices, self.earlier = prior, settings, devices, earlier
        self.tree = Tree.of(data.events.groups, settings.hierarchical)

    @staticmethod
    def with_times(events: Events) -> Events:
        """Return the events with the times, if any, that this model needs in place of bars."""
        return rearranged(events, times=(NO_TIMES,) * len(events)) if any(events.bars) else events

    @cached_property
    def platform(self) -> str:
        """Return the kind of device that the fit runs on: "cpu", "gpu" or "tpu"."""
        return platform_of(self.devices, self.data.world)

    @property
    def is_vectorized(self) -> bool:
        """Return whether the chains run as one program, in the shapes that suit an accelerator."""
        method = self.settings.chain_method
        return self.platform != "cpu" if method is None else method == "vectorized"

    def default_precision(self) -> str:
        """Return "float64" on a device that runs it quickly, and "float32" on any other.

        A TPU has no float64, and most GPUs run it at a thirtieth of the speed of float32 or less.
        """
        is_fast = self.platform == "cpu" or has_fast_float64(self.devices, self.data.world)
        return "float64" if is_fast else "float32"

    @abstractmethod
    def check_memory(self, draws: int, start: Run | None = None) -> None:
        """Refuse a fit that needs too much memory. It is called before `start`, and again after."""

    @abstractmethod
    def start(self) -> Run:
        """Return a run that holds each chain's first state, and no draws."""

    @abstractmethod
    def warm_start(self, old: Run) -> Run:
        """Return a run as `start` does, but begun from an older run on mostly the same days."""

    @abstractmethod
    def lengths(self) -> list[RunLength]:
        """Return the run lengths at which a fit that stops by itself checks for convergence."""

    @abstractmethod
    def problem(self, start: Run) -> Problem:
        """Return the sampler with the arrays that it reads, placed on the devices."""

    @abstractmethod
    def update_length(self, old: Run) -> RunLength:
        """Return the default length of a run that updates `old` with other days."""

    def update_lengths(self, old: Run) -> list[RunLength]:
        """Return the lengths that an update of a converged run tries, until it converges too."""
        first = self.update_length(old)
        return [
            first._replace(draws=first.draws << times) for times in range(_UPDATE_DOUBLINGS + 1)
        ]

    def shapes_to_keep(self) -> dict[str, int] | None:
        """Return the array sizes that an update of this fit should reuse as `Settings.shapes`."""
        return None

    def for_length(self, run: Run, length: RunLength) -> Run:
        """Return the run with this length's warm-up and thinning, and only the draws they keep."""
        kept = length.keeps(run.epochs)
        if not kept.all():
            run = run.with_batch(jax.tree.map(lambda x: x[:, kept], run.batch))
        return replace(run, settings=replace(run.settings, warmup=length.warmup, thin=length.thin))

    def condense(self, run: Run, batch: Batch, epoch: int, length: RunLength) -> Any:
        """Drop the parts of new draws that `append` will not keep, to save memory meanwhile."""
        return batch

    def append(self, run: Run, condensed: Sequence[Any]) -> Run:
        """Return the run with the later draws appended to its own."""
        return run.with_batch(join([run.batch, *condensed], 1))

    @staticmethod
    def assess(table: pd.DataFrame, run: Run) -> Verdict:
        """Return the verdict on whether a run with this table of diagnostics has converged."""
        return assess_convergence(table, run)

    @staticmethod
    @abstractmethod
    def usual_warmup(method: Any) -> int:
        """Return the number of warm-up epochs for a fit that is given only its number of draws."""

    @staticmethod
    @abstractmethod
    def choose(events: Events, prior: Any, settings: Settings) -> tuple[Any, Settings]:
        """Check the user's prior and settings, and fill in the model's defaults."""

    def default_prior(self, begun_with: Mapping[str, Any]) -> Any:
        """Return the prior to use where `choose` left it as None.

        `begun_with` is the request stored in the checkpoint, and is empty if there is none.
        """
        return None

    def prepare_update(self, begun_with: Mapping[str, Any]) -> None:  # noqa: B027
        """Adjust the prior and settings taken from the earlier fit, where the new days need it."""

    @staticmethod
    @abstractmethod
    def describe(run: Run) -> list[str]:
        """Return sentences that name the model, the data and the method of fitting."""

    @staticmethod
    @abstractmethod
    def state_group(state: Any) -> xr.Dataset:
        """Return a chain's state as a group of the saved file."""

    @staticmethod
    @abstractmethod
    def read(saved: SavedFit) -> tuple[Posterior, tuple[Any, ...]]:
        """Return the posterior and the chains' states that a saved file holds."""

    @staticmethod
    @abstractmethod
    def fingerprint(run: Run) -> Iterable[Any]:
        """Return arrays that identify this run, for the checkpoint of a run that follows it."""


Models = Mapping[str, type[Model]]
"""This maps a model's name, as `fit` takes it and a saved file holds it, to its class."""
