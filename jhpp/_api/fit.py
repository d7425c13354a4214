"""`fit`, `load` and `Fit`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jhpp._api.forecaster import Forecaster, Forecasting, Group, Path, restored
from jhpp._api.models import MODELS, default_model
from jhpp._api.updating import Change, days_to_update, updated_days
from jhpp._checking.checks import Checks
from jhpp._checking.findings import Findings
from jhpp._checking.held_out import comparable
from jhpp._data.arrays import as_times
from jhpp._data.events import READING, Date, Events, check_events
from jhpp._data.limits import SIMULATED_DAYS
from jhpp._data.session import Clock
from jhpp._data.tree import is_own_path, stock_names
from jhpp._data.whole_lots import exact
from jhpp._forecast.cache import ForecasterCache
from jhpp._inference import fit_mcmc, storage
from jhpp._inference.checkpoint import begun_with
from jhpp._inference.devices import choose_devices
from jhpp._inference.precision import PRECISIONS
from jhpp._inference.result import Result
from jhpp._inference.run_state import Settings
from jhpp._inference.summary import as_html, as_text
from jhpp._poisson.coarsening.coarsening import checked_coarsen
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.posterior import dish_tables
from jhpp._poisson.posterior.posterior import PoissonPosterior
from jhpp._posterior import export
from jhpp._posterior.posterior import KINDS, Posterior, SimulatedDays
from jhpp._utils.errors import InputError
from jhpp._utils.text import plural
from jhpp._utils.validation import check_int, day_index, flag, one_of

Devices = int | Sequence[jax.Device]  # type: ignore[valid-type]

_DRAWS = 1000


def fit(
    events: Events,
    prior: Prior | None = None,
    *,
    model: str | None = None,
    method: str = "mcmc",
    coarsen: int | str = "auto",
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int = 1,
    seed: int = 0,
    sampler: str | None = None,
    component_step: str = "slice",
    hierarchical: bool = True,
    progress: bool = True,
    checkpoint: Path | None = None,
    devices: Devices | None = None,
    precision: str | None = None,
    chain_method: str | None = None,
) -> Fit:
    """Draw from the posterior. Print the result to see whether its chains agree.

    The chains double their length until they agree on the curves, with 400 effective draws and
    R-hat at most 1.02, or 1.01 for the bursty model. At a cap on the work they stop anyway, with a
    warning that says how to go on. Giving `warmup` or `draws` fixes the length instead. Ctrl-C
    returns the draws so far.

    `prior`, `coarsen`, `sampler`, `component_step` and `hierarchical` are only for the paper's
    model.

    Args:
        events: The days, from `read_trades`, `Events.from_arrays` or `simulate`.
        prior: The default is `Prior()` for single trades, with smaller sizes if there are under 10
            days. Batches and bars have a default of their own, which `fit.prior` shows.
        model: `"poisson"` is the paper's model. `"bursty"` lets days scatter at every time scale.
            The default is the paper's, unless there are over 256 days of bars or of bursty events,
            counting each stock's apart, and no argument that only the paper's model takes.
        method: `"mcmc"`, or for the bursty model `"mode"`, which is a quick approximation.
        coarsen: How many consecutive trades make one event of the paper's model, so 1 fits every
            trade. `"auto"` chooses that for each stock from its bursts, and leaves Poisson data
            alone. Every result is in the real trades and lots.
        chains: How many chains to run, each from a start of its own.
        warmup: Epochs that each chain discards first. If only `draws` is given, it is 1,000, or
            100 for the bursty model.
        draws: Draws that each chain keeps. It is 1,000 if only `warmup` is given.
        thin: Epochs from one kept draw to the next. A doubling fit may multiply it.
        seed: The same seed gives the same draws, on the same device and versions.
        sampler: `"accelerated"`, which is the default, `"collapsed"` or `"paper"`. All are exact.
        component_step: How the dishes' parameters move: `"slice"` or `"hmc"`.
        hierarchical: False fits one day as a plain Dirichlet process, under `prior.gamma_day`.
        progress: Whether to show progress on standard error.
        checkpoint: A file that is rewritten as the fit runs. If it exists, the same call carries
            on from it, to the same draws.
        devices: How many of each process's devices to split the days over, or a list of them.
            The default is one, or all of them once `jax.distributed` has joined several processes.
        precision: `"float64"` or `"float32"`. The default is float64 on a CPU, and float32 on a TPU
            and, as a rule, on a GPU. A fit that float32 would round too coarsely stops and says so.
        chain_method: `"vectorized"` runs all the chains as one program, and is the default on a GPU
            or a TPU. `"parallel"` runs them side by side, and is the default on a CPU.

    Raises:
        InputError: The message names the cause and the fix.
    """
    check_events("events", events)
    options = run_options(progress, checkpoint, devices)
    begun = begun_with(checkpoint, options.world)
    if model is None:
        for_the_paper = prior is not None or sampler is not None or not hierarchical
        for_the_paper |= component_step != "slice" or str(coarsen) != "auto"
        usual = "poisson" if for_the_paper else default_model(events, options.world)
        model = "poisson" if begun.get("model") == "poisson" else usual
    kind = MODELS[one_of("model", model, tuple(MODELS))]
    length = kind.usual_warmup(method) if warmup is None else warmup
    choices = sampler, component_step, hierarchical
    precision = begun.get("precision") if precision is None else precision
    if precision is not None:
        one_of("precision", precision, PRECISIONS)
    settings = Settings(
        chains, length, thin, seed, *choices, model=model, method=method, precision=precision
    )
    settings = replace(settings, coarsen=checked_coarsen(coarsen), chain_method=chain_method)
    if begun.get("coarsen", coarsen) is None and settings.coarsen in ("auto", 1):
        settings = replace(settings, coarsen=None)  # The checkpoint is in format 1 or 2.
    kept = check_int("draws", _DRAWS if draws is None else draws, 1)
    prior, settings = kind.choose(events, prior, settings)
    is_fixed = (warmup, draws) != (None, None)
    result = fit_mcmc.sample(kind, events, prior, settings, kept if is_fixed else None, options)
    return _as_fit(result, is_fixed)


def load(path: Path) -> Fit | Forecaster:
    """Open a saved fit, a saved forecaster, or a checkpoint with the draws that it has so far."""
    if (saved := storage.read_forecaster(path)) is not None:
        return restored(*saved)
    result = storage.read(path, MODELS)
    if not len(result.run.epochs):
        raise InputError(
            f"{path} is a checkpoint at epoch {result.run.epoch:,}, before the first draw. "
            "Run the same fit again with it as the checkpoint, to carry on."
        )
    return Fit(result)


def run_options(progress: Any, checkpoint: Any, devices: Any) -> fit_mcmc.Options:
    return fit_mcmc.Options(*choose_devices(devices), checkpoint, flag("progress", progress))


def _as_fit(result: Result, is_fixed: bool = True) -> Fit:
    if result.interrupted:
        warnings.warn(
            f"The fit was interrupted, and keeps its {plural(len(result.run.epochs), 'draw')} a "
            "chain. To go on, call fit.resume(draws).",
            stacklevel=3,
        )
    elif not (is_fixed or result.verdict.is_enough):
        warnings.warn(result.verdict.text, stacklevel=3)
    return Fit(result)


class Fit(Forecasting):
    """Posterior draws, with the events and the prior behind them. `fit` and `load` make one."""

    def __init__(self, _result: Result) -> None:
        self._result, self._posterior = _result, _result.posterior

    @property
    def events(self) -> Events:
        return exact(self._posterior.events)

    @property
    def prior(self) -> Prior:
        """The prior of the paper's model."""
        if self._posterior.prior is None:
            raise InputError(
                "Only the paper's model has a Prior, and this fit is of the bursty model, whose "
                'prior is fixed. Fit with model="poisson".'
            )
        return self._posterior.prior

    @property
    def coarsening(self) -> dict[str, int]:
        """How many consecutive trades of each stock made one event, by the stock's name.

        It is 1 where nothing was merged. For bars, it counts their pseudo-events.
        """
        groups, names = self.events.groups, stock_names(self.events.groups)
        return {names[x]: int(k) for x, k in zip(groups, self._posterior.batch_sizes, strict=True)}

    @property
    def converged(self) -> bool:
        """Whether several chains agree on the curves, with enough effective draws.

        With `method="mode"`, it is whether the mode was found.
        """
        return self._result.verdict.converged

    def curve(
        self,
        x: ArrayLike | Clock | Sequence[Clock],
        *,
        day: int | None = None,
        group: Group | None = None,
        of: str = "volume",
    ) -> Float[np.ndarray, "chain draw x"]:
        """Draws of the share of the day that is done by each time in `x`.

        Args:
            x: Times from 0 at the open to 1 at the close, or on the clock, such as `"10:30"`.
            day: A fitted day's index. Without it, this is the curve that a new day is expected
                to follow.
            group: The sector or stock of that new day, by name or by path. The default is the root.
                A stock with no history, such as `("tech", "NEW")`, gets its sector's curve.
            of: `"volume"` or `"trades"`. They are the same when there are no sizes.
        """
        kind, node, times = _kind(of), self._posterior.node(day, group), self._times(x, day)
        return self._posterior.for_node(node).curves(times, [node])[kind, :, :, 0]

    def intensity(
        self,
        x: ArrayLike | Clock | Sequence[Clock],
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
        kind, node = _kind(of), self._posterior.node(day, group)
        rates = self._posterior.for_node(node).intensities(self._times(x, day), node)[kind]
        return rates * self._posterior.lots_a_unit if of == "volume" else rates

    def dishes(self, day: int | None = None, group: Group | None = None) -> pd.DataFrame:
        """List the dishes of the MAP draw, which is the most probable one, heaviest first.

        Args:
            day: A fitted day's index, for that day's weights. The default is a new day's.
            group: The sector or stock of that new day, as in `curve`.

        Returns:
            A frame whose index is each dish's number, which is the same on every day and in every
            figure. Its columns are the dish's `weight`, its `alpha`, `beta`, `r` and `tau`, its
            `mean_size` in lots, the `peak` of its density on the clock, and how many `days` use
            it. Without a clock, the peak is a time from 0 to 1.
        """
        return dish_tables.dishes(with_dishes(self), self._posterior.node(day, group))

    def dish_weights(self) -> pd.DataFrame:
        """Return the MAP draw's weights, with a row for each day and a column for each dish."""
        return dish_tables.dish_weights(with_dishes(self))

    def assignments(self, day: int) -> pd.DataFrame:
        """Give the probability that each of a day's trades came from each dish of the MAP draw.

        Returns:
            A frame with a row for each trade, in the order of `events.times[day]`, and the columns
            of `dish_weights`. The trades of one batch have the same row.
        """
        return dish_tables.assignments(with_dishes(self), day_index(day, len(self.events)))

    def check(self, held_out: Events | None = None, *, seed: int = 0) -> Checks:
        """Whether the model describes the data: its gaps, its curves and its sizes.

        Args:
            held_out: Other days, to check that they score as new days from the model would.
            seed: Fixes the replicates.
        """
        if held_out is not None:
            check_events("held_out", held_out)
        return Checks(
            Findings(self._posterior, held_out, check_int("seed", seed, 0), self.converged)
        )

    def score(self, held_out: Events) -> float:
        """The mean log density of other days' events, each under its stock's posterior mean.

        Higher is better. Without sizes, times that are spread evenly over the day would score 0.
        """
        check_events("held_out", held_out)
        later = comparable(self._posterior, held_out)
        return self._posterior.hold_out(np.random.default_rng(0), later).score()

    def simulate(
        self, days: int | None = None, *, group: Group | None = None, seed: int = 0
    ) -> Events:
        """Trades from one posterior draw, which the seed picks.

        In the bursty model, each day has the totals of a fitted day and bursts of its own, and a
        fit of bars gives bars.

        Args:
            days: How many new days to draw. Without it, the fitted days are drawn again.
            group: The stock of the new days, when the fit has several.
            seed: The same seed gives the same trades.
        """
        posterior, events = self._posterior, self.events
        rng = np.random.default_rng(check_int("seed", seed, 0))
        details: dict[str, Any] = {name: getattr(events, name) for name in READING}
        if days is None:
            if group is not None:
                raise InputError("group is the stock of new days. Give their number as days too.")
            drawn = posterior.simulate_fitted(rng)
            details |= {name: getattr(events, name) for name in ("groups", "dates", "sessions")}
            return _as_events(drawn, posterior, details)
        if not posterior.tree.parents:
            raise InputError("A fit with hierarchical=False has no new days. Leave days out.")
        node = posterior.tree.node(group, events.untraded)
        path = posterior.tree.paths[node]
        if path not in events.groups or not is_own_path(group, path):
            raise InputError(
                f"New days need a stock that was fitted. Give one, such as "
                f"group={events.groups[0]!r}."
            )
        drawn = posterior.simulate_new(rng, node, check_int("days", days, 1, SIMULATED_DAYS))
        return _as_events(drawn, posterior, details | {"groups": [path] * days})

    def resume(
        self,
        draws: int,
        *,
        progress: bool = True,
        checkpoint: Path | None = None,
        devices: Devices | None = None,
    ) -> Fit:
        """A new fit with this many more draws a chain, the same as a longer run would have had."""
        more = check_int("draws", draws, 1)
        return _as_fit(
            fit_mcmc.resume(self._result, more, run_options(progress, checkpoint, devices))
        )

    def update(
        self,
        new_events: Events | None,
        keep: int | None = None,
        replace: bool = False,
        *,
        drop: Date | Iterable[Date] | None = None,
        accept: str | Iterable[str] | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        progress: bool = True,
        checkpoint: Path | None = None,
        devices: Devices | None = None,
    ) -> Fit:
        """A new fit with these days or stocks after the old ones, started from this one.

        Its draws are all new, and are from the posterior given all its days. If this fit has
        converged and no length is given, that one runs until it has too.

        Args:
            new_events: The days that are not in the fit yet. With several processes, each gives
                its own. They are checked as in `Forecaster.update`.
            keep, replace, drop, accept: As in `Forecaster.update`.
            warmup: The default is a tenth of the first fit's, but at least 60 if that had as many.
            draws: The default is a third of the first fit's, but at least 100 if that had as many.
                The bursty model's defaults are its first fit's own.
        """
        options = run_options(progress, checkpoint, devices)
        own = days_to_update(self._posterior, options.world)
        change = Change(new_events, keep, replace, drop, accept)
        events = updated_days(own, change, options.world).warned()
        return refitted(self, events, warmup, draws, options)

    def to_arviz(
        self,
        times: ArrayLike | Clock | Sequence[Clock] | None = None,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> Any:
        """Export the draws for ArviZ.

        Args:
            times: Where the curves are given, as in `curve`. The default is 0.05, 0.25, 0.5, 0.75
                and 0.95.
            posterior_predictive: Whether to add that group, with a new day in place of each fitted
                one. `observed_data` then gains the same variables.
            prior: Whether to add the groups `prior` and `prior_predictive`, likewise.

        Returns:
            An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x.
        """
        at = None if times is None else self._times(times, None)
        if at is not None and not 0 < len(at) == len(set(at)):
            raise InputError("times must have at least one time, and none twice.")
        wanted = flag("posterior_predictive", posterior_predictive), flag("prior", prior)
        return export.as_arviz(self._result.groups_for_arviz(at, *wanted))

    def save(self, path: Path) -> None:
        """Write one netCDF file, which `jhpp.load` and ArviZ both open. It holds the events too.

        What the forecasts so far have learnt goes with it, so that they start at once after `load`.
        """
        storage.write(self._result, path, learnt=self._learnt())

    def __reduce__(self) -> tuple[Any, ...]:
        result = self._result
        return Fit, (Result(result.model, result.run, result.interrupted, self._learnt()),)

    def __repr__(self) -> str:
        return as_text(self._result)

    def _repr_html_(self) -> str:
        return as_html(self._result)

    @cached_property
    def _cache(self) -> ForecasterCache:  # type: ignore[override]
        if not self._posterior.tree.parents:
            raise InputError("A fit with hierarchical=False has no next day. Fit again with it on.")
        if (events := self._posterior.all_days()) is None:
            raise InputError(
                "A forecast needs every day's volume, and this fit of the paper's model is spread "
                'over several processes. Fit with model="bursty", or in one process.'
            )
        return ForecasterCache(events, self._result.learnt, self.converged)

    def _learnt(self) -> Mapping[str, Any]:
        return self._cache.groups() if "_cache" in vars(self) else self._result.learnt

    def _times(self, x: Any, day: int | None) -> Float[np.ndarray, " x"]:
        entries = np.asarray(x, object).ravel()
        if any(isinstance(entry, Clock) and ":" in str(entry) for entry in entries):
            return self.events.from_clock(entries, day=day)
        return as_times(x)


def refitted(old: Fit, events: Events, warmup: Any, draws: Any, options: fit_mcmc.Options) -> Fit:
    """The fit of other days, started from an old one."""
    warmup = None if warmup is None else check_int("warmup", warmup, 0)
    draws = None if draws is None else check_int("draws", draws, 1)
    result = fit_mcmc.update(result_of(old), events, warmup, draws, options)
    return _as_fit(result, is_fixed=not result.run.settings.cap)


def result_of(fit: Any) -> Result:
    """What the package's own code may read of a fit, once it is checked to be one."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"Give a jhpp.Fit, not a {type(fit).__name__}. jhpp.fit and jhpp.load make one."
        )
    return fit._result  # noqa: SLF001


def posterior_of(fit: Any) -> Posterior:
    return result_of(fit).posterior


def with_dishes(fit: Any) -> PoissonPosterior:
    """Return the posterior of a fit of the paper's model, or raise an `InputError`."""
    if not isinstance(posterior := posterior_of(fit), PoissonPosterior):
        raise InputError(
            "Only the paper's model has dishes and tables, and this fit is of the bursty model. "
            "Fit with model='poisson'."
        )
    return posterior


def _as_events(drawn: SimulatedDays, posterior: Posterior, details: dict[str, Any]) -> Events:
    """The model's sizes are in its own whole lots, and those of the result are in the user's."""
    sizes: Any = drawn.sizes
    if sizes is not None and (divisor := posterior.lot_divisor) > 1:
        sizes = [day / divisor for day in sizes]
    return Events(times=drawn.times, sizes=sizes, bars=drawn.bars, **details)


def _kind(of: str) -> int:
    return KINDS.index(one_of("of", of, KINDS))
