import datetime

import h5py
import numpy as np
import pytest
import xarray as xr
from support import SMALL, assert_same_draws, three_days

import jhpp
from jhpp._posterior.export import import_arviz


def test_the_export_has_named_dimensions(small_fit):
    data = small_fit.to_arviz()
    assert data.posterior["n_dishes"].dims == ("chain", "draw")
    assert (
        data.posterior["n_tables"].dims
        == data.log_likelihood["trades"].dims
        == ("chain", "draw", "day")
    )
    assert 0 < data.sample_stats["share_moved"].mean() < 1
    assert (data.sample_stats["n_slots"] >= data.posterior["n_dishes"]).all()
    summary = import_arviz().summary(data, var_names=["trade_curve", "n_dishes", "gamma_day"])
    assert len(summary) == 9
    assert summary["r_hat"].astype(float).max() < 1.1


def test_changing_the_export_leaves_the_fit_alone(small_fit):
    small_fit.to_arviz().posterior["n_dishes"].values[:] = 0
    assert small_fit.to_arviz().posterior["n_dishes"].all()


def test_a_saved_fit_is_whole_and_opens_in_arviz(tree_fit, tmp_path):
    tree_fit.save(tmp_path / "fit.nc")
    loaded = jhpp.load(tmp_path / "fit.nc")
    assert_same_draws(loaded._result.run.batch, tree_fit._result.run.batch)
    assert loaded.prior == tree_fit.prior
    assert str(loaded) == str(tree_fit)
    opened = import_arviz().from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        opened.posterior["n_tables"], tree_fit._result.posterior.draws.n_tables
    )
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_fifty_saved_loaded_and_fifty_more_is_a_hundred(sampler, tmp_path):
    step = "slice" if sampler == "accelerated" else "hmc"  # each has step sizes to save
    options = {"chains": 2, "warmup": 7, "thin": 2, "sampler": sampler, "component_step": step}
    jhpp.fit(three_days(), SMALL, draws=50, **options).save(tmp_path / "half.nc")
    half = jhpp.load(tmp_path / "half.nc")
    whole = jhpp.fit(three_days(), SMALL, draws=100, **options)
    for _ in range(2):  # resuming leaves `half` as it was
        assert_same_draws(half.resume(50)._result.run.batch, whole._result.run.batch)


@pytest.mark.parametrize("symbol", ["NA", "0700", "BRK/B", "=1+1", "<b>", "é\0"])
def test_the_events_come_back_as_they_were(symbol, tmp_path):
    events = jhpp.Events(
        times=[[0.5, 1.0], [], [0.0]],
        sizes=[[1, 2**53], [], [7]],
        groups=[("x", symbol)] * 3,
        dates=[datetime.date(2024, 1, 2), None, "2024-01-04"],
        left_out={"odd lot": 3},
        session=[("09:00", "12:00"), ("13:00", "17:30")],
        sessions=[None, ("09:00", "12:00"), None],
        calendar="XPAR",
        kind="events",
        timezone="Europe/Paris",
        lot=10,
    )
    jhpp.fit(events, chains=1, warmup=0, draws=1).save(tmp_path / "fit.nc")
    loaded = jhpp.load(tmp_path / "fit.nc").events
    np.testing.assert_equal(loaded.__getstate__(), events.__getstate__())


def test_a_fit_with_no_trades_is_saved(tmp_path):
    fit = jhpp.fit(jhpp.Events.from_arrays([[]] * 3, [[]] * 3), chains=2, warmup=0, draws=9)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        jhpp.load(tmp_path / "fit.nc").resume(1).curve([0.3])[:, :9], fit.curve([0.3])
    )


def test_files_that_are_not_fits_are_refused(small_fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(jhpp.InputError, match="not a file"):
        jhpp.load(path)
    small_fit.save(path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["jhpp_format_version"] = 99
    with pytest.raises(jhpp.InputError, match=r"version 99.*Upgrade"):
        jhpp.load(path)
    for damaged in (b"", b"symbol,size\n", whole[: len(whole) // 2]):
        path.write_bytes(damaged)
        with pytest.raises(jhpp.InputError, match="damaged"):
            jhpp.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(jhpp.InputError, match="not a saved fit"):
        jhpp.load(path)


def test_a_changed_byte_is_noticed(small_fit, tmp_path):
    path = tmp_path / "fit.nc"
    small_fit.save(path)
    content = bytearray(path.read_bytes())
    content[content.index(small_fit.events.times[0].tobytes()) + 3] ^= 1
    path.write_bytes(content)
    with pytest.raises(jhpp.InputError, match="damaged"):
        jhpp.load(path)


@pytest.mark.parametrize(
    ("name", "value"), [("time", 1.5), ("time", np.nan), ("time", 1.0), ("size", 0), ("count", 0)]
)
def test_edited_events_are_refused(small_fit, name, value, tmp_path):
    """An editor keeps the checksums right. A first time of 1 is out of order."""
    small_fit.save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file["events"][name][0] = value
    with pytest.raises(jhpp.InputError, match="damaged"):
        jhpp.load(path)


def test_loaded_events_are_read_only(bars_fit, tmp_path):
    bars_fit.save(tmp_path / "fit.nc")
    loaded = jhpp.load(tmp_path / "fit.nc").events
    np.testing.assert_equal(loaded.__getstate__(), bars_fit.events.__getstate__())
    assert not any(x.flags.writeable for x in (loaded.times[1], *loaded.bars[1], loaded.auctions))


def test_a_failed_save_leaves_the_old_file(small_fit, tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "fit.nc").write_text("old")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, usual[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot write .*fit\.nc.*unchanged\. Free"):
            small_fit.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(jhpp.InputError, match="folder that exists"):
        small_fit.save(tmp_path / "missing" / "fit.nc")
