"""A chain's first state. Each chain has a different one, so that agreement means something."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jhpp._data import Events
from jhpp._model import prior as priors
from jhpp._model.franchise import log_dirichlet, seat_franchise
from jhpp._model.simulate import draw_dishes
from jhpp._model.tree import Tree
from jhpp._sampler.state import Measure, State, Tables, Tuning

_LARGEST_START = 100.0

Labels = Int[np.ndarray, " trades"]


def first_state(
    rng: np.random.Generator,
    events: Events,
    prior: priors.Prior,
    tree: Tree,
    sampler: str,
    most_dishes: int,
) -> State:
    """The paper starts from the franchise and from H. The others start from the data."""
    levels = priors.concentration_priors(prior, len(tree.widths))
    concentrations = [_near_mean(rng, *level) for level in zip(levels, tree.widths, strict=True)]
    base = priors.base_measure(prior, events.has_sizes)
    shapes = [shape for shape, _ in base]
    rates = np.concatenate([_near_mean(rng, rate, 1) for _, rate in base])
    counts = np.array([len(day) for day in events.times])
    table = None
    if sampler == "paper":
        table, dish = seat_franchise(rng, counts, tree.parents, concentrations)
        dishes = draw_dishes(rng, dish.max(initial=-1) + 1, shapes, rates)
    else:
        dish, dishes = _cut_up(rng, events, most_dishes)
    return seated_state(rng, tree, counts, table, dish, dishes, concentrations, rates)


def seated_state(
    rng: np.random.Generator,
    tree: Tree,
    day_counts: Int[np.ndarray, " days"],
    table: Labels | None,
    dish: Labels,
    dishes: Float[np.ndarray, "dishes parameters"],
    concentrations: Sequence[Float[np.ndarray, " _nodes"]],
    rates: Float[np.ndarray, " parameters"],
) -> State:
    """A state with no spare slots, around this seating. Tables are numbered day after day."""
    day = np.repeat(np.arange(len(day_counts)), day_counts)
    counts = np.zeros((len(day_counts), len(dishes)), np.int32)
    np.add.at(counts, (day, dish), 1)
    seats, tables, day_tables = dish, None, np.minimum(counts, 1)
    if table is not None and tree.parents:
        seats, tables = _by_day(day, table, dish, len(day_counts))
        day_tables = np.zeros_like(counts)
        first = np.unique(table, return_index=True)[1]
        np.add.at(day_tables, (day[first], dish[first]), 1)
    log_step = np.zeros(2)
    fields = {
        "epoch": np.int64(0),
        "seats": seats.astype(np.int32),
        "tables": tables,
        "n_tables": day_tables.sum(1, dtype=np.int32),
        "n_dishes": np.int32(len(dishes)),
        "dishes": np.log(dishes),
        "counts": counts,
        "weights": _weights(rng, tree, counts, day_tables, concentrations),
        "log_concentrations": tuple(np.log(level) for level in concentrations),
        "log_rates": np.log(rates),
        "tuning": Tuning(*np.array([log_step, log_step, np.ones(2), np.zeros(2), log_step])),
    }
    return State(**fields)  # type: ignore[arg-type]


def _near_mean(
    rng: np.random.Generator, value: priors.Gamma | float, size: int
) -> Float[np.ndarray, " size"]:
    """Near the prior's mean, within reason. A vague prior's own draws are absurd."""
    if isinstance(value, tuple):
        return min(value[0] / value[1], _LARGEST_START) * rng.lognormal(0, 0.5, size)
    return np.full(size, value)


def _cut_up(
    rng: np.random.Generator, events: Events, most: int
) -> tuple[Labels, Float[np.ndarray, "dishes parameters"]]:
    """Cut the trades at random by time and by size, and give each piece a dish with its moments."""
    t = np.concatenate(events.times)
    x = np.concatenate(events.sizes) - 1.0 if events.has_sizes else np.zeros(len(t))  # type: ignore[arg-type]
    pieces = int(np.clip(len(t) ** 0.25 * 2 ** rng.uniform(-1, 1), 1, most))
    cuts = np.sort(rng.beta(0.7, 0.7, pieces - 1))
    magnitude = np.floor(np.log1p(x) / rng.uniform(1.5, 2.5)).astype(int)
    piece = magnitude * pieces + (np.searchsorted(cuts, t) >> 2 * magnitude.clip(max=15))
    dish = np.minimum(np.unique(piece, return_inverse=True)[1], most - 1)
    n = np.bincount(dish)
    mean = (np.bincount(dish, t) + 0.5) / (n + 1)
    variance = (np.bincount(dish, (t - mean[dish]) ** 2) + 0.1) / (n + 1)
    sharpness = np.clip(mean * (1 - mean) / variance / 2, 1, 200)
    columns = [mean * sharpness, (1 - mean) * sharpness]
    if events.has_sizes:
        columns += [np.ones(len(n)), (np.bincount(dish, x) + 0.5) / n]
    return dish, np.column_stack(columns)


def _by_day(day: Labels, table: Labels, dish: Labels, days: int) -> tuple[Labels, Tables]:
    first = np.full(days, len(table))
    np.minimum.at(first, day, table)
    seats = table - first[day]
    served, count = np.zeros((2, days, seats.max(initial=-1) + 1), np.int32)
    served[day, seats] = dish
    np.add.at(count, (day, seats), 1)
    return seats, Tables(served, count)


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
