"""Curves and intensities from the draws."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jhpp._poisson.model.theta import TIMES, Theta
from jhpp._poisson.posterior.base_average import Basis, average_over_base
from jhpp._poisson.posterior.beta_functions import beta_densities, beta_distributions
from jhpp._poisson.posterior.draws import Measures

_NUMBERS_AT_ONCE = 2**20


def curves(
    measures: Measures, x: Float[np.ndarray, " x"], nodes: Sequence[int]
) -> Float[np.ndarray, "kind chain draw node x"]:
    """The share of each node's volume, and of its trades, that is done by each time."""
    done = _mix(measures, beta_distributions, np.append(x, 1.0), nodes)
    return np.minimum(done[..., :-1] / done[..., -1:], 1)


def densities(
    measures: Measures, x: Float[np.ndarray, " x"], node: int
) -> Float[np.ndarray, "kind chain draw x"]:
    """Lots and trades per unit of time, for a day that expects one trade."""
    return _mix(measures, beta_densities, x, [node])[..., 0, :]


def mean_sizes(measures: Measures, node: int) -> Float[np.ndarray, "chain draw"]:
    """The mean lots in a trade, under a node's measure."""
    lots, trades = _mix(measures, beta_distributions, np.ones(1), [node])[..., 0, 0]
    return lots / trades


def _mix(
    measures: Measures, basis: Basis, x: Float[np.ndarray, " x"], nodes: Sequence[int]
) -> Float[np.ndarray, "kind chain draw node x"]:
    """Σ weight · size · basis over each node's dishes and its rest. For trades the size is 1."""
    draws = measures.draws
    shapes = measures.base_shapes
    chains, kept, _, slots = draws.dishes.shape
    rest = average_over_base(basis, shapes[TIMES], draws.rates[..., TIMES].reshape(-1, 2), x)
    rest = draws.rests[..., nodes, None] * rest.reshape(chains, kept, 1, len(x))
    rest_size = Theta(*np.moveaxis(shapes / draws.rates, -1, 0)).mean_size
    mixed = np.stack([rest * rest_size[..., None, None], rest])

    batch = max(_NUMBERS_AT_ONCE // max(slots * max(len(x), len(nodes)), 1), 1)
    for chain in range(chains):
        for part in (slice(first, first + batch) for first in range(0, kept, batch)):
            dishes = Theta(*np.maximum(draws.dishes[chain, part], 1e-300).swapaxes(0, 1))
            live = np.arange(slots) < draws.n_dishes[chain, part, None]
            values = np.zeros((*live.shape, len(x)))
            values[live] = basis(dishes.alpha[live], dishes.beta[live], x)
            weights = draws.weights[chain, part][:, nodes].astype(np.float64)
            sizes = dishes.mean_size[:, None]
            mixed[:, chain, part] += np.stack([weights * sizes, weights]) @ values
    return mixed
