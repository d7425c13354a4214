"""`fit`, `load` and `Fit`: a thin face over the private packages."""

from __future__ import annotations

import os
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from jhpp._checks import flag, is_integer, one_of, whole_number
from jhpp._data import Events
from jhpp._errors import InputError
from jhpp._inference import run
from jhpp._model.prior import Prior, as_prior
from jhpp._posterior import curves, diagnostics, groups, predictive, storage
from jhpp._posterior.result import SAMPLERS, Result, Settings
from jhpp._posterior.summary import summarise

Group = str | tuple[str, ...]

_WARMUP = 1000
_DRAWS = 1000


def fit(
    events: Events,
    prior: Prior | None = None,
    *,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int = 1,
    seed: int = 0,
    sampler: str | None = None,
    component_step: str = "slice",
    hierarchical: bool = True,
    progress: bool = True,
) -> Fit:
    """Draw from the posterior. Print the result to see whether its chains agree.

    The chains double their length until they agree on the curves, with R-hat at most 1.02 and 400
    effective draws. At a cap on the work they stop anyway, with a warning that says how to go on.
    Giving `warmup` or `draws` fixes the length instead.

    Args:
        events: The days, from `read_trades`, `Events.from_arrays` or `simulate`.
        prior: The default is `Prior()`.
        chains: How many chains to run, each from a start of its own. They share the cores.
        warmup: Epochs that each chain discards first. It is 1,000 if only `draws` is given.
        draws: Draws that each chain keeps. It is 1,000 if only `warmup` is given.
        thin: Epochs from one kept draw to the next. A doubling fit may multiply it.
        seed: The same seed gives the same draws, on the same machine and versions.
        sampler: `"accelerated"`, which is the default, `"collapsed"` or `"paper"`. All are exact.
        component_step: How the dishes' parameters move: `"slice"` or `"hmc"`.
        hierarchical: False fits one day as a plain Dirichlet process, under `prior.gamma_day`.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: The message names the cause and the fix.
    """
    if not isinstance(events, Events):
        raise InputError(
            f"events must be a jhpp.Events, not a {type(events).__name__}. "
            "Build one with jhpp.read_trades(source) or jhpp.Events.from_arrays(times, sizes)."
        )
    settings = Settings(
        chains=chains,
        warmup=_WARMUP if warmup is None else warmup,
        thin=thin,
        seed=seed,
        sampler=SAMPLERS[0] if sampler is None else sampler,
        component_step=component_step,
        hierarchical=hierarchical,
    )
    kept = whole_number("draws", _DRAWS if draws is None else draws, 1)
    prior = as_prior(prior)
    only_root = prior.gamma_root != Prior.gamma_root and prior.gamma_day == Prior.gamma_day
    if only_root and not hierarchical:
        message = "hierarchical=False has no root, so gamma_root is unused. Set gamma_day instead."
        warnings.warn(message, stacklevel=2)
    if warmup is not None or draws is not None:
        return Fit(run.sample(events, prior, settings, kept, flag("progress", progress)))
    fitted = Fit(*run.sample_enough(events, prior, settings, flag("progress", progress)))
    if not diagnostics.worst(fitted._diagnostics).is_enough:
        warnings.warn(fitted._verdict.text, stacklevel=2)
    return fitted


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote."""
    return Fit(storage.read(path))


class Fit:
    """Posterior draws, with the events and the prior behind them. `fit` and `load` make one."""

    def __init__(self, _result: Result, _posterior: xr.Dataset | None = None) -> None:
        self._result = _result
        if _posterior is not None:
            self._posterior = _posterior

    @property
    def events(self) -> Events:
        return self._result.events

    @property
    def prior(self) -> Prior:
        return self._result.prior

    @property
    def converged(self) -> bool:
        """Whether several chains agree on the curves, with enough effective draws."""
        return self._verdict.converged

    def curve(
        self,
        x: ArrayLike,
        *,
        day: int | None = None,
        group: Group | None = None,
        of: str = "volume",
    ) -> Float[np.ndarray, "chain draw x"]:
        """Draws of the share of the day that is done by each time in `x`.

        Args:
            x: Times from 0 at the open to 1 at the close.
            day: A fitted day's index. Without it, this is the curve that a new day is expected
                to follow.
            group: The sector or stock of that new day, by name or by path. The default is the root.
            of: `"volume"` or `"trades"`. They are the same when there are no sizes.
        """
        kind, node = _kind(of), self._node(day, group)
        return curves.curves(self._result, curves.as_times(x), [node])[kind, :, :, 0]

    def intensity(
        self,
        x: ArrayLike,
        *,
        day: int | None = None,
        group: Group | None = None,
        of: str = "volume",
    ) -> Float[np.ndarray, "chain draw x"]:
        """Draws of the lots or trades per unit of time at `x`, with the arguments of `curve`.

        Its integral over the day is the day's expected total. In each draw, a new day takes the
        expected number of trades of one of its group's past days. The intensity has no bound at
        the very ends of the day, so plot it on times strictly inside.
        """
        kind, node = _kind(of), self._node(day, group)
        return curves.intensities(self._result, curves.as_times(x), node)[kind]

    def simulate(
        self, days: int | None = None, *, group: Group | None = None, seed: int = 0
    ) -> Events:
        """Trades from one posterior draw, which the seed picks.

        Args:
            days: How many new days to draw. Without it, the fitted days are drawn again.
            group: The stock of the new days, when the fit has several.
            seed: The same seed gives the same trades.
        """
        result, events = self._result, self.events
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        details: dict[str, Any] = {
            name: getattr(events, name) for name in ("session", "timezone", "lot")
        }
        if days is None:
            if group is not None:
                raise InputError("group is the stock of new days. Give their number as days too.")
            drawn = predictive.replicate_days(rng, result)
            return Events(**drawn._asdict(), groups=events.groups, dates=events.dates, **details)
        if not result.tree.parents:
            raise InputError("A fit with hierarchical=False has no new days. Leave days out.")
        node = result.tree.node(group)
        if (path := result.tree.paths[node]) not in events.groups:
            raise InputError(
                f"New days need a stock. Give one, such as group={events.groups[0]!r}."
            )
        drawn = predictive.new_days(rng, result, node, whole_number("days", days, 1))
        return Events(**drawn._asdict(), groups=[path] * days, **details)

    def resume(self, draws: int, *, progress: bool = True) -> Fit:
        """A new fit with this many more draws a chain, the same as a longer run would have had."""
        more = whole_number("draws", draws, 1)
        return Fit(run.resume(self._result, more, flag("progress", progress)))

    def to_arviz(self) -> Any:
        """The draws for ArviZ: an `InferenceData` under 0.x, and a `DataTree` under 1.x."""
        return groups.as_arviz(groups.all_groups(self._result, self._posterior))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jhpp.load` and ArviZ both open. It holds the events too."""
        storage.write(self._result, groups.all_groups(self._result, self._posterior), path)

    def __repr__(self) -> str:
        return summarise(self._result, self._diagnostics, self._verdict)

    @cached_property
    def _posterior(self) -> xr.Dataset:
        return groups.posterior_group(self._result)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics.diagnose(self._result, self._posterior)

    @property
    def _verdict(self) -> diagnostics.Verdict:
        return diagnostics.judge(self._diagnostics, self._result)

    def _node(self, day: Any, group: Group | None) -> int:
        tree, days = self._result.tree, len(self.events)
        if day is None:
            return tree.node(group)
        if group is not None:
            raise InputError("Give day for a fitted day, or group for a new one, but not both.")
        if not (is_integer(day) and -days <= day < days):
            raise InputError(f"day must be a day's index, from 0 to {days - 1}, not {day!r}.")
        return tree.first_day + int(day) % days


def _kind(of: str) -> int:
    return curves.KINDS.index(one_of("of", of, curves.KINDS))
