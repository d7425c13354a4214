"""This module implements the `Model` interface for the bursty model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jhpp._bursty.fitting import budgets, saving
from jhpp._bursty.fitting.problem import build_problem
from jhpp._bursty.kernels.samplers import ADAPTING, HMCSampler, NormalSampler, State
from jhpp._bursty.kernels.samplers32 import HMCSampler32, NormalSampler32
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.prior import Draws
from jhpp._bursty.posterior.export import read_groups
from jhpp._bursty.posterior.posterior import BurstyPosterior
from jhpp._bursty.setup.guesses import carried_over, first_guess
from jhpp._bursty.setup.inputs import Inputs
from jhpp._bursty.setup.mode import Mode, find_mode, rounding_error
from jhpp._bursty.setup.placement import Placement
from jhpp._data.binning import width_text
from jhpp._data.events import Events, outline, session_of
from jhpp._data.tree import Tree
from jhpp._inference import memory
from jhpp._inference.chain import chain_seeds
from jhpp._inference.model import Model, SavedFit
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import Run, Settings
from jhpp._inference.stopping import RunLength
from jhpp._inference.verdict import Verdict, assess_convergence
from jhpp._posterior.diagnostics import worst
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.threads import cores
from jhpp._utils.validation import one_of

SAMPLERS = {"mcmc": HMCSampler(), "mode": NormalSampler()}
"""This maps each value of `method` to its sampler."""
_SAMPLERS_32 = {"mcmc": HMCSampler32(), "mode": NormalSampler32()}
_MAX_ROUNDING = 0.1
"""This limits the standard deviation of the log density's rounding error. Noise of this size alone
makes HMC reject one trajectory in twenty."""
_MAX_RHAT, _SAFE_RHAT = 1.01, 1.007
"""If the worst R-hat at the first run length is between these values, the length is still doubled,
as R-hat at times of day that are not monitored might exceed the limit."""


class BurstyModel(Model):
    """This model has Gaussian curves over the tree of groups, and Pólya-tree days around them."""

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.data)

    @cached_property
    def inputs(self) -> Inputs:
        session = session_of(self.data.events)
        shards, chains = max(len(self.devices), 1), self.settings.chains if self.is_mcmc else 1
        at_once = chains if self.is_vectorized else 0
        return Inputs.of(self.cells, self.tree, session, shards, self.is_mcmc, at_once)

    @cached_property
    def placement(self) -> Placement:
        return Placement(self.devices, self.data.world, self.has_64_bits)

    @property
    def is_mcmc(self) -> bool:
        return self.settings.method == "mcmc"

    @property
    def has_64_bits(self) -> bool:
        return self.settings.precision == "float64"

    @property
    def sampler(self) -> HMCSampler | NormalSampler:
        return (SAMPLERS if self.has_64_bits else _SAMPLERS_32)[self.settings.method]  # type: ignore[return-value]

    def check_memory(self, draws: int, start: Run | None = None) -> None:
        chains = self.settings.chains
        running = chains if self.is_vectorized else min(chains, cores())
        needed = budgets.estimate(self.cells, self.tree, chains, running, draws, self.is_mcmc)
        memory.check(needed, start is None, self.devices, self.data.world)

    def start(self, old: BurstyPosterior | None = None) -> Run:
        """Find the mode, searching from any `old` fit's mode, and start the chains around it."""
        data, settings, inputs = self.data, self.settings, self.inputs
        stock = self.tree.parents[-1]
        guess = first_guess(self.cells, stock, inputs.density)
        if old is not None:
            stocks, before = (x.paths[-x.widths[-2] :] for x in (self.tree, old.tree))
            guess = self.placement.agreed(carried_over(guess, stocks, old.mode.expansion, before))
        mode = find_mode(self.cells, stock, inputs.density, inputs.rough, guess, self.placement)
        if not self.has_64_bits:
            self._check_rounding(mode)
        start, sampler = inputs.start(mode), self.sampler
        rngs = (chain_seeds(settings, chain)[1] for chain in range(settings.chains))
        blank = start.blank._replace(log_likelihood=start.blank.log_likelihood[: len(data.counts)])
        none = Draws._make(np.zeros((settings.chains, 0, *x.shape), x.dtype) for x in blank)
        shared = data.events, self.tree, data.part, settings.seed, None
        posterior = BurstyPosterior(*shared, none, self.cells, mode)
        return Run(settings, posterior, {}, tuple(sampler.init(rng, start) for rng in rngs))

    def warm_start(self, old: Run) -> Run:
        return self.start(old.posterior)

    def update_lengths(self, old: Run) -> list[RunLength]:
        return self.lengths(thin=1) if old.settings.cap else super().update_lengths(old)

    def lengths(self, thin: int | None = None) -> list[RunLength]:
        thin = thin or self.settings.thin
        if self.is_mcmc:
            rows = np.count_nonzero(self.inputs.density.rows.weight)
            return budgets.mcmc_lengths(int(rows), thin)
        size = len(self.cells.amounts) * self.tree.first_day * len(self.cells.grid)
        return [budgets.normal_length(size, thin)]

    def problem(self, start: Run) -> Problem:
        mode: Mode = start.posterior.mode
        target = self.inputs.target(mode, self.placement.agreed(self.inputs.whitening(mode)))
        return build_problem(self.sampler, target, len(self.data.counts), self.placement)

    @staticmethod
    def usual_warmup(method: Any) -> int:
        return ADAPTING if method == "mcmc" else 0

    @staticmethod
    def choose(events: Events, prior: Any, settings: Settings) -> tuple[None, Settings]:
        one_of("method", settings.method, tuple(SAMPLERS))
        given = {
            "prior": prior is not None,
            "sampler": settings.sampler is not None,
            "component_step": settings.component_step != "slice",
            "hierarchical=False": not settings.hierarchical,
            "coarsen": settings.coarsen not in ("auto", 1, None),
        }
        if name := next((name for name in given if given[name]), None):
            raise InputError(
                f'{name} is only for the paper\'s model. Leave it out, or give model="poisson".'
            )
        return None, replace(settings, coarsen=None)

    @staticmethod
    def assess(table: pd.DataFrame, run: Run) -> Verdict:
        if run.settings.method == "mcmc":
            verdict, settings = assess_convergence(table, run, _MAX_RHAT), run.settings
            is_first = settings.cap and settings.warmup == ADAPTING and run.epoch < settings.cap
            is_close = is_first and worst(table).rhat > _SAFE_RHAT
            return verdict._replace(is_enough=False) if is_close else verdict
        if run.posterior.mode.is_found:
            text = (
                "Approximation: the mode was found, and the intervals are those of a normal "
                'approximation around it. For the posterior itself, give method="mcmc".'
            )
            return Verdict(True, text, True)
        text = (
            "NOT CONVERGED: the search for the mode did not settle, so do not trust this "
            'approximation. Give method="mcmc".'
        )
        return Verdict(False, text, False)

    def update_length(self, old: Run) -> RunLength:
        return RunLength(old.settings.warmup, len(old.epochs), old.settings.thin)

    @staticmethod
    def describe(run: Run) -> list[str]:
        posterior, seed = run.posterior, run.settings.seed
        width = width_text(posterior.cells.width)
        first = f"Bursty model fitted to {outline(posterior.events)}, in cells of {width}."
        if run.settings.precision == "float32":
            first += " It ran in float32."
        if run.settings.method == "mcmc":
            return [first, run.describe_length(), f"Hamiltonian Monte Carlo, seed {seed}."]
        draws = posterior.stocks.count
        return [first, f"{draws:,} draws from a normal approximation at the mode, seed {seed}."]

    @staticmethod
    def state_group(state: State) -> xr.Dataset:
        return saving.state_group(state)

    @staticmethod
    def read(saved: SavedFit) -> tuple[Posterior, tuple[State, ...]]:
        events, settings = saved.events, saved.settings
        shared = events, Tree.of(events.groups), saved.part, settings.seed, None
        chains = (saved.groups[f"chain_{index}"] for index in range(settings.chains))
        posterior = BurstyPosterior(*shared, *read_groups(saved.groups, saved.events))
        return posterior, tuple(map(saving.read_state, chains))

    @staticmethod
    def fingerprint(run: Run) -> Iterator[Any]:
        for state in run.states:
            yield from (state.epoch, state.position)

    def _check_rounding(self, mode: Mode) -> None:
        own = rounding_error(mode, self.inputs.rough, self.inputs.whitening(mode), self.placement)
        if (error := float(self.data.world.max(own))) > _MAX_ROUNDING:
            raise InputError(
                f"float32 cannot be trusted with these data: it rounds the log density by "
                f'{error:.2g}, and the limit is {_MAX_ROUNDING}. Give precision="float64" on a CPU '
                "or a GPU, or fit fewer days or stocks at once."
            )
