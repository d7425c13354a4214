"""The glide keeps the posterior with no other step to mend a fault before it shows.

A Geweke chain that only glides would not do: it hardly ever reaches a dish that is too narrow to be
free, and it mixes too slowly to notice a missing term. Here each replicate starts from its own
exact draw of parameters and data, so the changes are independent, with mean 0.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from joint import DEEP, FLAT, PRIOR, draw_hyperparameters, observe, watched
from scipy import special, stats
from support import (
    COARSE,
    WITH_HMC,
    assert_hmc_moves_were_accepted,
    assert_holds,
    assert_rejected,
    chain_from,
    settings,
)

from jhpp._data.tree import Tree
from jhpp._inference.run_state import join
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.kernels.gibbs.components import ComponentInfo
from jhpp._poisson.kernels.gibbs.weights import draw_measure, inherited
from jhpp._poisson.kernels.hmc import logdensity, parents
from jhpp._poisson.kernels.state import Measure
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.simulate import draw_dishes
from jhpp._poisson.setup.capacity import default_capacity, with_capacity
from jhpp._poisson.setup.init import state_from_assignments

pytestmark = pytest.mark.long

ATOMS, REPLICATES, EPOCHS = 400, 3000, 48


def draw_with_weights(rng, groups, counts):
    """By breaking sticks, so that every node's weights are exact too."""
    tree = Tree.of(groups)
    concentrations, shapes, rates = draw_hyperparameters(rng, tree)
    kept = -rng.exponential(size=ATOMS) / concentrations[0]
    logs = [(np.cumsum(kept) - kept + np.log(-np.expm1(kept)))[None]]
    for gamma, parent in zip(concentrations[1:], tree.parents, strict=True):
        logs.append(log_dirichlet(rng, gamma[:, None] * np.exp(logs[-1])[parent]))
    atom = [rng.choice(ATOMS, n, p=np.exp(day)) for n, day in zip(counts, logs[-1], strict=True)]
    used, dish = np.unique(np.concatenate(atom), return_inverse=True)
    dishes = draw_dishes(rng, len(used), shapes, rates, 0.0)
    events, order = observe(rng, groups, counts, dishes[dish])
    state = state_from_assignments(
        rng, tree, counts, None, dish[order], dishes, concentrations, rates
    )
    weights = (Measure(w[:, used], special.logsumexp(np.delete(w, used, 1), 1)) for w in logs)
    return state._replace(weights=tuple(weights)), events


def what_glides_move(state, events):
    values = watched(state, events)
    values = {name: x for name, x in values.items() if not name.startswith(("γ", "tables"))}
    alpha, beta, r, tau = np.exp(state.dishes[state.assignments]).T
    values["sharpness"] = np.log(alpha + beta).mean()
    values["tail"] = np.log(r * tau / (1 + tau)).mean()
    for level, weights in enumerate(state.weights):
        shares = np.exp(weights.dishes[:, : state.n_dishes])
        values[f"ν{level} of the first trade"] = shares[0, state.assignments[0]]
        values[f"ν{level}²"] = (shares**2).sum(1).mean()
    return values


def hold_dishes(key, state, *_):
    return state, ComponentInfo(jnp.zeros(()), jnp.zeros(()), jnp.asarray(False))


def draw_only_the_days(key, state, model, _):
    """The days' weights given their parents', which stay where the glide left them."""
    above = [
        Measure(w.dishes, jnp.log((1 - jnp.exp(w.dishes).sum(1, where=state.live)).clip(1e-14)))
        for w in state.weights[:-1]
    ]
    prior = inherited(above[-1], model.parents[-1], state.log_concentrations[-1])
    shapes = prior._replace(dishes=jnp.logaddexp(prior.dishes, jnp.log(state.counts * 1.0)))
    return state._replace(weights=(*above, draw_measure(key, shapes, state.live[None])))


def scores_of_changes(monkeypatch, kernel, groups, seed, scale):
    """A number of columns that no other test has gives these patches a kernel of their own."""
    monkeypatch.setattr("jhpp._poisson.samplers.base.draw_components", hold_dishes)
    monkeypatch.setattr("jhpp._poisson.samplers.base.refresh_tree", draw_only_the_days)
    plan = WITH_HMC._replace(resolution=COARSE._replace(times=COARSE.times + kernel, free=2))
    rng, counts = np.random.default_rng(seed), np.resize([4, 2, 1], len(groups))
    capacity, changes, kept = default_capacity(counts.sum(), PRIOR, "accelerated"), [], []
    for replicate in range(REPLICATES * scale):
        state, events = draw_with_weights(rng, groups, counts)
        state.tuning.log_step_size_avg[adaptation.MARGINAL_HMC] = np.log(0.9)
        chosen = settings(sampler="accelerated", seed=10**6 * seed + replicate, thin=EPOCHS)
        chain = chain_from(with_capacity(state, capacity), events, PRIOR, chosen, plan)
        before = what_glides_move(state, events)
        after = what_glides_move(chain.run_to(EPOCHS).fetch_state(), events)
        changes.append([after[name] - before[name] for name in before])
        kept.append(chain.take_batch())
    scores = np.mean(changes, 0) / stats.sem(changes)
    return dict(zip(before, scores, strict=True)), join(kept, 1)


@pytest.mark.parametrize("groups", [FLAT, DEEP], ids=["flat", "tree"])
def test_the_glide_alone_keeps_the_posterior(monkeypatch, groups):
    def trial(seed, scale):
        scores, draws = scores_of_changes(monkeypatch, 1, groups, seed, scale)
        assert_hmc_moves_were_accepted(draws)
        return scores

    assert_holds(trial)


@pytest.mark.parametrize(
    ("kernel", "module", "term"),
    [
        (2, logdensity, "log_prob_broad"),
        (3, logdensity, "log_prob_ranked"),
        (4, parents, "gammaln_from_log"),
    ],
    ids=["breadth", "rank", "parents"],
)
def test_a_glide_that_lacks_a_term_is_noticed(monkeypatch, kernel, module, term):
    monkeypatch.setattr(module, term, lambda *_: 0.0)
    assert_rejected(lambda *run: scores_of_changes(monkeypatch, kernel, FLAT, *run)[0])
