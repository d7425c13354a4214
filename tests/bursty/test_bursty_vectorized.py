"""Fits of the bursty model on the vectorized path."""

import numpy as np
from bursty_support import bursty_fit, model_of, trades
from programs import dynamic_loops, float_scatter_sums, program_of
from support import VECTORIZED, assert_same_draws

import jhpp
from jhpp._inference.chain import chains_of


def test_a_saved_fit_resumes_bit_for_bit_and_agrees_with_a_cpus(market_fit, tmp_path):
    whole = bursty_fit(trades(), draws=400, **VECTORIZED)
    bursty_fit(trades(), draws=130, **VECTORIZED).save(tmp_path / "fit.nc")
    resumed = jhpp.load(tmp_path / "fit.nc").resume(270, progress=False)
    assert_same_draws(resumed._result.run.batch, whole._result.run.batch)
    ours, usual = (fit.curve([0.2, 0.5, 0.8]) for fit in (whole, market_fit))
    assert (np.abs(ours.mean((0, 1)) - usual.mean((0, 1))) < 0.3 * usual.std((0, 1))).all()


def test_an_epoch_has_one_inner_loop_and_sums_floats_in_a_fixed_order():
    programs = {}
    for method in ("parallel", "vectorized"):
        model = model_of(trades(), chain_method=method, precision="float32")
        start = model.start()
        chains = chains_of(model.problem(start), model.settings, start.states, model.is_vectorized)
        programs[method] = program_of(chains[0])
    assert float_scatter_sums(programs["parallel"])
    assert not float_scatter_sums(programs["vectorized"])
    assert dynamic_loops(programs["vectorized"]) == 2
