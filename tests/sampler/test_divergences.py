"""A trajectory that blows up is rejected, and is marked in ArviZ's `diverging`."""

from dataclasses import replace

import numpy as np
import pytest
from support import SMALL, WITH_HMC, fit_of, three_days

import jhpp
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.setup import inputs

OPTIONS = {"chains": 2, "warmup": 50, "draws": 40, "progress": False}


def statistics_of(fit):
    return {name: x.values for name, x in fit.to_arviz().sample_stats.items()}


def test_slice_steps_never_diverge(stock_fit):
    diverging = statistics_of(stock_fit)["diverging"]
    assert (diverging.dtype, diverging.shape, diverging.any()) == (bool, (2, 200), False)


@pytest.mark.long
def test_a_component_step_that_is_too_long(tmp_path):
    run = jhpp.fit(three_days(), SMALL, component_step="hmc", **OPTIONS)._result.run
    tuning = run.states[0].tuning
    steps = np.array(tuning.log_step_size_avg)
    steps[adaptation.COMPONENTS] = np.log(100)
    spoilt = run.states[0]._replace(tuning=tuning._replace(log_step_size_avg=steps))
    fit_of(replace(run, states=(spoilt, run.states[1]))).resume(40).save(tmp_path / "fit.nc")
    diverging = statistics_of(jhpp.load(tmp_path / "fit.nc"))["diverging"]
    assert diverging[0, 40:].mean() > 0.9
    assert max(diverging[0, :40].mean(), diverging[1].mean()) < 0.5


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["accelerated"], indirect=True)
def test_a_marginal_hmc_step_that_is_too_long(sampler, monkeypatch):
    """Most epochs of this toy have no active dish, and their empty move is accepted."""
    options = OPTIONS | {"sampler": sampler, "draws": 200}
    usual = statistics_of(jhpp.fit(three_days(), SMALL, **options))
    monkeypatch.setattr(inputs, "default_plan", lambda *_: WITH_HMC._replace(min_step=100.0))
    fit = jhpp.fit(three_days(), SMALL, **options)
    found = statistics_of(fit)
    assert usual["diverging"].mean() < 0.05 < found["diverging"].mean()
    assert not found["glide_acceptance"][found["diverging"]].any()
    assert np.isfinite(fit.curve([0.5])).all()
