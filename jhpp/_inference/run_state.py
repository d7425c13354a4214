"""This module holds the state of an MCMC run: its settings, posterior and chains' last states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jhpp._utils.text import plural
from jhpp._utils.validation import check_int, flag, one_of

CHAIN_METHODS = ("vectorized", "parallel")


@dataclass(frozen=True)
class Settings:
    """These are the arguments of `fit` that decide the draws.

    Attributes:
        sampler, component_step, method, precision: Names that the model defines and checks.
        cap: The largest number of epochs that a chain may run, if the fit stops by itself.
        updates: The number of times that the fit has been updated. Each update counts its epochs
            from 0, and uses new random keys.
        shapes: The array sizes that an update takes from the earlier fit, to reuse its compiled
            kernel.
        coarsen: `"auto"`, or the number of trades in a batch. It is None for a model that takes no
            batches, and for a fit begun in file format 1 or 2, which models each trade singly.
        chain_method: One of `CHAIN_METHODS`, or None to choose by the devices of each run.
        lot_divisor: The number of the model's whole lots that make one of the user's lots.
    """

    chains: int
    warmup: int
    thin: int
    seed: int
    sampler: Any
    component_step: str
    hierarchical: bool
    cap: int | None = None
    updates: int = 0
    model: str = "poisson"
    method: str = "mcmc"
    precision: Any = "float64"
    shapes: dict[str, int] | None = None
    coarsen: Any = None
    chain_method: str | None = None
    lot_divisor: int = 1

    def __post_init__(self) -> None:
        vars(self).update(
            chains=check_int("chains", self.chains, 1),
            warmup=check_int("warmup", self.warmup, 0),
            thin=check_int("thin", self.thin, 1),
            seed=check_int("seed", self.seed, 0),
            hierarchical=flag("hierarchical", self.hierarchical),
        )
        if self.chain_method is not None:
            one_of("chain_method", self.chain_method, CHAIN_METHODS)


class Batch(NamedTuple):
    """A batch holds some kept epochs. Every array's first two axes are the chain and the draw.

    Attributes:
        draws: The model's named tuple of arrays.
        statistics: Each epoch's sampler statistics, under ArviZ's names for `sample_stats`.
    """

    draws: Any
    statistics: dict[str, np.ndarray]


def join(batches: Sequence[Batch], axis: int) -> Batch:
    """Put chains side by side (axis 0) or draws end to end (axis 1).

    A statistic is left out if some of the draws lack it, as draws from an older file may.
    """
    known = [batch.statistics for batch in batches if batch.draws[0].size] or [{}]
    names = [name for name in known[0] if all(name in other for other in known)]
    fields = zip(*(batch.draws for batch in batches), strict=True)
    return Batch(
        batches[0].draws._make(concatenate(arrays, axis) for arrays in fields),
        {name: np.concatenate([part[name] for part in known], axis) for name in names},
    )


def concatenate(arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Join arrays shaped (chain, draw, ...), padding their other axes with zeros to match."""
    shape = np.max([array.shape[2:] for array in arrays], 0)
    pads = ([(0, 0), (0, 0), *((0, n) for n in shape - x.shape[2:])] for x in arrays)
    padded = [np.pad(x, pad) if np.any(pad) else x for x, pad in zip(arrays, pads, strict=True)]
    return np.concatenate(padded, axis)


@dataclass(frozen=True)
class Run:
    """A run is everything that a saved fit holds.

    Attributes:
        statistics: The sampler statistics of each of the posterior's draws, as in `Batch`.
        states: Each chain's last state, as NumPy arrays. Each state has an `epoch`.
    """

    settings: Settings
    posterior: Any
    statistics: dict[str, np.ndarray]
    states: tuple[Any, ...]

    @property
    def epoch(self) -> int:
        """Return the number of epochs that each chain has run."""
        return int(self.states[0].epoch)

    @property
    def epochs(self) -> Int[np.ndarray, " draws"]:
        """Return the epoch at which each draw was kept."""
        draws = self.posterior.shape[1]
        return self.settings.warmup + self.settings.thin * np.arange(1, draws + 1)

    def describe_length(self) -> str:
        settings, draws = self.settings, self.posterior.shape[1]
        thinned = f", one every {settings.thin:,} epochs," if settings.thin > 1 else ""
        return (
            f"{plural(settings.chains, 'chain')} of {draws:,} draws{thinned} after "
            f"{settings.warmup:,} warm-up epochs."
        )

    @property
    def batch(self) -> Batch:
        return Batch(self.posterior.draws, self.statistics)

    def with_batch(self, batch: Batch) -> "Run":
        """Return a copy of the run with the batch's draws in place of its own."""
        posterior = replace(self.posterior, draws=batch.draws)
        return replace(self, posterior=posterior, statistics=batch.statistics)
