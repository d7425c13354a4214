"""This module builds a chain's first state.

Each chain starts from a different state, so that agreement between chains is evidence of
convergence.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.tree import Tree
from jhpp._jaxext.dual_averaging import Adaptation
from jhpp._poisson.kernels.state import Measure, State, Tables
from jhpp._poisson.model import prior as priors
from jhpp._poisson.model.franchise import log_dirichlet, seat_franchise
from jhpp._poisson.model.simulate import draw_dishes
from jhpp._poisson.model.theta import TIMES
from jhpp._poisson.setup.inputs import Setup
from jhpp._poisson.setup.trades import Trades
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup

_LARGEST_START = 100.0
_SHARPEST_START = 100.0
_ABOVE_THE_FLOOR = 1.2
_MAX_CUTS = 16
_IN_WINDOWS = 0.4
_FIRST_STEPS = (1, 1, 0.35)

Labels = Int[np.ndarray, " trades"]


def state_from_prior(rng: np.random.Generator, setup: Setup) -> State:
    """Start as the paper does: tables from the Chinese restaurant franchise, and dishes from H."""
    trades, tree = setup.trades, setup.tree
    concentrations, rates = _hyperparameters(rng, setup)
    shapes = [shape for shape, _ in priors.base_measure(setup.prior, trades.has_sizes)]
    table, dish = seat_franchise(rng, trades.counts, tree.parents, concentrations)
    dishes = draw_dishes(rng, dish.max(initial=-1) + 1, shapes, rates, setup.prior.min_sharpness)
    own = slice(trades.counts[: trades.own.start].sum(), trades.counts[: trades.own.stop].sum())
    labels = trades.local_counts, table[own], dish[own]
    return state_from_assignments(rng, tree, *labels, dishes, concentrations, rates, trades.world)


def state_from_data(rng: np.random.Generator, setup: Setup) -> State:
    """Cut the trades into random pieces, with any windows and clusters, and give each a dish."""
    trades, plan, world = setup.trades, setup.plan, setup.trades.world
    concentrations, rates = _hyperparameters(rng, setup)
    piece = random_pieces(rng, trades)
    if plan.windows:
        piece = _add_windows(rng, trades, piece, plan.windows)
    if plan.clusters:
        cluster = setup.scan_from(0).find(rng, rates[TIMES], plan.clusters)
        piece = np.where(cluster < 0, piece, world.max(piece.max(initial=0)) + 1 + cluster)
    pieces = world.union(piece)[: setup.max_dishes]
    dish = np.searchsorted(pieces, piece).clip(max=len(pieces) - 1)
    dishes = dishes_of(trades, dish, len(pieces), rates, setup.prior.min_sharpness)
    return state_from_assignments(
        rng, setup.tree, trades.local_counts, None, dish, dishes, concentrations, rates, world
    )


def _hyperparameters(
    rng: np.random.Generator, setup: Setup
) -> tuple[list[Float[np.ndarray, " _nodes"]], Float[np.ndarray, " parameters"]]:
    """Return starting values for each level's concentrations, and for the rates of H."""
    prior, widths = setup.prior, setup.tree.widths
    levels = zip(priors.concentration_priors(prior, len(widths)), widths, strict=True)
    concentrations = [near_mean(rng, *level) for level in levels]
    base = priors.base_measure(prior, setup.trades.has_sizes)
    return concentrations, np.concatenate([near_mean(rng, rate, 1) for _, rate in base])


def state_from_assignments(
    rng: np.random.Generator,
    tree: Tree,
    day_counts: Int[np.ndarray, " days"],
    table: Labels | None,
    dish: Labels,
    dishes: Float[np.ndarray, "dishes parameters"],
    concentrations: Sequence[Float[np.ndarray, " _nodes"]],
    rates: Float[np.ndarray, " parameters"],
    world: ProcessGroup = SINGLE_PROCESS,
) -> State:
    """Build a state with no spare slots from these assignments.

    `table` numbers the tables consecutively across all days, in order of day.
    """
    day = np.repeat(np.arange(len(day_counts)), day_counts)
    counts = np.zeros((len(day_counts), len(dishes)), np.int32)
    np.add.at(counts, (day, dish), 1)
    counts = world.sum(counts)
    assignments, tables, day_tables = dish, None, np.minimum(counts, 1)
    if table is not None and tree.parents:
        assignments, tables = _by_day(day, table, dish, len(day_counts), world)
        day_tables = np.zeros_like(counts)
        first = np.unique(table, return_index=True)[1]
        np.add.at(day_tables, (day[first], dish[first]), 1)
        day_tables = world.sum(day_tables)
    fields = {
        "epoch": np.int64(0),
        "assignments": assignments.astype(np.int32),
        "tables": tables,
        "n_tables": day_tables.sum(1, dtype=np.int32),
        "n_dishes": np.int32(len(dishes)),
        "dishes": np.log(dishes),
        "counts": counts,
        "weights": _weights(rng, tree, counts, day_tables, concentrations),
        "log_concentrations": tuple(np.log(level) for level in concentrations),
        "log_rates": np.log(rates),
        "tuning": Adaptation.starting_at(np.log(_FIRST_STEPS)),
    }
    return State(**fields)  # type: ignore[arg-type]


def near_mean(
    rng: np.random.Generator, value: priors.Gamma | float, size: int
) -> Float[np.ndarray, " size"]:
    """Draw starting values near a gamma prior's mean, or repeat a fixed value.

    A vague prior's own draws would be too extreme to start from.
    """
    if isinstance(value, tuple):
        return min(priors.typical(value), _LARGEST_START) * rng.lognormal(0, 0.5, size)
    return np.full(size, value)


def random_pieces(rng: np.random.Generator, trades: Trades) -> Labels:
    """Cut the trades at random: half of them by time alone, and half by time and by size."""
    t, x = trades.times, trades.extra_lots
    pieces = max(int(min(trades.total**0.25, _MAX_CUTS) * 2 ** rng.uniform(-0.5, 0.5)), 1)
    strata = (np.arange(pieces - 1) + rng.uniform(0.5, 1.5, (2, pieces - 1))) / pieces
    alone, by_size = (np.searchsorted(np.sin(cuts * np.pi / 2) ** 2, t) for cuts in strata)
    magnitude = np.floor(np.log1p(x) / rng.uniform(1.5, 2.5)).astype(int).clip(max=15)
    by_size = (1 + magnitude) * pieces + (by_size >> (1 + magnitude))
    return np.where(
        trades.world.in_rank_order(rng, lambda: rng.random(len(t))) < 0.5, alone, by_size
    )


def _add_windows(rng: np.random.Generator, trades: Trades, piece: Labels, typical: int) -> Labels:
    """Move some trades to narrow windows of time, each split into small and large trades.

    A spare dish dies sooner than a missing one is born, so it is best to start with many. The
    number of windows differs by up to a factor of 2 between chains.
    """
    t, x, world = trades.times, trades.extra_lots, trades.world
    windows = int(typical * 2 ** rng.uniform(-0.5, 0.5)) + 1
    cuts = (np.arange(windows - 1) + rng.uniform(0.5, 1.5, windows - 1)) / windows
    window = np.searchsorted(np.sin(cuts * np.pi / 2) ** 2, t)
    noise = world.in_rank_order(rng, lambda: rng.normal(size=len(t)))
    is_large = np.log1p(x) > np.log1p(_median(x, world)) + noise
    moved = world.max(piece.max(initial=0)) + 1 + 2 * window + is_large
    return np.where(
        world.in_rank_order(rng, lambda: rng.random(len(t))) < _IN_WINDOWS, moved, piece
    )


def _median(x: Float[np.ndarray, " trades"], world: ProcessGroup) -> float:
    values = world.union(x)
    passed = world.sum(np.bincount(np.searchsorted(values, x), minlength=len(values))).cumsum()
    return values[np.searchsorted(passed, [(passed[-1] + 1) // 2, passed[-1] // 2 + 1])].mean()


def dishes_of(
    trades: Trades,
    dish: Labels,
    dishes: int,
    rates: Float[np.ndarray, " _parameters"],
    min_sharpness: float,
) -> Float[np.ndarray, "dishes parameters"]:
    """Return dishes with about their trades' moments, but no narrower than the prior allows."""

    def total(values: Float[np.ndarray, " trades"] | None) -> Float[np.ndarray, " dishes"]:
        return trades.world.sum(np.bincount(dish, values, dishes))

    t, x, n = trades.times, trades.extra_lots, total(None)
    mean = (total(t) / n).clip(1e-3, 1 - 1e-3)
    spread = total((t - mean[dish]) ** 2) / (mean * (1 - mean))
    charge = 2 * (rates[0] * mean + rates[1] * (1 - mean))
    sharpness = np.clip(n / (1.5 * spread + charge), 1, _SHARPEST_START * n)
    sharpness = np.maximum(sharpness, _ABOVE_THE_FLOOR * min_sharpness)
    columns = [mean * sharpness, (1 - mean) * sharpness]
    if trades.has_sizes:
        size = (total(x) + 0.5) / n
        odds = total((x - size[dish]) ** 2) / n / size - 1
        r = np.clip(size / np.maximum(odds, 1e-9), 0.2, 2)
        columns += [r, size / r]
    return np.column_stack(columns)


def _by_day(
    day: Labels, table: Labels, dish: Labels, days: int, world: ProcessGroup
) -> tuple[Labels, Tables]:
    first = np.full(days, table.max(initial=0))
    np.minimum.at(first, day, table)
    assignments = table - first[day]
    table_dish, count = np.zeros(
        (2, days, int(world.max(assignments.max(initial=-1))) + 1), np.int32
    )
    table_dish[day, assignments] = dish
    np.add.at(count, (day, assignments), 1)
    return assignments, Tables(world.sum(table_dish), world.sum(count))  # type: ignore[arg-type]


def _weights(
    rng: np.random.Generator,
    tree: Tree,
    counts: Int[np.ndarray, "days dishes"],
    tables: Int[np.ndarray, "days dishes"],
    concentrations: Sequence[Float[np.ndarray, " _nodes"]],
) -> tuple[Measure, ...]:
    """Draw every node's weights, given the days' tables and one table per dish at higher nodes."""
    customers = [counts]
    for parent, width in zip(tree.parents[::-1], tree.widths[-2::-1], strict=True):
        customers.insert(0, np.zeros((width, counts.shape[1]), np.int32))
        np.add.at(customers[0], parent, tables)
        tables = np.minimum(customers[0], 1)
    weights, above = [], np.eye(1, counts.shape[1] + 1)
    parents = [np.zeros(1, np.int32), *tree.parents]
    for n, gamma, parent in zip(customers, concentrations, parents, strict=True):
        logs = log_dirichlet(rng, np.pad(n, [(0, 0), (1, 0)]) + gamma[:, None] * above[parent])
        weights.append(Measure(logs[:, 1:], logs[:, 0]))  # type: ignore[arg-type]
        above = np.exp(logs)
    return tuple(weights)
