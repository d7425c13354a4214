"""Geweke's joint-distribution test, and simulation-based calibration.

Both compare a chain with forward draws from the model, which share no code with the sampler.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from joint import DEEP, FLAT, PRIOR, draw_joint, observe, served, watched
from scipy import stats
from support import (
    KERNELS,
    VECTORIZED,
    WITH_HMC,
    assert_hmc_moves_were_accepted,
    assert_holds,
    assert_rejected,
    chain_from,
    one_chain,
    settings,
    state_of,
    z_score,
)

from jhpp._inference.run_state import join
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.setup.capacity import default_capacity, with_capacity
from jhpp._poisson.setup.plan import SamplerPlan

NEVER_KEEP = 10**9
every_step = pytest.mark.parametrize("step", ["slice", "hmc"])


def geweke_scores(sampler, step, groups, epochs, seed, scale, believed=PRIOR, floor=0.0, **options):
    """Alternate an epoch with new data. The chain must keep the model's joint distribution."""
    rng, counts = np.random.default_rng(seed), np.resize([4, 2, 1], len(groups))
    epochs *= scale
    exact = [watched(*draw_joint(rng, groups, counts, True, floor)) for _ in range(epochs)]
    chosen = settings(sampler=sampler, component_step=step, seed=seed, **options)
    plan, kept = WITH_HMC if sampler == "accelerated" else SamplerPlan(clusters=0), []
    state, events = draw_joint(rng, groups, counts, sampler == "paper", floor)
    state, visited = with_capacity(state, default_capacity(counts.sum(), PRIOR, sampler)), []
    if plan is WITH_HMC:  # Steps so long that a wrong test of acceptance would matter.
        state.tuning.log_step_size_avg[adaptation.MARGINAL_HMC] = np.log(0.9)
    for epoch in range(epochs + 100):
        chain = chain_from(state, events, believed, chosen, plan)
        state = state_of(chain.run_to(epoch + 1))
        kept.append(chain.take_batch())
        visited.append(watched(state, events))
        events, order = observe(rng, groups, counts, np.exp(state.dishes[served(state, counts)]))
        state = state._replace(assignments=state.assignments[order])
    if plan is WITH_HMC:
        assert_hmc_moves_were_accepted(join(kept, 1))
    scores = {}
    for name in exact[0]:
        truth = [values[name] for values in exact]
        draws = [[values[name] for values in visited[100:]]]
        scores[name] = z_score(draws, np.mean(truth), stats.sem(truth))
    return scores


@pytest.mark.parametrize(
    ("sampler", "step"),
    [KERNELS[1], *(pytest.param(*x, marks=pytest.mark.long) for x in KERNELS[::2])],
)
def test_geweke(sampler, step):
    assert_holds(partial(geweke_scores, sampler, step, FLAT, 3000))


@pytest.mark.parametrize(
    ("sampler", "step"),
    [KERNELS[1], ("collapsed", "hmc"), pytest.param("paper", "slice", marks=pytest.mark.long)],
)
def test_geweke_with_a_floor_on_the_sharpness(sampler, step):
    believed = replace(PRIOR, min_sharpness=9.0)
    assert_holds(partial(geweke_scores, sampler, step, FLAT, 2000, believed=believed, floor=9.0))


def test_geweke_notices_a_wrong_floor():
    believed = replace(PRIOR, min_sharpness=6.0)
    trial = partial(geweke_scores, "collapsed", "slice", FLAT, 1000, believed=believed, floor=9.0)
    assert_rejected(trial, "alpha × rate")


@pytest.mark.long
def test_geweke_notices_wrong_conditionals():
    wrong = replace(PRIOR, r=(4, (8, 4)), gamma_day=(4, 2.0))
    trial = partial(geweke_scores, "collapsed", "slice", FLAT, 1500, believed=wrong)
    assert_rejected(trial, "r × rate", "γ1")


@pytest.mark.long
@pytest.mark.parametrize("groups", [FLAT, DEEP], ids=["flat", "tree"])
@every_step
def test_geweke_at_length(sampler, step, groups):
    assert_holds(partial(geweke_scores, sampler, step, groups, 8_000))


@pytest.mark.long
def test_geweke_in_float32(sampler):
    assert_holds(partial(geweke_scores, sampler, "slice", DEEP, 8_000, precision="float32"))


def ranks_are_uniform(sampler, step, precision, seed, scale, believed=PRIOR, **more):
    """The truth's rank among a fit's draws is uniform. Each fit has its real start and warm-up."""
    rng, counts, draws, gap, ranks = np.random.default_rng(seed), np.array([10, 6, 4]), 9, 40, []
    for own in range(1000 * seed, 1000 * seed + 150 * scale):
        state, events = draw_joint(rng, FLAT, counts, True)
        truth = watched(state, events)
        options = {"sampler": sampler, "component_step": step, "seed": own, "thin": NEVER_KEEP}
        chain = one_chain(events, believed, warmup=150, precision=precision, **options | more)
        states = [state_of(chain.run_to(150 + gap * (i + 1))) for i in range(draws)]
        values = np.array(
            [list(row.values()) for row in [truth, *(watched(s, events) for s in states)]]
        )
        values += rng.uniform(0, 1e-9, values.shape)  # breaks the ties of counts
        ranks.append((values[1:] < values[0]).sum(0))
    chances = {
        name: stats.chisquare(np.bincount(column, minlength=draws + 1)).pvalue
        for name, column in zip(truth, np.transpose(ranks), strict=True)
    }
    return {name: p >= 0.005 / len(chances) for name, p in chances.items()}


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "precision"), [("slice", "float64"), ("hmc", "float64"), ("slice", "float32")]
)
def test_simulation_based_calibration(sampler, step, precision):
    assert_holds(partial(ranks_are_uniform, sampler, step, precision))


class TestTheVectorizedPathInFloat32:
    WRONG = replace(PRIOR, r=(4, (8, 4)), gamma_day=(4, 2.0))

    def test_geweke(self):
        assert_holds(partial(geweke_scores, "collapsed", "slice", FLAT, 2000, **VECTORIZED))

    def test_geweke_notices_wrong_conditionals(self):
        given = "collapsed", "slice", FLAT, 1500
        trial = partial(geweke_scores, *given, believed=self.WRONG, **VECTORIZED)
        assert_rejected(trial, "r × rate", "γ1")

    @pytest.mark.long
    @every_step
    def test_geweke_on_a_tree(self, sampler, step):
        assert_holds(partial(geweke_scores, sampler, step, DEEP, 4_000, **VECTORIZED))

    @pytest.mark.long
    def test_calibration(self, sampler):
        method = VECTORIZED["chain_method"]
        assert_holds(partial(ranks_are_uniform, sampler, "slice", "float32", chain_method=method))

    @pytest.mark.long
    def test_calibration_notices_a_wrong_prior(self):
        wrong, method = replace(PRIOR, gamma_day=(4, 6.0)), VECTORIZED["chain_method"]
        ranks = ranks_are_uniform("collapsed", "slice", "float32", 0, 1, wrong, chain_method=method)
        assert not ranks["γ1"]
