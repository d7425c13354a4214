"""This module implements the `Model` interface for the paper's model."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from operator import is_
from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.events import Events, outline
from jhpp._data.local_data import LocalData
from jhpp._inference import memory
from jhpp._inference.chain import chain_seeds
from jhpp._inference.model import Model, SavedFit
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Batch, Run, Settings
from jhpp._inference.stopping import RunLength
from jhpp._poisson.coarsening.coarsening import AUTO, Coarsening, choose_k
from jhpp._poisson.coarsening.default_prior import default_prior, is_default_for_trades
from jhpp._poisson.coarsening.dispersion import Dispersion, measure_dispersion
from jhpp._poisson.coarsening.pseudo_events import with_pseudo_events
from jhpp._poisson.coarsening.summary import describe_coarsening
from jhpp._poisson.fitting import lengths, saving, thinning
from jhpp._poisson.fitting.limits import MAX_TRADES_IN_FLOAT32
from jhpp._poisson.fitting.memory import estimate
from jhpp._poisson.fitting.problem import build_problem
from jhpp._poisson.kernels.gibbs.logits import SHARPEST_IN_FLOAT32
from jhpp._poisson.kernels.state import Precision, State
from jhpp._poisson.model.prior import Prior, as_prior
from jhpp._poisson.model.theta import TIMES
from jhpp._poisson.posterior.draws import BY_DAY, BY_NODE, Draws
from jhpp._poisson.posterior.posterior import PoissonPosterior
from jhpp._poisson.samplers.accelerated import AcceleratedSampler
from jhpp._poisson.samplers.base import COMPONENT_STEPS, SliceSampler
from jhpp._poisson.samplers.collapsed import CollapsedSampler
from jhpp._poisson.samplers.paper import PaperSampler, PlainPaperSampler
from jhpp._poisson.setup.capacity import Capacity, default_capacity, kept_capacity, with_capacity
from jhpp._poisson.setup.inputs import Setup
from jhpp._poisson.setup.kept_grid import grid_to_keep
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import Load
from jhpp._poisson.setup.trades import Trades
from jhpp._poisson.setup.warm_start import warm_start
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.validation import one_of

SAMPLERS = ("accelerated", "collapsed", "paper")
_WARMUP, _USUAL_DISHES = 1000, 64


class PoissonModel(Model):
    """This is the hierarchical Poisson process. The settings and the data choose its sampler."""

    earlier: PoissonPosterior | None
    _is_update = False

    @cached_property
    def dispersion(self) -> Dispersion:
        return measure_dispersion(self.data)

    @cached_property
    def coarsening(self) -> Coarsening:
        """Return how trades become the sampler's events.

        A resumed fit keeps its coarsening, and an update keeps each k that still suits the data.
        """
        data, earlier, coarsen = self.data, self.earlier, self.settings.coarsen
        if earlier is not None and earlier.events is data.events and not self._is_update:
            return earlier.coarsening
        if coarsen is None:
            return Coarsening.none(data.counts)
        if coarsen != AUTO:
            return Coarsening.of(data, self.dispersion, np.full(len(data.counts), coarsen))
        kept = zip(earlier.events.groups, earlier.coarsening.k, strict=True) if earlier else ()
        return Coarsening.of(data, self.dispersion, choose_k(data, self.dispersion, dict(kept)))

    @cached_property
    def sampled(self) -> LocalData:
        """Return the events that the sampler fits."""
        events = self.coarsening.sampled_events(self.data.events)
        return self.data._replace(events=events, counts=self.coarsening.counts)

    @cached_property
    def setup(self) -> Setup:
        trades, settings = Trades.of(self.sampled), self.settings
        choices = settings.sampler, settings.shapes, self.coarsening.is_batched
        return Setup(trades, self.tree, self.prior, *choices)

    @property
    def sampler(self) -> SliceSampler:
        """Return the sampler that the settings name.

        If the plan has no HMC move, as for batches or little data, "accelerated" means the
        collapsed sampler, which may then be given a richer start.
        """
        kind: type[SliceSampler] = CollapsedSampler
        if self.settings.sampler == "paper":
            kind = PaperSampler if self.tree.parents else PlainPaperSampler
        elif self.setup.plan.resolution is not None:
            kind = AcceleratedSampler
        return kind(self.settings.component_step)

    def default_precision(self) -> str:
        """Return the platform's default, or float64 on a GPU with too many events for float32."""
        is_large = self.sampled.trades > MAX_TRADES_IN_FLOAT32 and self.platform == "gpu"
        return "float64" if is_large else super().default_precision()

    def check_memory(self, draws: int, start: Run | None = None) -> None:
        plan = None if start is None else self.setup.plan
        given = self.sampled, self.tree, self.settings, draws, self.devices
        needed = estimate(*given, plan, start, self.is_vectorized)
        memory.check(needed, start is None, self.devices, self.data.world)

    def start(self, capacity: Capacity | None = None) -> Run:
        sampler, rngs = self.sampler, self._generators()
        return self._begin([sampler.init(rng, self.setup) for rng in rngs], capacity)

    def warm_start(self, old: Run) -> Run:
        """Continue the old chains if this fit only appends days to theirs, or else start afresh."""
        if not self._extends(old):
            return self.start()
        pairs = zip(self._generators(), old.states, strict=True)
        states = [warm_start(rng, self.setup, old.posterior.tree, x) for rng, x in pairs]
        return self._begin(states, kept_capacity(old.states, states))

    def shapes_to_keep(self) -> dict[str, int] | None:
        return grid_to_keep(self.setup.plan, self.setup.trades, self.settings.shapes)

    def lengths(self) -> list[RunLength]:
        data = self.sampled
        return lengths.doubling_lengths(
            data.trades, self.setup.plan, self.settings.thin, len(data.counts)
        )

    def problem(self, start: Run, block_shape: tuple[int, int] | None = None) -> Problem:
        load = self._load() if self.is_vectorized else None
        return build_problem(
            self.sampler, self.setup, self.devices, block_shape, self.settings.precision, load
        )

    def for_length(self, run: Run, length: RunLength) -> Run:
        return thinning.for_length(run, super().for_length(run, length), length)

    def condense(self, run: Run, batch: Batch, epoch: int, length: RunLength) -> Any:
        return thinning.condense(run, batch, epoch, length)

    def append(self, run: Run, condensed: Sequence[Any]) -> Run:
        return thinning.append(run, condensed)

    @staticmethod
    def with_times(events: Events) -> Events:
        return with_pseudo_events(events)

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
        sampler = SAMPLERS[0] if settings.sampler is None else settings.sampler
        settings = replace(settings, sampler=one_of("sampler", sampler, SAMPLERS))
        one_of("component_step", settings.component_step, COMPONENT_STEPS)
        given = as_prior(prior)
        only_root = given.gamma_root != Prior.gamma_root and given.gamma_day == Prior.gamma_day
        if only_root and not settings.hierarchical:
            message = (
                "hierarchical=False has no root, so gamma_root is unused. Set gamma_day instead."
            )
            warnings.warn(message, stacklevel=3)
        return prior, settings

    def default_prior(self, begun_with: Mapping[str, Any]) -> Prior:
        """Return the default prior. A checkpoint in format 1 or 2 keeps the one it began with."""
        if self.settings.coarsen is None and begun_with.get("prior"):
            return Prior(**begun_with["prior"])
        has_sizes = self.data.events.has_sizes
        return default_prior(self.coarsening, self.dispersion, self.tree, has_sizes)

    def prepare_update(self, begun_with: Mapping[str, Any]) -> None:
        """Turn on coarsening for an update of a fit whose saved format had none.

        If this update is the first to use batches and the prior is the default for single trades,
        replace that prior with the default for batches.
        """
        assert self.earlier is not None
        self._is_update = True
        if self.settings.coarsen is None and begun_with.get("coarsen", AUTO):
            self.settings = replace(self.settings, coarsen=AUTO)
        turns_to_batches = self.coarsening.is_batched and not self.earlier.coarsening.is_batched
        if turns_to_batches and is_default_for_trades(self.prior):
            self.prior = self.default_prior({})

    def update_length(self, old: Run) -> RunLength:
        if self._extends(old):
            return lengths.update_length(old)
        if old.settings.cap or old.settings.updates:
            return lengths.doubling_lengths(self.sampled.trades, self.setup.plan, 1)[0]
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
        return lines + describe_coarsening(run.posterior.coarsening, events, settings.coarsen)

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

    def _load(self) -> Load:
        """Return the numbers of chains and slots that size the vectorized path's blocks of tiles.

        The slots are the default for the data, whatever the chains have grown to. A resumed fit
        then has the blocks that it began with, and so adds its sums in the same order.
        """
        grid, settings = self.setup.plan.resolution, self.settings
        dishes = _USUAL_DISHES if grid is None else max(grid.free, _USUAL_DISHES)
        usual = default_capacity(self.sampled.trades, self.prior, settings.sampler, dishes, True)
        return Load(settings.chains, max(usual))

    def _extends(self, old: Run) -> bool:
        before, now, then = old.posterior.events, self.data.events, old.posterior.coarsening
        is_alike = (
            self.prior == old.posterior.prior and then.is_batched == self.coarsening.is_batched
        )
        is_alike &= self.settings.lot_divisor == old.settings.lot_divisor
        if not (is_alike and np.array_equal(then.k, self.coarsening.k[: len(before)])):
            return False
        is_alone = old.posterior.part is None and self.data.world.size == 1
        pairs = zip(before.times, now.times, strict=False)
        return is_alone and before.groups == now.groups[: len(before)] and all(starmap(is_, pairs))

    def _generators(self) -> list[np.random.Generator]:
        return [chain_seeds(self.settings, index)[1] for index in range(self.settings.chains)]

    def _begin(self, states: Sequence[State], capacity: Capacity | None = None) -> Run:
        """Return a run with no draws, whose states are padded with spare slots."""
        data, settings = self.data, self.settings
        dishes = max(int(state.n_dishes) for state in states)
        events = self.sampled.trades
        capacity = capacity or default_capacity(
            events, self.prior, settings.sampler, dishes, self.is_vectorized
        )
        states = [x._replace(precision=_precision(x, self.setup.plan)) for x in states]
        shared = data.events, self.tree, data.part, settings.seed, self.prior
        posterior = PoissonPosterior(*shared, _no_draws(states), self.coarsening)
        return Run(settings, posterior, {}, tuple(with_capacity(x, capacity) for x in states))


def _precision(start: State, plan: SamplerPlan) -> Precision:
    """Return the precision in which a chain first computes its trades' log weights.

    Switching to float64 later means compiling again, which is slow with the HMC move. So a chain
    starts in float64 if it has that move, or a dish that is nearly too sharp for float32.
    """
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
