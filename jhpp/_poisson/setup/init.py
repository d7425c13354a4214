"""A chain's first state. Each chain has a different one, so that agreement means something."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.events import Events
from jhpp._data.tree import Tree
from jhpp._inference.local_data import LocalData
from jhpp._poisson.kernels.state import Adaptation, Measure, State, Tables
from jhpp._poisson.model import prior as priors
from jhpp._poisson.model.franchise import log_dirichlet, seat_franchise
from jhpp._poisson.model.simulate import draw_dishes
from jhpp._poisson.setup.clusters import find_clusters
from jhpp._poisson.setup.plan import Plan
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup

_LARGEST_START = 100.0
_SHARPEST_START = 100.0
_MAX_CUTS = 16
_IN_WINDOWS = 0.4
_FIRST_STEPS = (1, 1, 0.35)

Labels = Int[np.ndarray, " trades"]


def initial_state(
    rng: np.random.Generator,
    share: LocalData,
    prior: priors.Prior,
    tree: Tree,
    sampler: str,
    plan: Plan,
    most_dishes: int | None,
) -> State:
    """The paper starts from the franchise and from H. The others start from the data."""
    events, counts, own, world = share
    levels = priors.concentration_priors(prior, len(tree.widths))
    concentrations = [near_mean(rng, *level) for level in zip(levels, tree.widths, strict=True)]
    base = priors.base_measure(prior, events.has_sizes)
    shapes = [shape for shape, _ in base]
    rates = np.concatenate([near_mean(rng, rate, 1) for _, rate in base])
    table = None
    if sampler == "paper":
        table, dish = seat_franchise(rng, counts, tree.parents, concentrations)
        dishes = draw_dishes(rng, dish.max(initial=-1) + 1, shapes, rates)
        trades = slice(counts[: own.start].sum(), counts[: own.stop].sum())
        table, dish = table[trades], dish[trades]
    else:
        piece = cut_up(rng, share)
        if plan.windows:
            piece = _add_windows(rng, share, piece, plan.windows)
        if plan.clusters:
            cluster = find_clusters(rng, share, rates[:2], plan.clusters)
            piece = np.where(cluster < 0, piece, world.max(piece.max(initial=0)) + 1 + cluster)
        pieces = world.union(piece)[:most_dishes]
        dish = np.searchsorted(pieces, piece).clip(max=len(pieces) - 1)
        dishes = dishes_of(events, dish, len(pieces), rates, world)
    here = np.array([len(day) for day in events.times])
    return state_from_assignments(
        rng, tree, here, table, dish, dishes, concentrations, rates, world
    )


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
    """A state with no spare slots, around this seating. Tables are numbered day after day."""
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
    log_step = np.log(_FIRST_STEPS)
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
        "tuning": Adaptation(*np.array([log_step, log_step, np.ones(3), np.zeros(3), log_step])),
    }
    return State(**fields)  # type: ignore[arg-type]


def near_mean(
    rng: np.random.Generator, value: priors.Gamma | float, size: int
) -> Float[np.ndarray, " size"]:
    """Near the prior's mean, within reason. A vague prior's own draws are absurd."""
    if isinstance(value, tuple):
        return min(priors.typical(value), _LARGEST_START) * rng.lognormal(0, 0.5, size)
    return np.full(size, value)


def cut_up(rng: np.random.Generator, share: LocalData) -> Labels:
    """Cut the trades at random: half of them by time alone, and half by time and by size."""
    t, x = _pooled(share.events)
    pieces = max(int(min(share.trades**0.25, _MAX_CUTS) * 2 ** rng.uniform(-0.5, 0.5)), 1)
    strata = (np.arange(pieces - 1) + rng.uniform(0.5, 1.5, (2, pieces - 1))) / pieces
    alone, by_size = (np.searchsorted(np.sin(cuts * np.pi / 2) ** 2, t) for cuts in strata)
    magnitude = np.floor(np.log1p(x) / rng.uniform(1.5, 2.5)).astype(int).clip(max=15)
    by_size = (1 + magnitude) * pieces + (by_size >> (1 + magnitude))
    return np.where(
        share.world.in_rank_order(rng, lambda: rng.random(len(t))) < 0.5, alone, by_size
    )


def _add_windows(rng: np.random.Generator, share: LocalData, piece: Labels, usual: int) -> Labels:
    """Move some trades to narrow windows of time, each with a piece of small and of large trades.

    A spare dish dies sooner than a missing one is born. Chains differ twofold in their windows.
    """
    (t, x), world = _pooled(share.events), share.world
    windows = int(usual * 2 ** rng.uniform(-0.5, 0.5)) + 1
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
    events: Events,
    dish: Labels,
    dishes: int,
    rates: Float[np.ndarray, " _parameters"],
    world: ProcessGroup = SINGLE_PROCESS,
) -> Float[np.ndarray, "dishes parameters"]:
    """Dishes with about the moments of their trades, but no narrower than the prior would allow."""

    def total(values: Float[np.ndarray, " trades"] | None) -> Float[np.ndarray, " dishes"]:
        return world.sum(np.bincount(dish, values, dishes))

    (t, x), n = _pooled(events), total(None)
    mean = (total(t) / n).clip(1e-3, 1 - 1e-3)
    spread = total((t - mean[dish]) ** 2) / (mean * (1 - mean))
    charge = 2 * (rates[0] * mean + rates[1] * (1 - mean))
    sharpness = np.clip(n / (1.5 * spread + charge), 1, _SHARPEST_START * n)
    columns = [mean * sharpness, (1 - mean) * sharpness]
    if events.has_sizes:
        size = (total(x) + 0.5) / n
        odds = total((x - size[dish]) ** 2) / n / size - 1
        r = np.clip(size / np.maximum(odds, 1e-9), 0.2, 2)
        columns += [r, size / r]
    return np.column_stack(columns)


def _pooled(events: Events) -> tuple[Float[np.ndarray, " trades"], Float[np.ndarray, " trades"]]:
    """t and q − 1."""
    t = np.concatenate(events.times)
    return t, np.concatenate(events.sizes) - 1.0 if events.has_sizes else np.zeros(len(t))  # type: ignore[arg-type]


def _by_day(
    day: Labels, table: Labels, dish: Labels, days: int, world: ProcessGroup
) -> tuple[Labels, Tables]:
    first = np.full(days, table.max(initial=0))
    np.minimum.at(first, day, table)
    assignments = table - first[day]
    served, count = np.zeros((2, days, int(world.max(assignments.max(initial=-1))) + 1), np.int32)
    served[day, assignments] = dish
    np.add.at(count, (day, assignments), 1)
    return assignments, Tables(world.sum(served), world.sum(count))  # type: ignore[arg-type]


def _weights(
    rng: np.random.Generator,
    tree: Tree,
    counts: Int[np.ndarray, "days dishes"],
    tables: Int[np.ndarray, "days dishes"],
    concentrations: Sequence[Float[np.ndarray, " _nodes"]],
) -> tuple[Measure, ...]:
    """Weights given the days' tables, and one table for each dish at the nodes above."""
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
