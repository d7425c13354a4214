"""This module samples the whitened density by HMC, or by a normal approximation at its mode."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jhpp._bursty.kernels.likelihood import DayIndex, day_log_likelihoods
from jhpp._bursty.kernels.target import (
    Density,
    Whitening,
    from_position,
    in_precision,
    log_density,
    stock_logits,
)
from jhpp._bursty.model.prior import Draws, Parameters
from jhpp._inference.sampler import Sampler
from jhpp._jaxext import random
from jhpp._jaxext.dual_averaging import Adaptation

ADAPTING = 100
"""The step size adapts for at most this many epochs, so a longer warm-up gives the same chain."""

_TRAJECTORY = 1.7
"""This is the base integration time of a trajectory. It is a little over a quarter of the period on
a standard normal, after which a draw is nearly independent of the last."""
_MAX_STEPS = 100
_TARGET_ACCEPTANCE = 0.8
_START_SPREAD = 1.2
"""Chains start this many whitened standard deviations from the mode. That is wider than the
posterior, so that their agreement is evidence of convergence."""


class Target(NamedTuple):
    """This holds the fixed arrays that the samplers read.

    `mode` is a whitened position, and `rough` is `density` in float32.

    The whitening is rebuilt when a saved chain is resumed, and another release or machine may round
    it differently. A change in its `checksum` tells the chain to recompute its cached densities.
    """

    density: Density
    rough: Density
    whitening: Whitening
    mode: Float[Any, " position"]
    days: DayIndex
    checksum: Int[Any, ""]


class State(NamedTuple):
    """This is the state of one chain between two epochs.

    Attributes:
        rough_log_density, slope: The float32 log density at `position`, and its gradient.
        rounding: The float64 log density minus the float32 one, up to a constant.
        draw: The parameters at `position`, and each day's log likelihood.
        checksum: The checksum of the target under which these densities were computed.
    """

    epoch: Int[Any, ""]
    position: Float[Any, " position"]
    rough_log_density: Float[Any, ""]
    slope: Float[Any, " position"]
    rounding: Float[Any, ""]
    draw: Draws
    tuning: Adaptation
    checksum: Int[Any, ""]


class Start(NamedTuple):
    """A chain's first state is made from the mode, and a draw of zeros with the right shapes."""

    mode: Float[np.ndarray, " position"]
    blank: Draws


class Info(NamedTuple):
    """These are the statistics of one trajectory, under ArviZ's names."""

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
    """The normal approximation is not a Markov chain, so it has no statistics to report."""

    @property
    def is_discarded(self) -> Bool[Array, ""]:
        return jnp.asarray(False)

    def statistics(self) -> dict[str, Array]:
        return {}


@dataclass(frozen=True)
class _WhitenedSampler(Sampler[State, Target]):
    def init(self, rng: np.random.Generator, setup: Start) -> State:
        """Return a first state near the mode. The first epoch fills in its log densities."""
        size, unknown = len(setup.mode), np.float64(-np.inf)
        position = setup.mode + _START_SPREAD * rng.normal(size=size)
        log_step = np.log(min(1.2 * size**-0.25, 0.5))
        tuning = Adaptation.starting_at(log_step)
        densities = unknown, np.zeros(size), unknown
        return State._make([np.int64(0), position, *densities, setup.blank, tuning, np.int32(-1)])

    def record(self, key: Any, state: State, target: Target) -> Draws:
        return state.draw


@dataclass(frozen=True)
class HMCSampler(_WhitenedSampler):
    """This runs blackjax's HMC with a unit mass matrix, and trajectories of random length.

    HMC runs on the float32 density, which is several times quicker. A second Metropolis test then
    accepts or rejects the result, by the ratio of the float64 density to the float32 one. This is
    delayed acceptance, which leaves the float64 density invariant however poor the float32 one is.
    """

    def step(
        self, key: Any, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, Info]:
        from blackjax.adaptation.step_size import dual_averaging_adaptation  # slow to import
        from blackjax.mcmc import hmc

        ((of_step, of_length, of_test), of_trajectory) = self.randomness(key, state.epoch)
        tuning = state.tuning
        # If the cached densities are missing or stale, a step of size 0 recomputes them.
        is_first = state.checksum != target.checksum
        old = jnp.where(is_first, -jnp.inf, jnp.stack([state.rough_log_density, state.rounding]))
        state = state._replace(rough_log_density=old[0], rounding=old[1], checksum=target.checksum)
        adapting = state.epoch < jnp.minimum(warmup, ADAPTING)
        log_step = jnp.where(adapting, tuning.log_step_size, tuning.log_step_size_avg)
        step = jnp.exp(jnp.minimum(log_step, 0)) * (0.7 + 0.6 * of_step)
        steps = jnp.ceil(_TRAJECTORY * (0.6 + 0.6 * of_length) / step).clip(1, _MAX_STEPS)
        steps = jnp.where(is_first, 1, steps.astype(int))
        moved, info = hmc.build_kernel()(
            of_trajectory,
            hmc.HMCState(state.position, state.rough_log_density, state.slope),
            partial(log_density, density=target.rough, whitening=target.whitening),
            jnp.where(is_first, 0, step),
            jnp.ones(len(state.position)),
            steps,
        )
        exact, draw = evaluate(moved.position, target)
        proposed = State._make(
            [state.epoch, *moved, exact - moved.logdensity, draw, tuning, state.checksum]
        )
        passes = self.second_test(of_test, proposed.rounding - state.rounding)
        state = jax.tree.map(partial(jnp.where, passes), proposed, state)

        _, update, _ = dual_averaging_adaptation(_TARGET_ACCEPTANCE, gamma=0.2)
        adapted = Adaptation(*update(tuning, info.acceptance_rate))
        tuning = jax.tree.map(partial(jnp.where, adapting & ~is_first), adapted, tuning)
        at_start = info.momentum @ info.momentum / 2 - state.rough_log_density
        energy = jnp.where(info.is_accepted & passes, info.energy, at_start)
        found = Info(info.acceptance_rate, info.is_divergent, energy, steps, step)
        return state._replace(epoch=state.epoch + 1, tuning=tuning), found

    def randomness(self, key: Any, epoch: Array) -> tuple[Float[Array, "3"], PRNGKeyArray]:
        """Return an epoch's three uniform variates, and the random key of its trajectory."""
        key = random.fold_in(key, epoch)
        uniforms = random.uniform(random.key_grid(random.branch(key, "own"), 3))
        return uniforms, random.as_jax_keys(random.fold_in(random.branch(key, "trajectory"), 0))

    def second_test(self, uniform: Array, log_ratio: Array) -> Bool[Array, ""]:
        """Return whether the second Metropolis test accepts the result of the float32 HMC step."""
        return jnp.log(uniform) < log_ratio

    def blank_info(self) -> Info:
        zero = jnp.zeros(())
        return Info(zero, jnp.asarray(False), zero, jnp.zeros((), int), zero)


@dataclass(frozen=True)
class NormalSampler(_WhitenedSampler):
    """This approximates the posterior by a standard normal at the mode, in whitened coordinates.

    The draws come in antithetic pairs, so that their mean has almost no Monte Carlo error. The
    sampler never reads the days, so its draws hold no log likelihood.
    """

    def step(
        self, key: Any, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, NoInfo]:
        normals = self.normals(key, state.epoch // 2, len(target.mode))
        position = target.mode + normals * (1 - 2 * (state.epoch % 2))
        parameters, _ = from_position(position.astype("float32"), target.rough, target.whitening)
        draw = _as_draw(parameters, target.rough, state.draw.log_likelihood)
        return state._replace(epoch=state.epoch + 1, position=position, draw=draw), NoInfo()

    def normals(self, key: Any, epoch: Array, size: int) -> Float[Array, " size"]:
        return random.normal(random.key_grid(random.fold_in(key, epoch), size))

    def blank_info(self) -> NoInfo:
        return NoInfo()


def evaluate(position: Float[Array, " position"], target: Target) -> tuple[Float[Array, ""], Draws]:
    """Return the log density in the widest float type enabled, and the draw at this position."""
    density = target.density
    parameters, log_prior = from_position(position, density, in_precision(target.whitening, float))
    logits = stock_logits(parameters, density)
    by_day = day_log_likelihoods(logits, parameters.scatter, *density.data, target.days)
    return log_prior + by_day.sum(), _as_draw(parameters, density, by_day)


def _as_draw(parameters: Parameters, density: Density, by_day: Array) -> Draws:
    log_curves = parameters.curves @ density.hyper.basis.vectors.T
    return Draws(*in_precision((log_curves, *parameters[1:]), jnp.float32), by_day)
