"""`jhpp.kernel`, used as a researcher would use any blackjax algorithm."""

import chex
import jax
import numpy as np
import pytest
from blackjax.base import SamplingAlgorithm
from support import CASES, assert_holds, case_events, case_prior, three_days, z_score

import jhpp

CASE = CASES[1]


@pytest.fixture(scope="module")
def algorithm():
    return jhpp.kernel(case_events(CASE), case_prior(CASE), capacity=32)


def run(algorithm, seed, chains, epochs):
    first, *keys = jax.random.split(jax.random.key(seed), (1 + epochs, chains))
    states = jax.vmap(algorithm.init)(first)
    step = jax.vmap(algorithm.step)
    return jax.lax.scan(lambda state, key: step(key, state), states, jax.numpy.stack(keys))


def test_chains_under_vmap_and_scan_have_the_exact_posterior(algorithm):

    def trial(seed, scale):
        states, info = run(algorithm, seed, 4, 1200 * scale)
        assert (states.epoch == 1200 * scale).all()
        assert not info.overflowed.any()
        assert np.isfinite(info.log_likelihood).all()
        return {"dishes": z_score(info.n_dishes[100:].T, CASE["exact"]["mean_dishes"])}

    assert isinstance(algorithm, SamplingAlgorithm)
    assert_holds(trial)


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_a_start_depends_only_on_its_key(algorithm, make_key):
    state, other = (algorithm.init(make_key(seed)) for seed in (0, 1))
    chex.assert_trees_all_equal(state, jax.jit(algorithm.init)(make_key(0)))
    chex.assert_trees_all_equal_shapes_and_dtypes(state, other)
    assert state.counts.shape == (3, 32)
    assert not np.array_equal(state.log_concentrations[1], other.log_concentrations[1])


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
@pytest.mark.usefixtures("x64")
def test_a_step_keeps_the_shapes_and_types_where_64_bits_are_on(sampler, precision):
    algorithm = jhpp.kernel(three_days(), sampler=sampler, precision=precision)
    keys = jax.random.split(jax.random.key(0), 2)
    states = jax.vmap(algorithm.init)(keys)
    assert states.dishes.dtype == precision
    lowered = jax.jit(jax.vmap(algorithm.step)).lower(keys, states)
    chex.assert_trees_all_equal_shapes_and_dtypes(states, lowered.out_info[0])


def test_a_step_is_pure_and_an_overflow_changes_nothing():
    algorithm = jhpp.kernel(three_days(), jhpp.Prior(gamma_root=3.0), capacity=6)
    state, outcomes = algorithm.init(jax.random.key(0)), set()
    for key in jax.random.split(jax.random.key(1), 60):
        after, info = algorithm.step(key, state)
        chex.assert_trees_all_equal((after, info), algorithm.step(key, state))
        assert after.epoch == (not info.overflowed)
        if info.overflowed:
            chex.assert_trees_all_equal(after, state)
        outcomes.add(bool(info.overflowed))
    assert True in outcomes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"capacity": 0}, "capacity"),
        ({"sampler": "nuts"}, "sampler"),
        ({"precision": "float16"}, "precision"),
        ({"precision": "float64"}, "jax_enable_x64"),
        ({"sampler": "paper", "table_capacity": 1}, "table_capacity"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(jhpp.InputError, match=cause):
        jhpp.kernel(three_days(), **options).init(jax.random.key(0))
