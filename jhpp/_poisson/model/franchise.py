"""This module draws the Chinese restaurant franchise and Dirichlet weights exactly, with NumPy."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int


def seat_customers(
    rng: np.random.Generator, customers: int, concentration: float
) -> Int[np.ndarray, " customers"]:
    """Draw each customer's table in a Chinese restaurant process with concentration γ.

    The tables are filled one at a time. The first unseated customer opens a table, a probability is
    drawn from Beta(1, γ), and each other unseated customer joins the table with that probability.
    """
    sizes: list[int] = []
    while customers:
        p_join = -np.expm1(-rng.exponential() / max(concentration, 1e-300))
        sizes.append(1 + rng.binomial(customers - 1, p_join))
        customers -= sizes[-1]
    return rng.permutation(np.repeat(np.arange(len(sizes)), sizes))


def seat_franchise(
    rng: np.random.Generator,
    counts: Int[np.ndarray, " days"],
    parents: Sequence[Int[np.ndarray, " _nodes"]],
    concentrations: Sequence[Float[np.ndarray, " _nodes"]],
) -> tuple[Int[np.ndarray, " trades"], Int[np.ndarray, " trades"]]:
    """Draw each trade's table and dish from the franchise, with the trades in order of day.

    A day's customers are its trades, and any other node's customers are its children's tables.
    """
    nodes = np.repeat(np.arange(len(counts)), counts)
    assignments, seat = [], np.arange(len(nodes))
    for level in reversed(range(len(concentrations))):
        tables = np.empty(len(nodes), np.int64)
        opened: list[int] = []
        order = np.argsort(nodes, kind="stable")
        ends = np.cumsum(np.bincount(nodes, minlength=len(concentrations[level])))
        for node, customers in enumerate(np.split(order, ends[:-1])):
            chosen = seat_customers(rng, len(customers), concentrations[level][node])
            tables[customers] = len(opened) + chosen
            opened += [node] * (chosen.max(initial=-1) + 1)
        seat = tables[seat]
        assignments.append(seat)
        if level:
            nodes = parents[level - 1][np.array(opened, np.int64)]
    return assignments[0], assignments[-1]


def log_dirichlet(
    rng: np.random.Generator, shapes: Float[np.ndarray, "*nodes slots"]
) -> Float[np.ndarray, "*nodes slots"]:
    """Draw the logs of Dirichlet weights, which stay finite even if the weights would underflow."""
    penalty = rng.exponential(size=shapes.shape) / np.maximum(shapes, 1e-30)
    logs = np.log(rng.gamma(shapes + 1)) - penalty
    logs -= logs.max(-1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(-1, keepdims=True))
