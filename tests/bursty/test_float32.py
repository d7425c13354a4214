"""With precision="float32" no device needs float64. `test_posterior.py` has its exactness."""

import jax
import numpy as np
import pytest
from bursty_support import EDGES, awkward_bars, bursty_fit, model_of, trades
from support import Lowered, assert_same_draws, has_64_bit_arrays, lower_instead

import jhpp
from jhpp._bursty.fitting import problem
from jhpp._bursty.setup import mode
from jhpp._bursty.setup.guesses import first_guess
from jhpp._inference import fit_mcmc
from jhpp._inference.chain import Chain


def programs(model, monkeypatch):
    """Those of the search for the mode, and of the epochs. Neither is compiled."""
    monkeypatch.setattr(mode, "tuned_jit", lower_instead)
    monkeypatch.setattr(problem, "tuned_jit", lower_instead)
    with pytest.raises(Lowered) as search:
        model.start()
    guess = first_guess(model.cells, model.tree.parents[-1], model.inputs.density).expansion
    found = mode.Mode(guess, np.zeros(0), 0.0)
    found = found._replace(position=np.zeros(model.inputs.whitening(found).size))
    monkeypatch.setattr("jhpp._bursty.fitting.model.find_mode", lambda *_: found)
    monkeypatch.setattr("jhpp._bursty.fitting.model.rounding_error", lambda *_: 0.0)
    start = model.start()
    with pytest.raises(Lowered) as epochs:
        Chain(model.problem(start), model.settings, 0, start.states[0]).advance(1)
    return str(search.value), str(epochs.value)


@pytest.mark.parametrize(
    ("make", "method", "precision"),
    [(trades, "mcmc", "float32"), (awkward_bars, "mode", "float32"), (trades, "mode", "float64")],
)
@pytest.mark.usefixtures("x64")
def test_only_float64_programs_have_64_bit_arrays(make, method, precision, monkeypatch):
    for text in programs(model_of(make(), method=method, precision=precision), monkeypatch):
        assert has_64_bit_arrays(text) == (precision == "float64")


@pytest.mark.parametrize(
    ("backend", "model", "expected"),
    [("cpu", "bursty", "float64"), ("tpu", "bursty", "float32"), ("gpu", "poisson", "float32")],
)
def test_the_backend_chooses(backend, model, expected, monkeypatch):
    def run(model, *more):
        raise SystemExit(model.settings.precision)

    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(fit_mcmc, "_run", run)
    with pytest.raises(SystemExit, match=expected):
        jhpp.fit(trades(per_day=20), model=model)


@pytest.mark.parametrize("model", ["poisson", "bursty"])
def test_an_unknown_precision_is_refused(model):
    with pytest.raises(jhpp.InputError, match="precision must be"):
        jhpp.fit(trades(), model=model, precision=32)


@pytest.mark.long
def test_too_much_data_is_refused():
    """Each day counts ten thousand times."""
    model = model_of(trades(), precision="float32")
    model.start()
    for density in model.inputs[:2]:
        density.rows.weight[:] *= 10_000
    with pytest.raises(jhpp.InputError, match=r'cannot be trusted.*precision="float64"'):
        model.start()


@pytest.mark.long
@pytest.mark.parametrize("method", ["mcmc", "mode"])
def test_it_is_saved_resumed_and_updated_in_float32(method, tmp_path):
    options = {"method": method, "precision": "float32"}
    short, long = (bursty_fit(trades(), draws=n, **options) for n in (10, 30))
    short.save(tmp_path / "fit.nc")
    again = jhpp.load(tmp_path / "fit.nc").resume(20)
    assert_same_draws(again._result.run.batch, long._result.run.batch)
    assert np.ptp(long.curve(EDGES[1:-1]), axis=1).all()
    updated = again.update(trades(1, days=1, first="2024-01-10"))
    assert len(updated.events) == len(again.events) + 3
    assert "float32" in str(updated)
    assert updated._result.run.states[0].position.dtype == np.float32


@pytest.mark.long
def test_three_devices_agree_with_one():
    options = {"warmup": 0, "draws": 6, "precision": "float32"}
    one, three = (bursty_fit(trades(), devices=n, **options).curve(EDGES) for n in (1, 3))
    np.testing.assert_allclose(three, one, atol=1e-3)
