"""This module writes out the model's log density plainly, with SciPy.

It is the reference implementation. The jitted kernels compute parts of the density faster, and are
tested against it. NumPy code that needs a density calls it directly.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._data.events import Events
from jhpp._data.tree import Tree
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.model.prior import Prior, base_measure, concentration_priors
from jhpp._poisson.model.theta import Theta, share_above_floor

Values = Float[np.ndarray, "..."]


class Parameters(NamedTuple):
    """This holds the model's unknowns, with the trades' assignments and the tables summed out.

    Attributes:
        dishes: The parameters of each dish (mixture component) that serves at least one trade.
        weights: For each level of the tree from the root down, each node's weight on each dish. A
            node's weights sum to less than 1, and the remainder belongs to all the unlisted dishes.
        concentrations: Each node's concentration γ, level by level.
        rates: The rates of the base measure H.
        totals: Each day's expected number of trades, Λ.
    """

    dishes: Theta
    weights: Sequence[Float[np.ndarray, "_nodes dishes"]]
    concentrations: Sequence[Float[np.ndarray, " _nodes"]]
    rates: Theta
    totals: Float[np.ndarray, " days"]


def log_time_density(dishes: Theta, t: Float[np.ndarray, " trades"]) -> Values:
    """Return log beta(t; α, β), with a row for each trade and a column for each dish."""
    t = t.clip(TIME_EPS, 1 - TIME_EPS)
    logs = np.column_stack([np.log(t), np.log1p(-t)])
    exponents = np.stack([dishes.alpha - 1, dishes.beta - 1])
    return logs @ exponents - special.betaln(dishes.alpha, dishes.beta)


def log_size_pmf(dishes: Theta, q: Int[np.ndarray, " trades"]) -> Values:
    """Return log negbin(q − 1; r, τ), with a row for each trade and a column for each dish.

    The binomial coefficient is computed with the beta function, which stays exact when r is huge.
    """
    values, which = np.unique(q - 1, return_inverse=True)
    x, (r, tau) = values[:, None], (dishes.r, dishes.tau)
    positive = np.maximum(x, 1)
    log_binomial = np.where(x > 0, -np.log(positive) - special.betaln(r, positive), 0)
    return (log_binomial + x * np.log(tau) - (r + x) * np.log1p(tau))[which]


def log_trade_density(
    dishes: Theta, t: Float[np.ndarray, " trades"], q: Int[np.ndarray, " trades"] | None
) -> Float[np.ndarray, "trades dishes"]:
    """Return log f_k(t, q), the log density of each trade's time and size under each dish k."""
    return log_time_density(dishes, t) + (0 if q is None else log_size_pmf(dishes, q))


def log_base_density(dishes: Theta, prior: Prior, rates: Theta) -> Values:
    """Return the log density of each dish's parameters under the base measure H."""
    base = base_measure(prior, dishes.has_sizes)
    share = share_above_floor(dishes.alpha, dishes.beta, prior.min_sharpness)
    gammas = dishes._replace(alpha=dishes.alpha * share, beta=dishes.beta * share)
    terms = zip(gammas, base, rates, strict=False)
    logs = [_log_gamma_density(x, shape, rate) for x, (shape, _), rate in terms]
    return np.sum(logs, 0) + np.log(share)  # The last term is the floor's Jacobian.


def log_likelihood(parameters: Parameters, events: Events) -> Float[np.ndarray, " days"]:
    """Return each day's Poisson log likelihood, given that only the listed dishes serve trades."""
    days = zip(parameters.weights[-1], parameters.totals, events.times, events.sizes, strict=True)
    return np.array(
        [
            special.logsumexp(log_trade_density(parameters.dishes, t, q), 1, total * weights).sum()
            - total
            for weights, total, t, q in days
        ]
    )


def log_prior(parameters: Parameters, prior: Prior, tree: Tree) -> float:
    """Return the log prior density of the parameters.

    It combines the hierarchical Dirichlet process, at the listed dishes, with the gamma priors.
    """
    dishes, weights, concentrations, rates, totals = parameters
    weights = [np.column_stack([level, 1 - level.sum(1)]) for level in weights]
    (*root, root_rest), [gamma] = weights[0][0], concentrations[0]
    found = np.log(gamma / np.array(root)).sum() + (gamma - 1) * np.log(root_rest)
    for level, parent in enumerate(tree.parents, 1):
        shapes = concentrations[level][:, None] * weights[level - 1][parent]
        found += special.gammaln(concentrations[level]).sum()
        found += ((shapes - 1) * np.log(weights[level]) - special.gammaln(shapes)).sum()
    found += log_base_density(dishes, prior, rates).sum()
    hyperpriors = [
        (totals, prior.total),
        *zip(concentrations, concentration_priors(prior, len(weights)), strict=True),
        *zip(rates, (rate for _, rate in base_measure(prior, dishes.has_sizes)), strict=False),
    ]
    learnt = (_log_gamma_density(x, *pair) for x, pair in hyperpriors if isinstance(pair, tuple))
    return float(found + sum(map(np.sum, learnt)))


def log_density(parameters: Parameters, prior: Prior, events: Events, tree: Tree) -> float:
    """Return the log joint density of the parameters and the events."""
    return log_prior(parameters, prior, tree) + float(log_likelihood(parameters, events).sum())


def _log_gamma_density(x: Any, shape: float, rate: Any) -> Any:
    return shape * np.log(rate) + (shape - 1) * np.log(x) - rate * x - special.gammaln(shape)
