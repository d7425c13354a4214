import subprocess
import sys

import jax
import numpy as np
import pytest
from support import assert_same_draws, three_days

import jhpp
from jhpp._poisson.posterior.draws import Draws


def quick(events=None, **options):
    return jhpp.fit(events or three_days(), **{"chains": 2, "warmup": 5, "draws": 10} | options)


def test_a_seed_reproduces_the_fit_whatever_the_other_chains():
    two, three, other = (
        quick(**o)._result.posterior.draws for o in ({}, {"chains": 3}, {"seed": 1})
    )
    assert_same_draws(*(quick()._result.run.batch for _ in range(2)))
    np.testing.assert_array_equal(two.log_likelihood, three.log_likelihood[:2])
    assert not np.array_equal(two.log_likelihood[0], two.log_likelihood[1])
    assert not np.array_equal(two.log_likelihood, other.log_likelihood)


def test_thinning_keeps_every_third_epoch():
    every, third = (quick(draws=30 // thin, thin=thin)._result.posterior.draws for thin in (1, 3))
    np.testing.assert_array_equal(every.concentrations[:, 2::3], third.concentrations)


def test_a_draw_holds_nothing_for_each_trade():
    few, many = (quick(three_days(trades=n))._result.posterior.draws for n in (3, 35))
    for name in set(Draws._fields) - {"dishes", "weights"}:
        assert getattr(few, name).shape == getattr(many, name).shape
    assert many.weights.shape == (2, 10, 4, many.n_dishes.max())


def test_results_are_numpy_and_jax_is_left_in_float32():
    assert type(quick().curve([0.5])) is np.ndarray
    assert jax.numpy.zeros(1).dtype == np.float32


def test_importing_changes_no_setting_and_starts_no_backend():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jhpp;"
        "assert all(jax.config.values[k] == v for k, v in before.items());"
        "assert not jax._src.xla_bridge._backends;"
        "assert not {'arviz', 'matplotlib'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be a whole number, 1 or more"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 1e3}, "draws must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"thin": True}, "thin must be"),
        ({"seed": None}, "seed must be"),
        ({"sampler": "nuts"}, "'accelerated' or 'collapsed' or 'paper'"),
        ({"component_step": "gibbs"}, "'slice' or 'hmc'"),
        ({"hierarchical": False}, "there are 3 days"),
        ({"prior": {"alpha": (1, 1)}}, "jhpp.Prior"),
        ({"events": "trades.csv"}, "read_trades"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jhpp.InputError, match=message):
        quick(**options)


@pytest.mark.filterwarnings("error")
def test_a_root_prior_with_no_root_is_not_ignored_silently():
    day = jhpp.Events.from_arrays([[0.1, 0.5]])
    with pytest.raises(UserWarning, match="Set gamma_day"):
        quick(day, prior=jhpp.Prior(gamma_root=3), hierarchical=False)


def test_progress_goes_to_standard_error_and_can_be_turned_off(capsys):
    quick(draws=300)
    out, err = capsys.readouterr()
    assert not out
    assert "610/610" in err.split("\r")[-1]
    quick(progress=False)
    assert capsys.readouterr() == ("", "")
