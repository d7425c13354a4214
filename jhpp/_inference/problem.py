"""The events and the prior, as the arrays that every chain shares."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jhpp._data import Events
from jhpp._inference.plan import Plan
from jhpp._model import prior as priors
from jhpp._model.tree import Tree
from jhpp._sampler.state import Model, Priors, Schedule
from jhpp._sampler.trades import Trades, lay_out


class Problem(NamedTuple):
    trades: Trades
    places: Int[np.ndarray, " trades"]
    model: Model


def build_problem(
    events: Events,
    prior: priors.Prior,
    tree: Tree,
    warmup: int,
    plan: Plan,
    block_shape: tuple[int, int] | None = None,
) -> Problem:
    trades, places = lay_out(events.times, events.sizes, block_shape, plan.fineness)
    base = priors.base_measure(prior, events.has_sizes)
    levels = priors.concentration_priors(prior, len(tree.widths))
    model = Model(
        parents=tree.parents,  # type: ignore[arg-type]
        base_shapes=np.array([shape for shape, _ in base]),  # type: ignore[arg-type]
        rates=_priors([rate for _, rate in base], [1] * len(base)),
        concentrations=_priors(levels, tree.widths),
        total=np.array(prior.total),  # type: ignore[arg-type]
        warmup=np.int64(warmup),  # type: ignore[arg-type]
        schedule=Schedule._make(np.int64(getattr(plan, name)) for name in Schedule._fields),
    )
    with jax.enable_x64(True):
        return Problem(jax.device_put(trades), places, jax.device_put(model))


def _priors(values: Sequence[priors.Gamma | float], repeats: Sequence[int]) -> Priors:
    learnt = [isinstance(value, tuple) for value in values]
    gammas = np.array([value if isinstance(value, tuple) else (1.0, 1.0) for value in values])
    return Priors._make(np.repeat(column, repeats) for column in (*gammas.T, learnt))
