"""Days simulated from one posterior draw."""

import numpy as np
from jaxtyping import Float, Int

from jhpp._inference.run_state import Draws, Result
from jhpp._poisson.model.franchise import log_dirichlet, seat_franchise
from jhpp._poisson.model.prior import base_measure
from jhpp._poisson.model.simulate import Days, draw_counts, draw_dishes, draw_trades


def replicate_days(rng: np.random.Generator, result: Result) -> Days:
    """The fitted days again, each from its own measure and Λ."""
    draw, first = _one_draw(rng, result.in_detail), result.tree.first_day
    measures = np.column_stack([draw.weights, draw.rests])
    parents = list(result.tree.parents)
    return _days(
        rng, result, draw, measures[first:], draw.totals, parents, draw.concentrations[first:]
    )


def new_days(rng: np.random.Generator, result: Result, node: int, count: int) -> Days:
    """New days under a parent of days. Each takes the Λ and γ of one of its past days."""
    draw, tree = _one_draw(rng, result), result.tree
    like = rng.choice(tree.days_under(node), count)
    concentrations = draw.concentrations[tree.first_day + like]
    parent = np.append(draw.weights[node], draw.rests[node])
    measures = np.exp(log_dirichlet(rng, concentrations[:, None] * parent))
    parents = [*tree.parents[:-1], tree.parents[-1][like]]
    return _days(rng, result, draw, measures, draw.totals[like], parents, concentrations)


def _one_draw(rng: np.random.Generator, result: Result) -> Draws:
    index = tuple(rng.integers(result.draws.n_dishes.shape))
    draw = Draws(*(field[index] for field in result.draws))
    return draw._replace(
        dishes=draw.dishes[:, : draw.n_dishes], weights=draw.weights[:, : draw.n_dishes]
    )


def _days(
    rng: np.random.Generator,
    result: Result,
    draw: Draws,
    measures: Float[np.ndarray, "days dishes+1"],
    totals: Float[np.ndarray, " days"],
    parents: list[Int[np.ndarray, " _nodes"]],
    day_concentrations: Float[np.ndarray, " days"],
) -> Days:
    """Trades that fall in the rests form a franchise of their own, with concentrations γ ν*."""
    counts, known = draw_counts(rng, totals), int(draw.n_dishes)
    served = [
        rng.choice(known + 1, n, p=p / p.sum()) for n, p in zip(counts, measures, strict=True)
    ]
    ends = np.cumsum(result.tree.widths)[:-1]
    concentrations = [*np.split(draw.concentrations, ends)[:-1], day_concentrations]
    for level, (parent, rests) in enumerate(zip(parents, np.split(draw.rests, ends), strict=False)):
        concentrations[level + 1] = concentrations[level + 1] * rests[parent]
    in_rest = np.array([(day == known).sum() for day in served])
    _, new = seat_franchise(rng, in_rest, parents, concentrations)
    dish = np.concatenate(served)
    dish[dish == known] += new
    shapes = [shape for shape, _ in base_measure(result.prior, result.events.has_sizes)]
    unseen = draw_dishes(rng, new.max(initial=-1) + 1, shapes, draw.rates)
    return draw_trades(rng, np.maximum(np.vstack([draw.dishes.T, unseen]), 1e-300)[dish], counts)
