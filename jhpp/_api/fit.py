"""This module defines the public calls `fit` and `load`, and the `Fit` that they return."""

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
    """Fit a model of the intraday volume curve, and return draws from its posterior.

    Print the result to see what was fitted and whether its chains agree. Forecasts need no fit, so
    use `Forecaster` if they are all that you want.

    There are two models. The paper's model is the hierarchical Poisson process of Heaukulani,
    Pandey and James. It describes each day as a mixture of *dishes*, which are bumps in the rate of
    trading that all the days and stocks share. The bursty model sums each day into five-minute
    cells, and lets days scatter around their stock's curve at every time scale. `prior`, `coarsen`,
    `sampler`, `component_step` and `hierarchical` apply only to the paper's model.

    By default, the fit finds its own length. The chains double their number of *epochs*, or
    iterations, until they agree on the curves, with at least 400 effective draws and an R-hat of at
    most 1.02, or 1.01 for the bursty model. If they reach a cap on the work first, they stop with a
    warning that says how to go on. Giving `warmup` or `draws` fixes the length instead. Ctrl-C
    returns the draws so far, with a warning.

    Args:
        events: The days to fit, from a reader such as `read_trades`, from `Events.from_arrays` or
            from `simulate`.
        prior: The prior of the paper's model, which is used exactly as given. For single trades the
            default is `Prior()`, with a prior of smaller trade sizes if there are under 10 days.
            Batches and bars have a default of their own, which `Fit.prior` shows.
        model: `"poisson"` for the paper's model, or `"bursty"`. The default is the paper's model,
            unless there are over 256 days of bars or of bursty events, where each stock's days
            count separately. An argument that only the paper's model takes also selects that model.
        method: `"mcmc"` samples the posterior. `"mode"` needs the bursty model, and is a quick
            approximation that draws from a normal distribution around the posterior's mode.
        coarsen: How many consecutive trades the paper's model takes as one event, called a *batch*.
            Real trades come in bursts, and without batches the chains of a busy stock do not
            converge. `"auto"` chooses the number for each stock from its bursts, and leaves Poisson
            data unbatched. 1 fits every trade. Either way, results are in real trades and lots.
        chains: How many chains to run, each from its own starting point. At least two are needed to
            check convergence.
        warmup: How many epochs each chain discards before it keeps any. If only `draws` is given,
            this is 1,000, or 100 for the bursty model. If neither is given, the fit finds its own
            length.
        draws: How many draws each chain keeps. If only `warmup` is given, this is 1,000.
        thin: The number of epochs from one kept draw to the next. A fit that finds its own length
            may multiply it.
        seed: The seed of the random numbers. The same seed gives the same draws on the same device,
            with the same versions of jhpp and JAX.
        sampler: The sampler of the paper's model. `"paper"` is the paper's slice sampler,
            corrected. `"collapsed"` integrates most of its auxiliary variables out. The default,
            `"accelerated"`, adds a better start and a Hamiltonian move to that. All three have the
            same exact posterior.
        component_step: How the dishes' parameters are updated, either `"slice"` for slice sampling
            or `"hmc"` for Hamiltonian Monte Carlo.
        hierarchical: Whether to fit the hierarchy of stocks and days. False fits a single day as a
            plain Dirichlet process mixture, whose concentration has the prior `prior.gamma_day`.
        progress: Whether to show a progress bar on standard error.
        checkpoint: A file, such as `"run.nc"`, that is rewritten as the chains run. If it exists,
            the same call carries on from it, and ends with the draws of a run that was never
            stopped. The file stays after the fit ends. By default, no checkpoint is written.
        devices: How many of each process's devices to split the days over, or a list of JAX
            devices. The default is one device, or all of them once `jax.distributed` has joined
            several processes.
        precision: `"float64"` or `"float32"`. The default is float64 on a CPU, and on a GPU that
            runs it quickly, such as an A100 or an H100. It is float32 on a TPU and on other GPUs,
            although on those GPUs the paper's model returns to float64 past 750,000 batches or
            single trades. If float32 would round too coarsely, the fit stops with an error.
        chain_method: `"vectorized"` runs all the chains as one program, and is the default on a GPU
            or a TPU. `"parallel"` runs them on separate threads, and is the default on a CPU.

    Returns:
        A `Fit`, which holds the draws and gives curves, model checks, simulated days and forecasts.

    Raises:
        InputError: An argument is invalid or belongs to the other model, or the checkpoint is from
            a different call. The message names the cause and the fix.

    Examples:
        >>> events = jhpp.simulate(like="pzza")
        >>> fit = jhpp.fit(events)
        >>> is_usable = fit.converged  # print(fit) gives the reasons
        >>> done = fit.curve("13:00")  # draws of the share of a new day's volume done by 13:00
        >>> print(done.mean().round(1))
        0.3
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
        settings = replace(settings, coarsen=None)  # Formats 1 and 2 have no coarsening.
    kept = check_int("draws", _DRAWS if draws is None else draws, 1)
    prior, settings = kind.choose(events, prior, settings)
    is_fixed = (warmup, draws) != (None, None)
    result = fit_mcmc.sample(kind, events, prior, settings, kept if is_fixed else None, options)
    return _as_fit(result, is_fixed)


def load(path: Path) -> Fit | Forecaster:
    """Open a saved fit, a saved forecaster or a checkpoint.

    A checkpoint opens as a fit with the draws that it has so far, even while its chains are still
    running. Files from earlier versions of jhpp open too. No file holds a pickle, so opening one
    runs no code from it.

    Args:
        path: A file that `Fit.save` or `Forecaster.save` wrote, or the `checkpoint` of a fit.

    Returns:
        A `Forecaster` if a forecaster saved the file, and otherwise a `Fit`.

    Raises:
        InputError: The file is missing, damaged, not written by jhpp or written by a newer version,
            or it is a checkpoint with no draws yet.

    Examples:
        >>> jhpp.Forecaster(jhpp.simulate(like="pzza")).save("forecaster.nc")
        >>> jhpp.load("forecaster.nc")
        <Forecaster: 21 days, 12,659 events, with sizes, PZZA, 2013-01-02 to 2013-01-31>
    """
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
    """A fit holds a model's posterior draws, with the events and the prior behind them.

    `jhpp.fit` and `jhpp.load` return one. Print it to see the model, the data, the warm-up, draws
    and thinning, and a verdict on whether the chains have converged, with each curve's R-hat and
    effective sample size. A fit never changes, so `resume` and `update` return a new one.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> print(fit)
        Hierarchical Poisson process fitted to 21 days, 12,659 events, with sizes, PZZA, ...
        4 chains of ... draws...
        >>> fit.coarsening  # Simulated trades have no bursts, so they need no batches.
        {'PZZA': 1}
    """

    def __init__(self, _result: Result) -> None:
        self._result, self._posterior = _result, _result.posterior

    @property
    def events(self) -> Events:
        """This is the `Events` that was fitted, in real trades or bars rather than in batches."""
        return exact(self._posterior.events)

    @property
    def prior(self) -> Prior:
        """This is the `Prior` that the fit used, whether you gave it or it was the default.

        Only the paper's model has one, so a fit of the bursty model raises an `InputError`.
        """
        if self._posterior.prior is None:
            raise InputError(
                "Only the paper's model has a Prior, and this fit is of the bursty model, whose "
                'prior is fixed. Fit with model="poisson".'
            )
        return self._posterior.prior

    @property
    def coarsening(self) -> dict[str, int]:
        """This maps each stock's name to the number of consecutive trades in one of its batches.

        The paper's model takes each batch as one event. The number is 1 where no trades were
        merged. For bars, it counts pseudo-events, which are the times that the model fits in place
        of trades.
        """
        groups, names = self.events.groups, stock_names(self.events.groups)
        return {names[x]: int(k) for x, k in zip(groups, self._posterior.batch_sizes, strict=True)}

    @property
    def converged(self) -> bool:
        """This is True if several chains agree on the curves and have enough effective draws.

        That takes an R-hat of at most 1.02, or 1.01 for the bursty model, and a bulk effective
        sample size of at least 400. It is False for a single chain. With `method="mode"`, it says
        only whether the mode was found. Print the fit to see the figures.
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
        """Return posterior draws of the share of the day's volume that is done by each time.

        For a new day, the spread of the draws is the uncertainty of its expected curve. Single days
        scatter more widely, as `simulate` shows.

        Args:
            x: One time or a list of times, either as numbers from 0 at the open to 1 at the close,
                or on the clock, such as `"10:30"`.
            day: The index of a fitted day in `events`, for that day's own curve. The default is the
                curve that a new day is expected to follow.
            group: The stock or sector of the new day, as a name such as `"AAPL"` or a path such as
                `("tech", "AAPL")`. The default is the root of the tree, which is the only stock or
                else the whole market. A stock with no history, such as `("tech", "NEW")`, gets its
                sector's curve. Do not give both `day` and `group`.
            of: `"volume"` for the share of the volume, or `"trades"` for the share of the number of
                trades. The two are the same if the events have no sizes.

        Returns:
            An array of shares from 0 to 1, shaped (chains, draws, times). In a fit of very many
            days, a fitted day's curve may have fewer draws than a new day's.

        Raises:
            InputError: A time is outside the session, or the day or the group is not in the fit.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> draws = fit.curve(["09:30", "13:00", "16:00"])
            >>> draws.shape
            (4, ..., 3)
            >>> draws.mean(axis=(0, 1)).round(1)
            array([0. , 0.3, 1. ])
            >>> low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))  # 90% credible intervals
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
        """Return posterior draws of the rate of trading at each time, in lots or trades per day.

        The whole session is one unit of time, so the rate's integral from 0 to 1 is the day's
        expected total. In each draw, a new day takes the expected number of trades of one of its
        group's past days. The rate can be infinite exactly at the open and the close, so use times
        strictly inside the session.

        Args:
            x: One time or a list of times, either as numbers from 0 at the open to 1 at the close,
                or on the clock, such as `"10:30"`.
            day: The index of a fitted day in `events`, for that day's own rate. The default is the
                rate that a new day is expected to follow.
            group: The stock or sector of the new day, as a name such as `"AAPL"` or a path such as
                `("tech", "AAPL")`. The default is the root of the tree, which is the only stock or
                else the whole market. A stock with no history, such as `("tech", "NEW")`, gets its
                sector's rate. Do not give both `day` and `group`.
            of: `"volume"` for lots per day, or `"trades"` for trades per day. A lot is `events.lot`
                shares.

        Returns:
            An array of rates, shaped (chains, draws, times).

        Raises:
            InputError: A time is outside the session, or the day or the group is not in the fit.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> per_minute = fit.intensity(["12:00", "15:55"], of="trades") / 390
            >>> at_noon, near_close = per_minute.mean(axis=(0, 1))
            >>> print(near_close > 2 * at_noon)
            True
        """
        kind, node = _kind(of), self._posterior.node(day, group)
        rates = self._posterior.for_node(node).intensities(self._times(x, day), node)[kind]
        return rates * self._posterior.lots_a_unit if of == "volume" else rates

    def dishes(self, day: int | None = None, group: Group | None = None) -> pd.DataFrame:
        """List the mixture components, or dishes, of the most probable draw, heaviest first.

        A dish is one bump in the rate of trading, with its own distribution of trade sizes. All the
        days share the dishes, and each day weights them in its own way. The most probable draw, or
        MAP draw, is the one with the highest log likelihood plus log prior density of its dishes.

        Args:
            day: The index of a fitted day, for that day's weights. The default is the weights that
                a new day is expected to have.
            group: The stock or sector of the new day, as a name or a path such as
                `("tech", "AAPL")`. The default is the only stock, or else the whole market. Do not
                give both `day` and `group`.

        Returns:
            A frame with a row for each dish. Its index is the dish's number, which is the same on
            every day and in every figure. It has these columns.

            - `weight` is the share of the trades that the dish is expected to serve.
            - `alpha` and `beta` are the parameters of the beta distribution of its times.
            - `r` and `tau` are the parameters of the negative binomial distribution of its sizes,
              or NaN if the events have no sizes.
            - `mean_size` is its mean trade size, in lots.
            - `peak` is the time on the clock at which its density is highest, or a time from 0 to 1
              if the events have no clock.
            - `days` is the number of fitted days that use it.

        Raises:
            InputError: The fit is of the bursty model, which has no dishes.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> dishes = fit.dishes()
            >>> list(dishes.columns)
            ['weight', 'alpha', 'beta', 'r', 'tau', 'mean_size', 'peak', 'days']
            >>> dishes["weight"].is_monotonic_decreasing
            True
            >>> late = dishes[dishes["peak"] >= "15:30"]  # the bumps that make up the closing rush
        """
        return dish_tables.dishes(with_dishes(self), self._posterior.node(day, group))

    def dish_weights(self) -> pd.DataFrame:
        """Return each fitted day's weight on each mixture component that `dishes` lists.

        Returns:
            A frame with a row for each day, by its index, and a column for each dish, by its
            number. Each value is the share of that day's trades that the dish is expected to serve,
            in the most probable draw.

        Raises:
            InputError: The fit is of the bursty model, which has no dishes.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> weights = fit.dish_weights()
            >>> weights.shape == (21, len(fit.dishes()))
            True
            >>> main_dish = weights.idxmax(axis=1)  # each day's heaviest dish
        """
        return dish_tables.dish_weights(with_dishes(self))

    def assignments(self, day: int) -> pd.DataFrame:
        """Return the probability that each of a day's trades came from each component in `dishes`.

        Args:
            day: The index of a fitted day in `events`.

        Returns:
            A frame with a row for each trade, in the order of `events.times[day]`, and a column for
            each dish of the most probable draw, by its number. Each row sums to 1. Trades that were
            fitted as one batch have identical rows.

        Raises:
            InputError: The fit is of the bursty model, which has no dishes, or has no such day.

        Examples:
            >>> events = jhpp.simulate(like="pzza")
            >>> fit = jhpp.fit(events)
            >>> probabilities = fit.assignments(0)
            >>> np.allclose(probabilities.sum(axis=1), 1)
            True
            >>> lots_by_dish = events.sizes[0] @ probabilities
            >>> print(np.isclose(lots_by_dish.sum(), events.sizes[0].sum()))
            True
        """
        return dish_tables.assignments(with_dishes(self), day_index(day, len(self.events)))

    def check(self, held_out: Events | None = None, *, seed: int = 0) -> Checks:
        """Test whether the model describes the data, by comparing real days with simulated ones.

        Both models check whether 90% intervals of simulated days hold the real trades and volume,
        in cells of 5, 30 and 120 minutes and cumulatively, and whether too many days are unusual. A
        fit of single trades under the paper's model also checks the gaps between trades, each day's
        own curves, and the trade sizes. At most 64 days are checked, evenly spread. Look at
        `converged` first, since the checks assume that the chains agree.

        Args:
            held_out: Days that were not fitted, read with the same session and lot. If they are
                given, the intervals are checked on them too, and their `score` is compared with
                that of simulated days.
            seed: The seed of the simulated days.

        Returns:
            A `Checks`. Print it, or use its `passed` and `to_frame`.

        Raises:
            InputError: The fitted days are all empty, or a held-out day is in the fit or was read
                differently.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> checks = fit.check()
            >>> print(checks)
            The model ... checks...
            Rescaled gaps ...
            Unusual days ...
        """
        if held_out is not None:
            check_events("held_out", held_out)
        return Checks(
            Findings(self._posterior, held_out, check_int("seed", seed, 0), self.converged)
        )

    def score(self, held_out: Events) -> float:
        """Return the mean log density of held-out events under the posterior mean of their stock.

        Use it to compare models or priors on the same later days. Higher is better. For events with
        no sizes, a flat curve would score 0. With sizes, the density is of each trade's time and
        size together.

        Args:
            held_out: Days that were not fitted, read with the same session and lot.

        Returns:
            The mean log density per event, in nats, with times measured from 0 to 1.

        Raises:
            InputError: A held-out day is in the fit or was read differently, or all of them are
                empty.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> later = fit.simulate(5)  # In practice, read these with jhpp.read_trades.
            >>> backwards = jhpp.Events.from_arrays(
            ...     [1 - times for times in later.times], later.sizes, later.groups
            ... )
            >>> fit.score(later) > fit.score(backwards)
            True
        """
        check_events("held_out", held_out)
        later = comparable(self._posterior, held_out)
        return self._posterior.hold_out(np.random.default_rng(0), later).score()

    def simulate(
        self, days: int | None = None, *, group: Group | None = None, seed: int = 0
    ) -> Events:
        """Simulate days of trades from one posterior draw, which the seed picks.

        Each new day takes its expected total from one of its stock's fitted days, and in the
        paper's model its concentration too. In the bursty model, each day has the totals of a
        fitted day and bursts of its own, and a fit of bars gives bars.

        Args:
            days: How many new days to simulate. By default, each fitted day is simulated again,
                with its own stock and date.
            group: The fitted stock of the new days, as a name or a path such as `("tech", "AAPL")`.
                It is needed if the fit has several stocks, and goes only with `days`.
            seed: The seed of the random numbers. The same seed gives the same trades.

        Returns:
            An `Events` with the session and the lot of the fitted days. New days have no dates.

        Raises:
            InputError: `group` is not a fitted stock or comes without `days`, or new days are asked
                of a fit with `hierarchical=False`.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> new = fit.simulate(100)
            >>> len(new), new.groups[0]
            (100, ('PZZA',))
            >>> by_noon = [np.mean(times < new.from_clock("12:00")) for times in new.times]
            >>> low, high = np.quantile(by_noon, [0.05, 0.95])  # how much single days scatter
        """
        posterior, events = self._posterior, self.events
        rng = np.random.default_rng(check_int("seed", seed, 0))
        details: dict[str, Any] = {name: getattr(events, name) for name in READING}
        if days is None:
            if group is not None:
                raise InputError(
                    "group is the stock of new days to simulate, so it needs days. Give their "
                    "number as days too."
                )
            drawn = posterior.simulate_fitted(rng)
            details |= {name: getattr(events, name) for name in ("groups", "dates", "sessions")}
            return _as_events(drawn, posterior, details)
        if not posterior.tree.parents:
            raise InputError(
                "A fit with hierarchical=False has no new days. Call simulate without the "
                "argument days."
            )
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
        """Run the chains for longer, and return a new fit with the old draws and the new ones.

        The result is exactly what a longer run would have given. It also works after Ctrl-C, and on
        a fit that `load` opened.

        Args:
            draws: How many more draws each chain keeps.
            progress: Whether to show a progress bar on standard error.
            checkpoint: A file that is rewritten as the chains run. If it exists, the same call
                carries on from it. It must not be the checkpoint of another call. By default, no
                checkpoint is written.
            devices: How many of each process's devices to split the days over, or a list of JAX
                devices. It may differ from the first fit's. The default is one device, or all of
                them if there are several processes.

        Returns:
            A new `Fit`. This fit does not change.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> longer = fit.resume(50)
            >>> longer.curve("12:00").shape[1] - fit.curve("12:00").shape[1]
            50
        """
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
        """Add days or stocks, and return a new fit whose chains start from this one.

        The new days follow the old ones, which keep their indices unless days are taken out. The
        model stays the same. The draws are all new, and come from the posterior given all the days.
        If this fit has converged and no length is given, the new fit runs until it has converged
        too.

        Each new day is checked against its stock's history. An implausible day, such as one in
        another unit, is held back and named in a `DataWarning`.

        Args:
            new_events: The days to add, read with the same session, time zone and lot as the old
                days. They may include new stocks. Give None to only take days out, with `keep` or
                `drop`. With several processes, each gives its own new days.
            keep: How many of the latest dates to keep, for a rolling window. The default keeps them
                all.
            replace: Whether a new day with the stock and date of an old day corrects that day. If
                it has only some of the day's bars, the other bars stay. By default, such a day
                raises an error.
            drop: A date or a list of dates, such as `"2024-01-31"`, to take out before the new days
                go in.
            accept: A symbol or a list of symbols whose new days go in even if they look
                implausible, or `"all"` for every symbol. By default, implausible days are held
                back.
            warmup: How many epochs each chain discards. In the paper's model, the default is a
                tenth of the first fit's, but at least 60 if the first fit had that many. Give more
                if the new days outnumber the old. The bursty model runs as its first fit did.
            draws: How many draws each chain keeps. In the paper's model, the default is a third of
                the first fit's, but at least 100 if the first fit had that many. The bursty model
                runs as its first fit did.
            progress: Whether to show a progress bar on standard error.
            checkpoint: A file that is rewritten as the chains run. If it exists, the same call
                carries on from it. It must not be the checkpoint of another call. By default, no
                checkpoint is written.
            devices: How many of each process's devices to split the days over, or a list of JAX
                devices. It may differ from the first fit's. The default is one device, or all of
                them if there are several processes.

        Returns:
            A new `Fit`. This fit does not change.

        Raises:
            InputError: A new day is already in the fit and `replace` is False, the new days were
                read differently, or the fit has `hierarchical=False`.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> drawn = fit.simulate(1)  # In practice, read the day with jhpp.read_trades.
            >>> today = jhpp.Events.from_arrays(
            ...     drawn.times, drawn.sizes, ["PZZA"], dates=["2013-02-01"]
            ... )
            >>> fit.update(today, warmup=60, draws=100).events
            <Events: 22 days, ... events, with sizes, PZZA, 2013-01-02 to 2013-02-01>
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
        """Export the draws to ArviZ, for its summaries, diagnostics and plots.

        The group `posterior` holds a new day's `trade_curve` and `volume_curve`, the same curves
        with the prefix `group_` for each sector and stock and `day_` for each fitted day, and the
        model's own variables. The other groups include `sample_stats`, `log_likelihood`,
        `observed_data` and `constant_data`, though `method="mode"` gives neither of the first two.
        Do not compare the two models by their log likelihoods, which measure different things. Use
        `score` for that.

        Args:
            times: The times at which the curves are given, either as numbers from 0 at the open to
                1 at the close, or on the clock, such as `"10:30"`. The default is 0.05, 0.25, 0.5,
                0.75 and 0.95.
            posterior_predictive: Whether to add the group `posterior_predictive`, with a simulated
                new day in place of each fitted one. That group and `observed_data` then hold each
                day's total, and the share done by each time as `trade_share` and `volume_share`.
            prior: Whether to add the groups `prior` and `prior_predictive`, which hold the curves
                and such simulated days under the prior.

        Returns:
            An `InferenceData` under ArviZ 0.x, or a `DataTree` under ArviZ 1.x.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> data = fit.to_arviz(times=["10:00", "13:00"])
            >>> data.posterior["day_volume_curve"].dims
            ('chain', 'draw', 'day', 'time')
            >>> import arviz as az
            >>> az.summary(data, var_names=["volume_curve"]).shape[0]
            2
        """
        at = None if times is None else self._times(times, None)
        if at is not None and not 0 < len(at) == len(set(at)):
            raise InputError("times must have at least one time, and must not repeat a time.")
        wanted = flag("posterior_predictive", posterior_predictive), flag("prior", prior)
        return export.as_arviz(self._result.groups_for_arviz(at, *wanted))

    def save(self, path: Path) -> None:
        """Write the fit to one netCDF file, which `jhpp.load` and `arviz.from_netcdf` both open.

        The file holds the draws, each chain's last state and the events, so it contains your
        trades. It also holds what has been learned for each width of bin that was forecast, so
        those forecasts are immediate after `load`. The file is replaced whole, and an earlier one
        stays if writing fails.

        Args:
            path: The file to write. End its name in `.nc`.

        Raises:
            InputError: The name promises another format, such as `.csv`.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> fit.save("fit.nc")
            >>> np.allclose(jhpp.load("fit.nc").curve("12:00"), fit.curve("12:00"))
            True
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
            raise InputError(
                "A fit with hierarchical=False has no next day to forecast. Fit again without "
                "that option."
            )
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
    """Fit `events`, with chains that start from the old fit."""
    warmup = None if warmup is None else check_int("warmup", warmup, 0)
    draws = None if draws is None else check_int("draws", draws, 1)
    result = fit_mcmc.update(result_of(old), events, warmup, draws, options)
    return _as_fit(result, is_fixed=not result.run.settings.cap)


def result_of(fit: Any) -> Result:
    """Return a fit's private `Result`, or raise an `InputError` if the argument is not a `Fit`."""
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
    """Return simulated days as `Events`, with sizes converted from model lots to the user's."""
    sizes: Any = drawn.sizes
    if sizes is not None and (divisor := posterior.lot_divisor) > 1:
        sizes = [day / divisor for day in sizes]
    return Events(times=drawn.times, sizes=sizes, bars=drawn.bars, **details)


def _kind(of: str) -> int:
    return KINDS.index(one_of("of", of, KINDS))
