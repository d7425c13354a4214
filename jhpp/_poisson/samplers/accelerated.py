"""The accelerated sampler is the collapsed sampler with a marginal HMC move in some epochs."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jhpp._jaxext import random
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.kernels.gibbs.slices import Slices
from jhpp._poisson.kernels.hmc.kernel import marginal_hmc
from jhpp._poisson.kernels.state import MoveInfo, State
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.samplers.base import no_move
from jhpp._poisson.samplers.collapsed import CollapsedSampler

_TARGET_ACCEPTANCE = 0.6


@dataclass(frozen=True)
class AcceleratedSampler(CollapsedSampler):
    """This sampler runs the marginal HMC move after the slices and before the assignments.

    The trades must have a grid.
    """

    def move_given_slices(
        self,
        key: random.Key,
        state: State,
        slices: Slices,
        target: Target,
        adapting: Bool[Array, ""],
    ) -> tuple[State, Slices, MoveInfo]:
        (trades, hyper, config), which = target, adaptation.MARGINAL_HMC
        assert trades.grid is not None
        step = jnp.maximum(adaptation.step_sizes(state.tuning, adapting)[which], config.min_step)
        is_due = (state.epoch >= config.first_hmc) & ((state.epoch + 1) % config.every == 0)
        given = state, slices, trades, trades.grid, hyper, step, config.steps
        state, slices, move = lax.cond(
            is_due,
            lambda: marginal_hmc(random.branch(key, "marginal hmc"), *given),
            lambda: (state, slices, no_move()),
        )
        tuning = adaptation.adapt(
            state.tuning, which, move.acceptance, _TARGET_ACCEPTANCE, adapting & is_due
        )
        return state._replace(tuning=tuning), slices, move
