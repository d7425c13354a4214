"""Hamiltonian Monte Carlo on the whitened density, and the normal approximation at its mode."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jhpp._bursty.kernels.likelihood import DayIndex, row_log_likelihoods
from jhpp._bursty.kernels.target import Density, Whitening, from_position, log_density, stock_logits
from jhpp._bursty.model.prior import Draws
from jhpp._inference.sampler import Sampler
from jhpp._jaxext import random

ADAPTING = 100
"""The step size adapts for at most this many epochs, so a longer warm-up is the same chain."""

_TRAJECTORY = 1.7
"""A little over a quarter turn of a standard normal, after which a draw is nearly independent."""
_MAX_STEPS = 100
_TARGET_ACCEPTANCE = 0.8
_START_SPREAD = 1.2
"""Chains start wider apart than the posterior is, so that their agreement means something."""


class Target(NamedTuple):
    """`mode` is a position. Without `days`, a draw holds no log likelihood."""

    density: Density
    whitening: Whitening
    mode: Float[Any, " position"]
    days: DayIndex | None


class Adaptation(NamedTuple):
    """The dual averaging of the step size, with blackjax's names."""

    log_step_size: Float[Any, ""]
    log_step_size_avg: Float[Any, ""]
    step: Float[Any, ""]
    avg_error: Float[Any, ""]
    mu: Float[Any, ""]


class State(NamedTuple):
    """One chain between two epochs. `slope` is that of `log_density`, at `position`."""

    epoch: Int[Any, ""]
    position: Float[Any, " position"]
    log_density: Float[Any, ""]
    slope: Float[Any, " position"]
    tuning: Adaptation


class Info(NamedTuple):
    """How a trajectory went, under ArviZ's names."""

    acceptance_rate: Float[Array, ""]
    diverging: Bool[Array, ""]
    energy: Float[Array, ""]
    n_steps: Int[Array, ""]
    step_size: Float[Array, ""]

    @property
    def is_discarded(self) -> Bool[Array, ""]:
        return jnp.asarray(False)

    def statistics(self) -> dict[str, Array]:
        return self._asdict()


class NoInfo(NamedTuple):
    """Independent draws have nothing to report."""

    @property
    def is_discarded(self) -> Bool[Array, ""]:
        return jnp.asarray(False)

    def statistics(self) -> dict[str, Array]:
        return {}


@dataclass(frozen=True)
class _WhitenedSampler(Sampler[State, Target]):
    def init(self, rng: np.random.Generator, setup: Float[np.ndarray, " position"]) -> State:
        """`setup` is the mode. The log density is left at −∞, for the first epoch to fill in."""
        position = setup + _START_SPREAD * rng.normal(size=len(setup))
        log_step = np.log(min(1.2 * len(setup) ** -0.25, 0.5))
        tuning = Adaptation(*np.array([log_step, log_step, 1, 0, log_step]))
        return State(np.int64(0), position, np.float64(-np.inf), np.zeros(len(setup)), tuning)

    def record(self, key: random.Key, state: State, target: Target) -> Draws:
        density, days = target.density, target.days
        parameters, _ = from_position(state.position, density, target.whitening)
        by_day = jnp.zeros(0)
        if days is not None:
            data = density.table, density.rows, density.is_binned
            rows = row_log_likelihoods(stock_logits(parameters, density), parameters.scatter, *data)
            by_day = days.constant.at[days.day].add(
                rows.ravel()[days.row], indices_are_sorted=True, mode="drop"
            )
        log_curves = (parameters.curves @ density.hyper.basis.vectors.T).astype(jnp.float32)
        return Draws(log_curves, parameters.scales, parameters.scatter, by_day)


@dataclass(frozen=True)
class HMCSampler(_WhitenedSampler):
    """blackjax's HMC with a unit mass matrix, and a trajectory of random length."""

    def step(
        self, key: random.Key, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, Info]:
        from blackjax.adaptation.step_size import dual_averaging_adaptation  # slow to import
        from blackjax.mcmc import hmc

        key, tuning = random.fold_in(key, state.epoch), state.tuning
        adapting = state.epoch < jnp.minimum(warmup, ADAPTING)
        log_step = jnp.where(adapting, tuning.log_step_size, tuning.log_step_size_avg)
        of_step, of_length = random.uniform(random.key_grid(random.branch(key, "jitter"), 2))
        step = jnp.exp(jnp.minimum(log_step, 0)) * (0.7 + 0.6 * of_step)
        steps = (
            jnp.ceil(_TRAJECTORY * (0.6 + 0.6 * of_length) / step).clip(1, _MAX_STEPS).astype(int)
        )
        is_first = state.epoch == 0  # One step of no length finds the start's density and slope.
        moved, info = hmc.build_kernel()(
            random.as_jax_keys(random.fold_in(random.branch(key, "trajectory"), 0)),
            hmc.HMCState(state.position, state.log_density, state.slope),
            partial(log_density, density=target.density, whitening=target.whitening),
            jnp.where(is_first, 0, step),
            jnp.ones(len(state.position)),
            jnp.where(is_first, 1, steps),
        )
        _, update, _ = dual_averaging_adaptation(_TARGET_ACCEPTANCE, gamma=0.2)
        adapted = Adaptation(*update(tuning, info.acceptance_rate))
        tuning = jax.tree.map(partial(jnp.where, adapting & ~is_first), adapted, tuning)
        energy = jnp.where(
            info.is_accepted, info.energy, info.momentum @ info.momentum / 2 - moved.logdensity
        )
        found = Info(info.acceptance_rate, info.is_divergent, energy, steps, step)
        return State(state.epoch + 1, *moved, tuning), found

    def blank_info(self) -> Info:
        zero = jnp.zeros(())
        return Info(zero, jnp.asarray(False), zero, jnp.zeros((), int), zero)


@dataclass(frozen=True)
class NormalSampler(_WhitenedSampler):
    """An approximation: independent standard normals around the mode, in whitened coordinates."""

    def step(
        self, key: random.Key, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, NoInfo]:
        keys = random.key_grid(random.fold_in(key, state.epoch), len(target.mode))
        position = target.mode + random.normal(keys)
        return state._replace(epoch=state.epoch + 1, position=position), NoInfo()

    def blank_info(self) -> NoInfo:
        return NoInfo()
