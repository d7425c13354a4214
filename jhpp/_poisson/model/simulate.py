"""This module simulates days of trades from the model."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.limits import check_memory
from jhpp._data.tree import Tree
from jhpp._poisson.model import prior as priors
from jhpp._poisson.model.franchise import seat_franchise
from jhpp._poisson.model.theta import Theta, with_floor
from jhpp._posterior.posterior import SimulatedDays
from jhpp._utils.errors import InputError

MAX_TRADES = 10**8
_BYTES_A_TRADE = 75


def draw_counts(
    rng: np.random.Generator, totals: Float[np.ndarray, " days"]
) -> Int[np.ndarray, " days"]:
    """Draw each day's number of trades, N_d ~ Poisson(Λ_d), where `totals` holds Λ."""
    check_totals(totals)
    return rng.poisson(totals)


def check_totals(totals: Float[np.ndarray, " days"]) -> None:
    """Refuse to simulate days that are expected to hold too many trades."""
    if totals.sum() > MAX_TRADES:
        raise InputError(
            f"This would simulate about {totals.sum():.3g} trades, and the limit is "
            f"{MAX_TRADES:,}. Ask for fewer days, or give Prior(total=) a smaller mean."
        )
    what = f"Simulating about {totals.sum():.3g} trades"
    check_memory(totals.sum() * _BYTES_A_TRADE, what, "Ask for fewer days or trades.")


def draw_dishes(
    rng: np.random.Generator,
    count: int,
    shapes: Sequence[float] | Float[np.ndarray, " parameters"],
    rates: Float[np.ndarray, " parameters"],
    min_sharpness: float,
) -> Float[np.ndarray, "count parameters"]:
    """Draw the parameters θ of `count` dishes from the base measure H."""
    alpha, beta, *sizes = np.maximum(rng.gamma(shapes, 1 / rates, (count, len(shapes))), 1e-300).T
    return np.column_stack([*with_floor(alpha, beta, min_sharpness), *sizes])


def draw_trades(
    rng: np.random.Generator,
    trade_dishes: Float[np.ndarray, "trades parameters"],
    counts: Int[np.ndarray, " days"],
) -> SimulatedDays:
    """Draw each trade's time t ~ beta(α, β) and size q − 1 ~ negbin(r, τ) from its dish."""
    ends = np.cumsum(counts)[:-1]
    dishes = Theta(*trade_dishes.T)
    times = np.split(rng.beta(dishes.alpha, dishes.beta), ends)
    if not dishes.has_sizes:
        return SimulatedDays(times, None)
    means = rng.gamma(dishes.r, dishes.tau)
    if means.max(initial=0) > 2**52:
        raise InputError("The prior gives sizes over 2**52 lots. Give r or tau a larger rate.")
    return SimulatedDays(times, np.split(1 + rng.poisson(means), ends))


def from_prior(
    rng: np.random.Generator,
    prior: priors.Prior,
    tree: Tree,
    counts: Int[np.ndarray, " days"],
    marked: bool,
) -> SimulatedDays:
    """Simulate days with `counts` trades each, drawing everything else from the prior."""
    levels = priors.concentration_priors(prior, len(tree.widths))
    concentrations = [priors.draw(rng, *level) for level in zip(levels, tree.widths, strict=True)]
    _, dish = seat_franchise(rng, counts, tree.parents, concentrations)
    base = priors.base_measure(prior, marked)
    rates = np.concatenate([priors.draw(rng, rate, 1) for _, rate in base])
    shapes = [shape for shape, _ in base]
    dishes = draw_dishes(rng, dish.max(initial=-1) + 1, shapes, rates, prior.min_sharpness)
    return draw_trades(rng, dishes[dish], counts)
