"""Saving, resuming, updating and splitting a fit of batches."""

import pickle

import jax
import numpy as np
import pytest
from support import assert_same_draws, bars_frame, bursty_days, default_model_of

import jhpp
from jhpp._inference import checkpoint, storage
from jhpp._inference.chain import Chain
from jhpp._poisson.fitting import model

X = [0.2, 0.7]
SHORT = {"chains": 2, "warmup": 10, "draws": 12, "progress": False}


def batch_of(fit):
    return fit._result.run.batch


def test_the_sampler_takes_the_batches_as_any_other_events():
    """So the tests of exactness hold for batches too."""
    events = bursty_days(days=20)
    fit = jhpp.fit(events, **SHORT)
    same = jhpp.fit(fit._result.posterior.sampled_events, fit.prior, coarsen=1, **SHORT)
    assert_same_draws(batch_of(fit), batch_of(same))


def test_a_saved_or_pickled_fit_is_the_same_and_resumes_as_a_longer_run(tmp_path):
    fit = jhpp.fit(bursty_days(), **SHORT)
    fit.save(tmp_path / "fit.nc")
    longer = jhpp.fit(bursty_days(), **SHORT | {"draws": 17})
    for again in (jhpp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (again.coarsening, again.prior, str(again)) == (fit.coarsening, fit.prior, str(fit))
        np.testing.assert_array_equal(again.simulate(2).sizes[1], fit.simulate(2).sizes[1])
        resumed = again.resume(5, progress=False)
        assert_same_draws(batch_of(resumed), batch_of(longer))
        np.testing.assert_allclose(resumed.curve(X), longer.curve(X))
        np.testing.assert_allclose(resumed.curve(X)[:, :12], fit.curve(X))


def test_a_checkpoint_carries_on_and_refuses_another_k(tmp_path, monkeypatch):
    path, written = tmp_path / "run.nc", []
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.CheckpointFile, "is_due", lambda _: True)
        patch.setattr(storage, "write_whole", lambda _, content: written.append(bytes(content)))
        whole = jhpp.fit(bursty_days(), checkpoint=path, **SHORT)
    assert len(written) > 1
    path.write_bytes(written[0])
    with pytest.raises(jhpp.InputError, match="coarsen was auto, and is 4"):
        jhpp.fit(bursty_days(), coarsen=4, checkpoint=path, **SHORT)
    assert_same_draws(batch_of(jhpp.fit(bursty_days(), checkpoint=path, **SHORT)), batch_of(whole))


def test_an_update_keeps_k_and_its_chains_and_gives_a_new_stock_its_own(monkeypatch):
    events, other = bursty_days(days=14), bursty_days(1, days=3, mean_burst=30, names=["B"])
    old = jhpp.fit(events.select(slice(2)), **SHORT)
    assert default_model_of(events).coarsening.k[0] != old.coarsening["XYZ"]
    monkeypatch.delattr(model.PoissonModel, "start")
    new = old.update(jhpp.concat([events.select(slice(2, None)), other]), progress=False)
    assert new.coarsening["XYZ"] == old.coarsening["XYZ"] < new.coarsening["B"]
    assert (
        len(new._result.run.states[0].assignments) == new._result.posterior.coarsening.counts.sum()
    )


def test_an_update_turns_to_batches_once_the_bursts_show():
    first = bursty_days(days=1, bursts=3)
    old = jhpp.fit(first, **SHORT)
    new = old.update(bursty_days().select(slice(1, None)), progress=False)
    assert old.coarsening["XYZ"] == 1 < new.coarsening["XYZ"]
    assert old.prior.min_sharpness == 0 < new.prior.min_sharpness


def test_an_update_keeps_a_k_that_was_given():
    events = bursty_days(days=4)
    old = jhpp.fit(events.select(slice(3)), coarsen=9, **SHORT)
    assert old.update(events.select([3]), progress=False).coarsening == {"XYZ": 9}


def test_three_devices_equal_one():
    one, three = (jhpp.fit(bursty_days(days=5), devices=n, **SHORT) for n in (1, 3))
    assert_same_draws(batch_of(one), batch_of(three), 1e-7)


def test_unlike_stocks_share_one_kernel(monkeypatch):
    shapes, call = set(), Chain._call

    def spy(chain, stop):
        arrays = jax.tree.flatten((chain.state, chain.problem.target))
        shapes.add((arrays[1], *((x.shape, x.dtype) for x in arrays[0])))
        return call(chain, stop)

    monkeypatch.setattr(Chain, "_call", spy)
    for days, bursts, mean_burst in [(22, 300, 3), (5, 3000, 20), (2, 900, 10)]:
        jhpp.fit(bursty_days(days=days, bursts=bursts, mean_burst=mean_burst), **SHORT)
    assert len(shapes) == 1


@pytest.mark.parametrize("options", [{"sampler": "paper"}, {"precision": "float32"}])
def test_other_kernels_take_batches_too(options, batched_fit):
    fit = jhpp.fit(batched_fit.events, chains=1, warmup=300, draws=100, progress=False, **options)
    for of in ("trades", "volume"):
        found, expected = (x.curve(X, of=of) for x in (fit, batched_fit))
        assert (np.abs(found.mean((0, 1)) - expected.mean((0, 1))) < expected.std((0, 1))).all()


def test_bars_are_batched_by_the_same_rule():
    bars = jhpp.read_bars(bars_frame(days=20, symbols=["A"], noise=0.05))
    fit = jhpp.fit(bars, chains=2, warmup=200, draws=200, progress=False)
    assert fit.coarsening["A"] > 1
    assert len(fit.assignments(0)) == len(fit.events.times[0]) > 0
    done = np.array([day.volume.cumsum() / day.volume.sum() for day in bars.bars])[:, [5, 12, 19]]
    draws, error = fit.curve(np.array([6, 13, 20]) / 26), done.std(0, ddof=1) / 20**0.5
    assert (np.abs(draws.mean((0, 1)) - done.mean(0)) < 2.5 * error).all()
    assert (draws.std((0, 1)) > error / 2).all()
