"""The interface of a model, as the MCMC driver sees it."""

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
from jhpp._inference.devices import Devices, platform_of
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch, Run, Settings, join
from jhpp._inference.stopping import RunLength
from jhpp._inference.verdict import Verdict, assess_convergence
from jhpp._posterior.posterior import Posterior

_UPDATE_DOUBLINGS = 4


class SavedFit(NamedTuple):
    """A file's groups, with the parts that all models share already read."""

    groups: Mapping[str, xr.Dataset]
    events: Events
    part: ProcessSlice | None
    settings: Settings
    prior: dict[str, Any] | None


class Model(ABC):
    """A model given its data. A new one implements this, `Sampler` and `Posterior`.

    Nothing costly happens until a method needs it. `earlier` is the posterior of the fit that this
    one resumes or updates, if there is one.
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
        """The kind of device that the fit runs on: "cpu", "gpu" or "tpu"."""
        return platform_of(self.devices, self.data.world)

    @property
    def is_vectorized(self) -> bool:
        """Whether the chains run as one program, in the shapes that suit an accelerator."""
        method = self.settings.chain_method
        return self.platform != "cpu" if method is None else method == "vectorized"

    def default_precision(self) -> str:
        """A TPU has no float64, and most GPUs run it at a thirtieth of the speed or less."""
        return "float64" if self.platform == "cpu" else "float32"

    @abstractmethod
    def check_memory(self, draws: int, start: Run | None = None) -> None:
        """Refuse a fit that needs too much memory. It is called before `start`, and again after."""

    @abstractmethod
    def start(self) -> Run:
        """A run with each chain's first state, and no draws."""

    @abstractmethod
    def warm_start(self, old: Run) -> Run:
        """Like `start`, but from a run on days that are mostly these."""

    @abstractmethod
    def lengths(self) -> list[RunLength]:
        """The lengths at which a fit that stops by itself looks at its chains."""

    @abstractmethod
    def problem(self, start: Run) -> Problem:
        """The sampler and its arrays, on the devices."""

    @abstractmethod
    def update_length(self, old: Run) -> RunLength:
        """The length of a run that follows this one with other days, where it is not given."""

    def update_lengths(self, old: Run) -> list[RunLength]:
        """The lengths to try if `old` had converged, until this run has too."""
        first = self.update_length(old)
        return [
            first._replace(draws=first.draws << times) for times in range(_UPDATE_DOUBLINGS + 1)
        ]

    def shapes_to_keep(self) -> dict[str, int] | None:
        """The `Settings.shapes` of an update of this fit."""
        return None

    def for_length(self, run: Run, length: RunLength) -> Run:
        """What a run of this length would have kept of the draws so far."""
        kept = length.keeps(run.epochs)
        if not kept.all():
            run = run.with_batch(jax.tree.map(lambda x: x[:, kept], run.batch))
        return replace(run, settings=replace(run.settings, warmup=length.warmup, thin=length.thin))

    def condense(self, run: Run, batch: Batch, epoch: int, length: RunLength) -> Any:
        """Drop the parts of new draws that `append` will not keep, to save memory meanwhile."""
        return batch

    def append(self, run: Run, condensed: Sequence[Any]) -> Run:
        """The run, with later draws after its own."""
        return run.with_batch(join([run.batch, *condensed], 1))

    @staticmethod
    def assess(table: pd.DataFrame, run: Run) -> Verdict:
        """Whether a run with these diagnostics has converged."""
        return assess_convergence(table, run)

    @staticmethod
    @abstractmethod
    def usual_warmup(method: Any) -> int:
        """The warm-up of a fit that is given only its number of draws."""

    @staticmethod
    @abstractmethod
    def choose(events: Events, prior: Any, settings: Settings) -> tuple[Any, Settings]:
        """Check the user's prior and settings, and fill in the model's defaults."""

    def default_prior(self, begun_with: Mapping[str, Any]) -> Any:
        """The prior where `choose` left none. `begun_with` is a checkpoint's request, or empty."""
        return None

    def prepare_update(self, begun_with: Mapping[str, Any]) -> None:  # noqa: B027
        """Change the earlier fit's prior and settings, where the new days call for others."""

    @staticmethod
    @abstractmethod
    def describe(run: Run) -> list[str]:
        """Sentences that name the model, the data and the way of fitting."""

    @staticmethod
    @abstractmethod
    def state_group(state: Any) -> xr.Dataset:
        """A chain's state, as a group of the saved file."""

    @staticmethod
    @abstractmethod
    def read(saved: SavedFit) -> tuple[Posterior, tuple[Any, ...]]:
        """The posterior and the chains' states that a file holds."""

    @staticmethod
    @abstractmethod
    def fingerprint(run: Run) -> Iterable[Any]:
        """Arrays that tell this run from any other, for the checkpoint of one that follows it."""


Models = Mapping[str, type[Model]]
"""By the name that `fit` takes, and that a saved file holds."""
