"""This module simulates days of real trades from one posterior draw."""

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.cell_grid import cell_edges, cell_width
from jhpp._data.events import Events, session_of
from jhpp._poisson.model.franchise import log_dirichlet, seat_franchise
from jhpp._poisson.model.simulate import check_totals, draw_counts, draw_trades
from jhpp._poisson.posterior import bursts
from jhpp._poisson.posterior.day_means import DayMeans
from jhpp._poisson.posterior.draws import Draws, Measures
from jhpp._poisson.posterior.mixture import Mixture
from jhpp._posterior.posterior import SimulatedDays
from jhpp._posterior.sizes import SizeHistogram

_PARTS_A_CELL = 5
"""To draw bursts, each cell in which dispersion was measured is cut into this many parts."""

_DAYS_AT_ONCE = 1024
_UNSEEN = 4


def replicate_days(rng: np.random.Generator, measures: Measures, events: Events) -> SimulatedDays:
    """Simulate the fitted days again, each from its own weights and Λ, and with its own blocks."""
    draw, first = _one_draw(rng, measures), measures.tree.first_day
    day_measures = np.column_stack([draw.weights, draw.rests])[first:]
    like, blocks = np.arange(len(day_measures)), measures.coarsening.blocks
    totals = draw.totals * measures.coarsening.trades_an_event
    days = _days(rng, measures, events, draw, day_measures, like, totals)
    own = map(blocks.of_day, like.tolist())
    return _with_blocks(days, [(blocks.time[x], blocks.lots[x]) for x in own])


def new_days(
    rng: np.random.Generator,
    measures: Measures,
    events: Events,
    means: DayMeans | None,
    node: int,
    count: int,
) -> SimulatedDays:
    """Simulate new days of a stock. Each takes the total, γ and blocks of a random past day.

    The days are centred on the stock's weights, or with `means` on the mean of its days' weights.
    """
    draw, tree = _one_draw(rng, measures), measures.tree
    like = rng.choice(past := tree.days_under(node), count)
    check_totals(totals := measures.coarsening.totals_for_new_days(draw.totals, len(past))[like])
    nodes, shares = means.pooled(node) if means else ([node], np.ones(1))
    parent = shares @ np.column_stack([draw.weights, draw.rests])[nodes]
    shapes = draw.concentrations[tree.first_day + like, None] * parent
    days = _days(rng, measures, events, draw, np.exp(log_dirichlet(rng, shapes)), like, totals)
    if not len(measures.coarsening.blocks.day):
        return days
    return _with_blocks(days, [measures.block_times.draw(rng, day) for day in like.tolist()])


def _one_draw(rng: np.random.Generator, measures: Measures) -> Draws:
    index = tuple(rng.integers(measures.draws.n_dishes.shape))
    draw = Draws(*(field[index] for field in measures.draws))
    return draw._replace(
        dishes=draw.dishes[:, : draw.n_dishes], weights=draw.weights[:, : draw.n_dishes]
    )


def _days(
    rng: np.random.Generator,
    measures: Measures,
    events: Events,
    draw: Draws,
    day_measures: Float[np.ndarray, "days dishes+1"],
    like: Int[np.ndarray, " days"],
    totals: Float[np.ndarray, " days"],
) -> SimulatedDays:
    """Simulate days with these weights and Λ. Each has the stock and γ of its day in `like`."""
    counts = draw_counts(rng, totals)
    if measures.coarsening.is_batched:
        return _in_bursts(rng, measures, events, draw, day_measures, like, counts)
    return _trade_by_trade(rng, measures, draw, day_measures, like, counts)


def _trade_by_trade(
    rng: np.random.Generator,
    measures: Measures,
    draw: Draws,
    day_measures: Float[np.ndarray, "days dishes+1"],
    like: Int[np.ndarray, " days"],
    counts: Int[np.ndarray, " days"],
) -> SimulatedDays:
    """Simulate days by drawing each trade's dish, and then its time and size.

    Trades that fall in the rest of a stick get new dishes from a Chinese restaurant franchise of
    their own. A node's concentration there is its γ times its parent's rest, ν*.
    """
    tree, known = measures.tree, int(draw.n_dishes)
    by_day = [
        rng.choice(known + 1, n, p=p / p.sum()) for n, p in zip(counts, day_measures, strict=True)
    ]
    ends = np.cumsum(tree.widths)[:-1]
    parents = [*tree.parents[:-1], *(level[like] for level in tree.parents[-1:])]
    concentrations = np.split(draw.concentrations, ends)
    concentrations[-1] = concentrations[-1][like]
    for level, (parent, rests) in enumerate(zip(parents, np.split(draw.rests, ends), strict=False)):
        concentrations[level + 1] = concentrations[level + 1] * rests[parent]
    in_rest = np.array([(day == known).sum() for day in by_day])
    _, new = seat_franchise(rng, in_rest, parents, concentrations)
    dish = np.concatenate(by_day)
    dish[dish == known] += new
    unseen = measures.new_dishes(rng, int(new.max(initial=-1)) + 1, draw.rates)
    return draw_trades(rng, np.maximum(np.vstack([draw.dishes.T, unseen]), 1e-300)[dish], counts)


def _in_bursts(
    rng: np.random.Generator,
    measures: Measures,
    events: Events,
    draw: Draws,
    day_measures: Float[np.ndarray, "days dishes+1"],
    like: Int[np.ndarray, " days"],
    counts: Int[np.ndarray, " days"],
) -> SimulatedDays:
    """Simulate days from a fit of batches, by drawing bursts of trades in short cells.

    Each trade's size follows its stock's histogram, scaled to match the lots of its cell.
    """
    dishes = np.vstack([draw.dishes.T, measures.new_dishes(rng, _UNSEEN, draw.rates)])
    weights = np.hstack([day_measures[:, :-1], day_measures[:, -1:].repeat(_UNSEEN, 1) / _UNSEEN])
    cells = len(cell_edges(session_of(events), cell_width(events))) - 1
    edges, stock = np.linspace(0, 1, _PARTS_A_CELL * cells + 1), measures.block_times.stock
    histograms = {
        own: SizeHistogram.of(events, np.flatnonzero(stock == own).tolist())
        for own in (np.unique(stock[like]) if events.has_sizes else ())
    }
    days = []
    for part in (slice(at, at + _DAYS_AT_ONCE) for at in range(0, len(like), _DAYS_AT_ONCE)):
        mixture = Mixture(np.maximum(dishes, 1e-300), weights[part])
        expected = bursts.expected_cells(measures, mixture, like[part], counts[part], edges)
        drawn = bursts.draw_cells(rng, measures, expected, like[part], edges, is_binned=False)
        for own, trades, extra in zip(stock[like[part]], *drawn, strict=True):
            days.append(bursts.as_trades(rng, trades, extra, edges, histograms.get(own)))
    times, sizes = map(list, zip(*days, strict=True))
    return SimulatedDays(times, sizes if events.has_sizes else None)


def _with_blocks(days: SimulatedDays, blocks: list[tuple[np.ndarray, np.ndarray]]) -> SimulatedDays:
    """Add each block's lots to the nearest trade in time. `blocks` has each day's (times, lots)."""
    for times, sizes, (block_times, lots) in zip(
        days.times, days.sizes or (), blocks, strict=False
    ):
        if len(times) and len(lots):
            order = np.argsort(times)
            nearest = np.searchsorted(np.convolve(times[order], [0.5, 0.5])[1:-1], block_times)
            np.add.at(sizes, order[nearest], np.rint(lots).astype(np.int64))
    return days
