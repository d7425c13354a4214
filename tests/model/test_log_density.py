"""The plain log density, against one that is put together from SciPy's distributions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import market

import jhpp
from jhpp._data.tree import Tree
from jhpp._poisson.model import log_density as model
from jhpp._poisson.model.theta import Theta

PRIOR = jhpp.Prior(
    alpha=(3, (8, 7)),
    beta=(2, 0.5),
    r=(1.5, 2),
    tau=(2, (4, 5)),
    gamma_day=(4, 1.5),
    total=(3, 0.2),
)


def gamma(x, shape, rate):
    return stats.gamma.logpdf(x, shape, scale=1 / rate).sum()


def some_parameters(tree, columns=4, dishes=3):
    rng = np.random.default_rng(0)
    return model.Parameters(
        Theta(*rng.gamma(3, 1, (columns, dishes))),
        [rng.dirichlet(np.ones(dishes + 1), width)[:, :-1] for width in tree.widths],
        [rng.gamma(3, 1, width) for width in tree.widths],
        Theta(*[0.9, 0.5, 2.0, 1.3][:columns]),
        rng.gamma(20, 1, tree.widths[-1]),
    )


def scipys_likelihood(parameters, events):
    alpha, beta, r, tau = parameters.dishes
    for day, (t, q) in enumerate(zip(events.times, events.sizes, strict=True)):
        densities, total = stats.beta.pdf(t[:, None], alpha, beta), parameters.totals[day]
        if q is not None:
            densities *= stats.nbinom.pmf(q[:, None] - 1, r, 1 / (1 + tau))
        orders = np.log(np.arange(1, len(t) + 1)).sum()
        of_count = stats.poisson.logpmf(len(t), total) + orders
        yield of_count + np.log(densities @ parameters.weights[-1][day]).sum()


def scipys_prior(parameters, prior, tree):
    """The root's part comes from breaking a stick, which lists dishes in a size-biased order.

    Dividing by the chance of that order leaves the density of the dishes as a set.
    """
    dishes, weights, concentrations, rates, totals = parameters
    root = weights[0][0]
    left = 1 - root.cumsum() + root
    found = (stats.beta.logpdf(root / left, 1, concentrations[0][0]) - np.log(left)).sum()
    found -= np.log(root / left).sum()
    whole = [np.column_stack([level, 1 - level.sum(1)]) for level in weights]
    for level, parents in enumerate(tree.parents, 1):
        for node, parent in enumerate(parents):
            shapes = concentrations[level][node] * whole[level - 1][parent]
            found += stats.dirichlet.logpdf(whole[level][node], shapes)
    found += gamma(dishes.alpha, 3, rates.alpha) + gamma(rates.alpha, 8, 7)
    found += gamma(dishes.beta, 2, 0.5) + gamma(totals, 3, 0.2)
    if dishes.has_sizes:
        found += gamma(dishes.r, 1.5, 2) + gamma(dishes.tau, 2, rates.tau) + gamma(rates.tau, 4, 5)
    found += gamma(concentrations[-1], 4, 1.5)
    found += sum(gamma(level, *prior.gamma_group) for level in concentrations[1:-1])
    if tree.parents and isinstance(prior.gamma_root, tuple):
        found += gamma(concentrations[0], *prior.gamma_root)
    return found


@pytest.mark.parametrize("prior", [PRIOR, replace(PRIOR, gamma_root=2.0)], ids=["learnt", "fixed"])
@pytest.mark.parametrize(
    ("events", "hierarchical"),
    [
        (market(), True),
        (jhpp.Events.from_arrays(market().times), True),
        (market().select([0]), False),
    ],
    ids=["tree", "no sizes", "plain"],
)
def test_the_log_density_is_scipys(events, hierarchical, prior):
    tree = Tree.of(events.groups, hierarchical)
    parameters = some_parameters(tree, 4 if events.has_sizes else 2)
    by_day = list(scipys_likelihood(parameters, events))
    of_prior = scipys_prior(parameters, prior, tree)
    np.testing.assert_allclose(model.log_likelihood(parameters, events), by_day, rtol=1e-12)
    assert model.log_prior(parameters, prior, tree) == pytest.approx(of_prior, rel=1e-12)
    whole = model.log_density(parameters, prior, events, tree)
    assert whole == pytest.approx(of_prior + sum(by_day), rel=1e-12)


def test_it_is_finite_at_the_open_and_the_close_and_poisson_when_r_is_huge():
    dishes = Theta(*np.array([[0.5], [2], [1e17], [4e-17]]))
    assert np.isfinite(model.log_time_density(dishes, np.array([0.0, 1.0]))).all()
    q = np.array([1, 2, 40])
    np.testing.assert_allclose(model.log_size_pmf(dishes, q)[:, 0], stats.poisson.logpmf(q - 1, 4))
