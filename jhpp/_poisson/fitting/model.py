"""The paper's model behind the `Model` interface."""

import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from operator import is_
from typing import Any

import jax
import numpy as np
import xarray as xr

from jhpp._data.events import Events, observations, outline
from jhpp._data.local_data import LocalData
from jhpp._inference import memory
from jhpp._inference.chain import chain_seeds
from jhpp._inference.model import Model, SavedFit
from jhpp._inference.precision import PRECISIONS
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch, Run, Settings
from jhpp._inference.stopping import RunLength
from jhpp._inference.storage import saved_prior
from jhpp._poisson.fitting import lengths, saving, thinning
from jhpp._poisson.fitting.limits import default_precision
from jhpp._poisson.fitting.memory import estimate
from jhpp._poisson.fitting.problem import build_problem
from jhpp._poisson.kernels.gibbs.logits import SHARPEST_IN_FLOAT32
from jhpp._poisson.kernels.state import Precision, State
from jhpp._poisson.model.prior import (
    SHORT_HISTORY,
    Prior,
    as_prior,
    prior_for_bars,
    prior_for_few_days,
)
from jhpp._poisson.model.theta import TIMES
from jhpp._poisson.posterior.draws import BY_DAY, BY_NODE, Draws
from jhpp._poisson.posterior.posterior import PoissonPosterior
from jhpp._poisson.samplers.accelerated import AcceleratedSampler
from jhpp._poisson.samplers.base import COMPONENT_STEPS, SliceSampler
from jhpp._poisson.samplers.collapsed import CollapsedSampler
from jhpp._poisson.samplers.paper import PaperSampler, PlainPaperSampler
from jhpp._poisson.setup.capacity import Capacity, default_capacity, kept_capacity, with_capacity
from jhpp._poisson.setup.dispersion import share_of_uneven_pairs
from jhpp._poisson.setup.inputs import Setup
from jhpp._poisson.setup.kept_grid import grid_to_keep
from jhpp._poisson.setup.plan import Plan
from jhpp._poisson.setup.trades import Trades
from jhpp._poisson.setup.warm_start import warm_start
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.validation import one_of

SAMPLERS = ("accelerated", "collapsed", "paper")
_WARMUP = 1000


class PoissonModel(Model):
    """The hierarchical Poisson process, with the sampler that the settings and the data choose."""

    @cached_property
    def setup(self) -> Setup:
        settings = self.settings
        return Setup(Trades.of(self.data), self.tree, self.prior, settings.sampler, settings.shapes)

    @property
    def sampler(self) -> SliceSampler:
        """On little data the accelerated sampler is the collapsed one, with a richer start."""
        kind: type[SliceSampler] = CollapsedSampler
        if self.settings.sampler == "paper":
            kind = PaperSampler if self.tree.parents else PlainPaperSampler
        elif self.setup.plan.resolution is not None:
            kind = AcceleratedSampler
        return kind(self.settings.component_step)

    def check_memory(self, draws: int, start: Run | None = None) -> None:
        plan = None if start is None else self.setup.plan
        needed = estimate(self.data, self.tree, self.settings, draws, self.devices, plan, start)
        memory.check(needed, start is None, self.devices, self.data.world)

    def start(self, capacity: Capacity | None = None) -> Run:
        sampler, rngs = self.sampler, self._generators()
        return self._begin([sampler.init(rng, self.setup) for rng in rngs], capacity)

    def warm_start(self, old: Run) -> Run:
        """The chains go on only if the old days come first. Otherwise they start afresh."""
        if not self._extends(old):
            return self.start()
        pairs = zip(self._generators(), old.states, strict=True)
        states = [warm_start(rng, self.setup, old.posterior.tree, x) for rng, x in pairs]
        return self._begin(states, kept_capacity(old.states, states))

    def shapes_to_keep(self) -> dict[str, int] | None:
        return grid_to_keep(self.setup.plan, self.setup.trades, self.settings.shapes)

    def lengths(self) -> list[RunLength]:
        data = self.data
        return lengths.doubling_lengths(
            data.trades, self.setup.plan, self.settings.thin, len(data.counts)
        )

    def problem(self, start: Run, block_shape: tuple[int, int] | None = None) -> Problem:
        return build_problem(
            self.sampler, self.setup, self.devices, block_shape, self.settings.precision
        )

    def for_length(self, run: Run, length: RunLength) -> Run:
        return thinning.for_length(run, super().for_length(run, length), length)

    def condense(self, run: Run, batch: Batch, epoch: int, length: RunLength) -> Any:
        return thinning.condense(run, batch, epoch, length)

    def append(self, run: Run, condensed: Sequence[Any]) -> Run:
        return thinning.append(run, condensed)

    @staticmethod
    def usual_warmup(method: Any) -> int:
        return _WARMUP

    @staticmethod
    def choose(events: Events, prior: Any, settings: Settings) -> tuple[Prior | None, Settings]:
        if settings.method != "mcmc":
            raise InputError(
                f'The paper\'s model has only method="mcmc", and not {settings.method!r}. '
                'For method="mode", give model="bursty" too.'
            )
        precision = settings.precision
        if precision is None:
            precision = default_precision(sum(map(len, events.times)) * jax.process_count())
        settings = replace(settings, precision=one_of("precision", precision, PRECISIONS))
        sampler = SAMPLERS[0] if settings.sampler is None else settings.sampler
        settings = replace(settings, sampler=one_of("sampler", sampler, SAMPLERS))
        one_of("component_step", settings.component_step, COMPONENT_STEPS)
        if prior is None and observations(events).is_binned:
            prior = prior_for_bars(np.median([len(day) for day in events.times if len(day)] or 1))
        given = as_prior(prior)
        only_root = given.gamma_root != Prior.gamma_root and given.gamma_day == Prior.gamma_day
        if only_root and not settings.hierarchical:
            message = (
                "hierarchical=False has no root, so gamma_root is unused. Set gamma_day instead."
            )
            warnings.warn(message, stacklevel=3)
        if not observations(events).is_binned and (share := share_of_uneven_pairs(events)):
            warnings.warn(
                f"These events come in bursts that the paper's model does not allow for: "
                f"{share:.0%} of neighbouring short intervals differ by two standard errors, where "
                "it expects 5%. Its chains may not converge, and its intervals may be wrong. Give "
                'model="bursty", or --model bursty.',
                stacklevel=3,
            )
        return prior, settings

    @staticmethod
    def default_prior(data: LocalData, begun_with: Any) -> Prior:
        """Release 0.1.0 always took `Prior()`, so a checkpoint that has it keeps it."""
        days_with_trades = np.count_nonzero(data.counts)
        is_short = data.events.has_sizes and 0 < days_with_trades < SHORT_HISTORY
        if not is_short or begun_with == json.loads(json.dumps(saved_prior(Prior()))):
            return Prior()
        extra = data.world.sum(Trades.of(data).extra_lots.sum())
        return prior_for_few_days(1 + float(extra) / data.trades)

    def update_length(self, old: Run) -> RunLength:
        if self._extends(old):
            return lengths.update_length(old)
        if old.settings.cap or old.settings.updates:
            return lengths.doubling_lengths(self.data.trades, self.setup.plan, 1)[0]
        return RunLength(old.settings.warmup, len(old.epochs), old.settings.thin)

    @staticmethod
    def describe(run: Run) -> list[str]:
        settings, events = run.settings, run.posterior.events
        kind = "Hierarchical" if settings.hierarchical else "Plain"
        lines = [
            f"{kind} Poisson process fitted to {outline(events)}.",
            run.describe_length(),
            f"The {settings.sampler} sampler, {settings.component_step} steps, "
            f"seed {settings.seed}{', in float32' * (settings.precision == 'float32')}.",
        ]
        if observations(events).is_binned:
            lines.append("A few events a day stand in for the bars, which is an approximation.")
            lines.append('model="bursty" fits the bars themselves.')
        return lines

    @staticmethod
    def state_group(state: State) -> xr.Dataset:
        return saving.state_group(state)

    @staticmethod
    def read(saved: SavedFit) -> tuple[Posterior, tuple[State, ...]]:
        chains = (saved.groups[f"chain_{index}"] for index in range(saved.settings.chains))
        return saving.read_posterior(saved), tuple(map(saving.read_state, chains))

    @staticmethod
    def fingerprint(run: Run) -> Iterator[Any]:
        for state in run.states:
            yield from (
                state.epoch,
                state.assignments,
                state.dishes[: state.n_dishes],
                state.log_rates,
            )
        yield run.posterior.log_likelihood

    def _extends(self, old: Run) -> bool:
        before, now = old.posterior.events, self.data.events
        is_alone = old.posterior.part is None and self.data.world.size == 1
        pairs = zip(before.times, now.times, strict=False)
        return is_alone and before.groups == now.groups[: len(before)] and all(starmap(is_, pairs))

    def _generators(self) -> list[np.random.Generator]:
        return [chain_seeds(self.settings, index)[1] for index in range(self.settings.chains)]

    def _begin(self, states: Sequence[State], capacity: Capacity | None = None) -> Run:
        """A run with no draws, whose states have spare slots."""
        data, settings = self.data, self.settings
        dishes = max(int(state.n_dishes) for state in states)
        capacity = capacity or default_capacity(data.trades, self.prior, settings.sampler, dishes)
        states = [x._replace(precision=_precision(x, self.setup.plan)) for x in states]
        posterior = PoissonPosterior(
            data.events, self.tree, data.part, settings.seed, self.prior, _no_draws(states)
        )
        return Run(settings, posterior, {}, tuple(with_capacity(x, capacity) for x in states))


def _precision(start: State, plan: Plan) -> Precision:
    """Turning to float64 later means compiling again, which the HMC move makes slow."""
    sharpest = np.exp(start.dishes[:, TIMES]).sum(1).max(initial=0)
    is_needed = plan.resolution is not None or 2 * sharpest > SHARPEST_IN_FLOAT32
    return Precision.DOUBLE if is_needed else Precision.SINGLE


def _no_draws(states: Sequence[State]) -> Draws:
    state = states[0]
    nodes, parameters = sum(map(len, state.log_concentrations)), len(state.log_rates)
    shapes = dict.fromkeys(BY_DAY, (len(state.counts),)) | dict.fromkeys(BY_NODE, (nodes,))
    others = {"dishes": (parameters, 0), "weights": (nodes, 0), "rates": (parameters,)}
    types = {"n_dishes": "i4", "n_tables": "i4", "weights": "f4"}
    return Draws._make(
        np.zeros((len(states), 0, *(shapes | others).get(name, ())), types.get(name, "f8"))
        for name in Draws._fields
    )
