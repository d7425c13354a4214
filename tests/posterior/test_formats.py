"""The files of every released format keep opening, whole."""

import json
import shutil
from pathlib import Path

import chex
import numpy as np
import pytest
import xarray as xr
from support import bursty_days, bursty_facts_of, coarsened_facts_of, facts_of, odd_lots_frame

import jhpp
from jhpp._inference import storage

SAVED = Path(__file__).parents[1] / "saved"
CHECKPOINTED = {"chains": 1, "warmup": 2, "draws": 40, "sampler": "paper", "component_step": "hmc"}

every_version = pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))


@every_version
@pytest.mark.parametrize("name", ["fit.nc", "many_days.nc", "checkpoint.nc"])
def test_it_opens_with_the_same_values_and_resumes(version, name):
    folder = SAVED / f"format_{version}"
    fit, expected = jhpp.load(folder / name), json.loads((folder / "facts.json").read_text())[name]
    for fact, value in facts_of(fit).items():
        close = expected[fact] if isinstance(value, str) else pytest.approx(expected[fact], 1e-9)
        assert value == close, fact
    before = fit.curve([0.5])
    resumed = fit.resume(2, progress=False)
    np.testing.assert_allclose(resumed.curve([0.5])[:, :-2], before)
    assert ("diverging" in resumed.to_arviz().sample_stats) == (version > 1)


@every_version
def test_the_checkpoint_carries_on(version, tmp_path):
    path = shutil.copy(SAVED / f"format_{version}" / "checkpoint.nc", tmp_path)
    part = jhpp.load(path)
    done = jhpp.fit(part.events, part.prior, **CHECKPOINTED, checkpoint=path).curve([0.5])
    before = part.curve([0.5])
    assert before.shape[1] < done.shape[1] == 40
    np.testing.assert_allclose(done[:, : before.shape[1]], before)
    np.testing.assert_array_equal(jhpp.load(path).curve([0.5]), done)


@every_version
def test_a_fit_of_bars_keeps_them(version):
    folder = SAVED / f"format_{version}" / "bars"
    events = jhpp.load(folder / "fit.nc").events
    assert (events.kind, events.calendar, events.lot) == ("bars", "XNYS", 100)
    bars = [np.concatenate(day) for day in events.bars]
    np.testing.assert_array_equal(bars, np.load(folder / "bars.npy"))


@pytest.mark.parametrize("version", range(2, storage.FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["mcmc.nc", "mode.nc"])
def test_a_bursty_fit_opens_with_the_same_values_and_names_and_resumes(version, name, tmp_path):
    folder = SAVED / f"format_{version}" / "bursty"
    fit, expected = jhpp.load(folder / name), json.loads((folder / "facts.json").read_text())[name]
    assert bursty_facts_of(fit) == pytest.approx(expected, 1e-9)
    fit.save(tmp_path / name)
    assert names_in(tmp_path / name) == in_4(names_in(folder / name) | new_in_3("jhpp_settings"))
    before, after = fit.curve([0.5]), fit.resume(200, progress=False).curve([0.5])
    np.testing.assert_allclose(after[:, :-200], before)
    assert after[:, -200:].mean() == pytest.approx(before.mean(), abs=1.5 * before.std())
    assert after[:, -200:].std() > before.std() / 3


def new_in_3(attribute):
    """The settings that version 3 added."""
    return {(attribute, "coarsen"), (attribute, "chain_method")}


def in_4(names):
    """Version 4 adds a setting, and saves each grid of bars once."""
    names = names | {(x[0], "lot_divisor") for x in names if x[1] == "chains"}
    if (ends := ("/events", "bar_end", ("bar",), "f")) in names:
        grids = ("/events", "bar_end", ("edge",), "f"), ("/events", "bar_grid", ("day",), "i")
        return (names - {ends}).union(grids)
    return names


def names_in(path):
    """Every variable with its dimensions and type, every attribute, and the keys of the JSON."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        names = {(node.path, name) for node in tree.subtree for name in node.attrs}
        for node in tree.subtree:
            names |= {(node.path, name, x.dims, x.dtype.kind) for name, x in node.variables.items()}
        for name in ("jhpp_prior", "jhpp_settings", "jhpp_request"):
            names |= {(name, key) for key in json.loads(tree.attrs[name]) or ()}
    return names


NEW_SETTINGS = ("model", "method", "precision", "shapes")
ADDED_IN_VERSION_2 = {("jhpp_settings", name) for name in NEW_SETTINGS}
DIVERGING = {("/sample_stats", "diverging", ("chain", "draw"), "b")}
ADDED_IN_VERSION_3 = {
    *new_in_3("jhpp_settings"),
    ("jhpp_prior", "min_sharpness"),
    ("/log_likelihood", "count", ("chain", "draw", "day"), "f"),
}


@pytest.mark.parametrize("name", ["fit.nc", "many_days.nc", "bars/fit.nc"])
def test_a_fit_is_saved_under_the_released_names(name, tmp_path):
    first, second = (names_in(SAVED / f"format_{version}" / name) for version in (1, 2))
    if name.startswith("bars"):  # Their curves are also under the name of what they measure.
        curves = (x for x in first if x[1].endswith("trade_curve"))
        first |= {(path, own.replace("trade", "volume"), *rest) for path, own, *rest in curves}
    assert second == first | ADDED_IN_VERSION_2 | DIVERGING
    for version, expected in [(1, first | ADDED_IN_VERSION_2), (2, second)]:
        jhpp.load(SAVED / f"format_{version}" / name).save(tmp_path / "again.nc")
        assert names_in(tmp_path / "again.nc") == in_4(expected | ADDED_IN_VERSION_3)


def test_a_checkpoint_is_saved_under_the_released_names(tmp_path):
    old, path = SAVED / "format_1" / "checkpoint.nc", tmp_path / "run.nc"
    part = jhpp.load(old)
    jhpp.fit(part.events, part.prior, **CHECKPOINTED, checkpoint=path)
    added = ADDED_IN_VERSION_2 | DIVERGING | {("jhpp_request", x) for x in NEW_SETTINGS}
    second, third = (names_in(SAVED / f"format_{x}" / "checkpoint.nc") for x in (2, 3))
    assert second == names_in(old) | added
    assert third == second | ADDED_IN_VERSION_3 | new_in_3("jhpp_request")
    assert names_in(path) == in_4(third) == names_in(SAVED / "format_4" / "checkpoint.nc")


@pytest.mark.parametrize("name", ["batches.nc", "blocks.nc"])
def test_a_coarsened_fit_opens_with_the_same_values_names_and_events(name, tmp_path):
    """The sampler's events are not saved, so they must come out the same from the trades."""
    folder = SAVED / "format_3" / "coarsened"
    fit, expected = jhpp.load(folder / name), json.loads((folder / "facts.json").read_text())[name]
    assert coarsened_facts_of(fit) == pytest.approx(expected, 1e-9)
    fit.save(tmp_path / name)
    assert names_in(tmp_path / name) == in_4(names_in(folder / name))
    np.testing.assert_allclose(fit.resume(2, progress=False).curve([0.5])[:, :-2], fit.curve([0.5]))


def test_a_format_2_fit_of_bursts_resumes_trade_by_trade_and_its_update_takes_batches():
    path = SAVED / "format_2" / "bursts" / "fit.nc"
    old, expected = jhpp.load(path), xr.open_dataset(path, group="posterior", engine="h5netcdf")
    with expected:
        np.testing.assert_allclose(old.curve(expected["time"].values), expected["volume_curve"])
    resumed = old.resume(2, progress=False)
    assert resumed.coarsening == {"XYZ": 1}
    assert len(resumed._result.run.states[0].assignments) == sum(map(len, old.events.times))
    np.testing.assert_allclose(resumed.curve([0.5])[:, :-2], old.curve([0.5]))
    assert "format 1 or 2" in " ".join(str(resumed).split())
    later = bursty_days(1, days=4, bursts=40, mean_burst=6).select([3])
    updated = old.update(later, warmup=2, draws=2, progress=False)
    assert updated.coarsening["XYZ"] > 1
    assert updated.prior.min_sharpness > 0


@pytest.mark.parametrize("name", ["fit.nc", "forecaster.nc"])
def test_fractions_of_a_lot_and_prices_are_kept(name):
    saved, read = jhpp.load(SAVED / "format_4" / "lots" / name), jhpp.read_trades(odd_lots_frame())
    fields = ("sizes", "prices", "outside")
    chex.assert_trees_all_equal(*([getattr(x, y) for y in fields] for x in (saved.events, read)))
    assert saved.events.shares_left_out == read.shares_left_out != {}
    np.testing.assert_allclose(saved.forecast().volume, jhpp.Forecaster(read).forecast().volume)


def test_a_fit_of_odd_lots_resumes_and_gives_the_users_lots():
    fit = jhpp.load(SAVED / "format_4" / "lots" / "fit.nc")
    longer = fit.resume(200, progress=False)
    np.testing.assert_allclose(longer.curve([0.5])[:, :8], fit.curve([0.5]))
    totals = longer.intensity((np.arange(500) + 0.5) / 500, day=0).mean(-1)
    assert np.median(totals) == pytest.approx(fit.events.sizes[0].sum(), rel=0.5)
    assert np.median(np.concatenate(longer.simulate().sizes)) < 1
