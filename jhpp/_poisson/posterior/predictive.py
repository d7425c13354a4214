"""Days simulated from one posterior draw."""

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.model.franchise import log_dirichlet, seat_franchise
from jhpp._poisson.model.simulate import check_totals, draw_counts, draw_dishes, draw_trades
from jhpp._poisson.posterior.draws import Draws, Measures
from jhpp._posterior.posterior import SimulatedDays


def replicate_days(rng: np.random.Generator, measures: Measures) -> SimulatedDays:
    """The fitted days again, each from its own measure and Λ."""
    draw, first = _one_draw(rng, measures), measures.tree.first_day
    day_measures = np.column_stack([draw.weights, draw.rests])
    parents = list(measures.tree.parents)
    return _days(
        rng, measures, draw, day_measures[first:], draw.totals, parents, draw.concentrations[first:]
    )


def new_days(rng: np.random.Generator, measures: Measures, node: int, count: int) -> SimulatedDays:
    """New days under a parent of days. Each takes the Λ and γ of one of its past days."""
    draw, tree = _one_draw(rng, measures), measures.tree
    like = rng.choice(tree.days_under(node), count)
    check_totals(draw.totals[like])
    concentrations = draw.concentrations[tree.first_day + like]
    parent = np.append(draw.weights[node], draw.rests[node])
    day_measures = np.exp(log_dirichlet(rng, concentrations[:, None] * parent))
    parents = [*tree.parents[:-1], tree.parents[-1][like]]
    return _days(rng, measures, draw, day_measures, draw.totals[like], parents, concentrations)


def _one_draw(rng: np.random.Generator, measures: Measures) -> Draws:
    index = tuple(rng.integers(measures.draws.n_dishes.shape))
    draw = Draws(*(field[index] for field in measures.draws))
    return draw._replace(
        dishes=draw.dishes[:, : draw.n_dishes], weights=draw.weights[:, : draw.n_dishes]
    )


def _days(
    rng: np.random.Generator,
    measures: Measures,
    draw: Draws,
    day_measures: Float[np.ndarray, "days dishes+1"],
    totals: Float[np.ndarray, " days"],
    parents: list[Int[np.ndarray, " _nodes"]],
    day_concentrations: Float[np.ndarray, " days"],
) -> SimulatedDays:
    """Trades that fall in the rests form a franchise of their own, with concentrations γ ν*."""
    counts, known = draw_counts(rng, totals), int(draw.n_dishes)
    by_day = [
        rng.choice(known + 1, n, p=p / p.sum()) for n, p in zip(counts, day_measures, strict=True)
    ]
    ends = np.cumsum(measures.tree.widths)[:-1]
    concentrations = [*np.split(draw.concentrations, ends)[:-1], day_concentrations]
    for level, (parent, rests) in enumerate(zip(parents, np.split(draw.rests, ends), strict=False)):
        concentrations[level + 1] = concentrations[level + 1] * rests[parent]
    in_rest = np.array([(day == known).sum() for day in by_day])
    _, new = seat_franchise(rng, in_rest, parents, concentrations)
    dish = np.concatenate(by_day)
    dish[dish == known] += new
    shapes = measures.base_shapes
    unseen = draw_dishes(rng, new.max(initial=-1) + 1, shapes, draw.rates)
    return draw_trades(rng, np.maximum(np.vstack([draw.dishes.T, unseen]), 1e-300)[dish], counts)
