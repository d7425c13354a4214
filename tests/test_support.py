"""The rule for statistical tests, and the checks of shapes, can themselves fail."""

import jax
import numpy as np
import pytest
from scipy import signal, stats
from shapes import ShapeError
from support import PValue, assert_holds, assert_rejected, z_of_probability

from jhpp._poisson.kernels.gibbs.logits import pack
from jhpp._poisson.kernels.gibbs.weights import inherited
from jhpp._poisson.kernels.hmc.active_set import log_prob_broad
from jhpp._poisson.kernels.state import Measure
from jhpp._poisson.model.log_density import log_trade_density
from jhpp._poisson.model.theta import Theta


@pytest.mark.parametrize(
    ("good", "bad"),
    [(3.9, -4.1), (0.0, np.nan), (PValue(2e-4), PValue(5e-5)), (True, np.False_)],
)
def test_only_a_failure_that_repeats_counts(good, bad):
    def trial_of(*outcomes):
        results = dict(zip([(0, 1), (1, 4)], outcomes, strict=False))
        return lambda *run: {"x": results.get(run, outcomes[-1]), "other": 0.0}

    for lucky in (trial_of(good), trial_of(bad, good)):
        assert_holds(lucky)
        with pytest.raises(AssertionError, match="unnoticed"):
            assert_rejected(lucky)
    assert_rejected(trial_of(bad, bad), "x")
    with pytest.raises(AssertionError):
        assert_rejected(trial_of(bad, bad), "other")
    with pytest.raises(AssertionError):
        assert_holds(trial_of(bad, bad))


def test_two_different_accidents_are_no_failure():
    assert_holds(lambda seed, _: {"x": 5.0 * seed, "y": 5.0 * (1 - seed)})
    with pytest.raises(AssertionError, match="'x'"):
        assert_holds(lambda seed, _: {"x": 5.0, "y": 5.0 * (1 - seed)})


def test_a_control_runs_twice_unless_it_fails_by_far():
    assert assert_rejected(lambda seed, _: {"x": [9.0][seed]}, "x") == {"x": 9}
    with pytest.raises(AssertionError, match="unnoticed"):
        assert_rejected(lambda seed, _: {"x": [7.0, 0.0][seed]}, "x")


def test_a_rare_values_score_is_no_wider_than_a_normal_and_sees_a_fault():
    noise = np.random.default_rng(0).normal(size=(100, 2, 2600))
    chains = signal.lfilter([0.6], [1, -0.8], noise)[..., 100:]
    counts = np.digitize(chains, stats.norm.ppf([0.03, 0.3, 0.7]))
    assert 0.6 < np.std([z_of_probability(x, 0, 0.03) for x in counts]) < 1.1
    assert z_of_probability(counts[0], 0, 0.09) < -4
    assert -np.inf < z_of_probability(counts[0].clip(1), 0, 0.03) < -4


def test_a_wrong_shape_is_caught():
    dishes, t = Theta(*np.ones((4, 2))), np.full(3, 0.5)
    assert log_trade_density(dishes, t, np.ones(3, int)).shape == (3, 2)
    with pytest.raises(ShapeError, match="log_trade_density: q"):
        log_trade_density(dishes, t, np.ones(1, int))  # It would broadcast.
    with pytest.raises(ShapeError, match="log_prob_broad: limits"):
        jax.eval_shape(log_prob_broad, np.ones((4, 3)), np.ones(3))
    with pytest.raises(ShapeError, match="pack: keep"):
        jax.eval_shape(pack, np.ones((2, 3)))
    with pytest.raises(ShapeError, match=r"Measure\.rest"):
        inherited(Measure(np.ones((2, 3)), np.ones(3)), np.zeros(2, int), np.ones(2))


def test_a_condition_that_fails_must_then_hold_three_times():
    with pytest.raises(AssertionError):
        assert_holds(lambda seed, _: {"coin": seed not in (0, 3)})
