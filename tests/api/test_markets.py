"""Sectors and stocks, many days, and fits that are too large."""

import csv

import numpy as np
import pandas as pd
import pytest
from support import (
    SMALL,
    assert_holds,
    assert_same_draws,
    three_days,
    trades_of,
    z_score,
)

import jhpp
from jhpp._inference import memory
from jhpp._poisson.fitting import lengths, thinning
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import tile_trades
from jhpp._posterior import diagnostics
from jhpp.run._curves import write_curves

X = [0.25, 0.5]


def test_every_group_has_a_curve_and_a_concentration(tree_fit):
    posterior = tree_fit.to_arviz().posterior
    names = ["tech", "food", "tech/A", "tech/B", "food/C"]
    assert posterior["group"].values.tolist() == names
    for name in names:
        exported = posterior["group_volume_curve"].sel(group=name, time=X)
        np.testing.assert_allclose(exported, tree_fit.curve(X, group=tuple(name.split("/"))))
        assert f"group {name}: trades by t = 0.5" in tree_fit._result.diagnostics.index
    assert tree_fit.to_arviz().measures["concentration"].shape[-1] == 1 + 5 + 4


def test_a_stock_with_no_history_gets_its_sectors_curve(tree_fit):
    for method in (tree_fit.curve, tree_fit.intensity):
        np.testing.assert_array_equal(method(X, group=("food", "NEW")), method(X, group="food"))
    for group, message in [
        ("NEW", r"name its sector too, as in \('tech', 'NEW'\)"),
        (("food", "A"), r"Give one of \('tech', 'A'\)\.$"),
        (("toys", "NEW"), "not in this fit"),
        (3, "not text"),
    ]:
        with pytest.raises(jhpp.InputError, match=message):
            tree_fit.curve(X, group=group)
    with pytest.raises(jhpp.InputError, match="stock that was fitted"):
        tree_fit.simulate(1, group=("food", "NEW"))


@pytest.mark.filterwarnings("ignore::jhpp.DataWarning")
def test_stocks_that_are_only_listed_or_only_have_empty_days(tmp_path):
    rows = [("A", 2, 10), ("A", 3, 10), ("B", 2, 15), ("C", 2, 15)]
    frame = pd.DataFrame(
        {"symbol": symbol, "timestamp": f"2024-01-0{day} {hour}:{minute}:01", "size": 100}
        for symbol, day, hour in rows
        for minute in range(10, 30)
    )
    sectors = {"A": "early", "B": "early", "C": "late", "N": "early", "T": "toys"}
    read = jhpp.read_trades(frame, sectors=sectors)
    assert read.untraded == (("early", "N"), ("toys", "T"))
    emptied = {name: list(getattr(read, name)) for name in ("times", "sizes")}
    emptied["times"][2] = emptied["sizes"][2] = []
    events = jhpp.Events(**read.__getstate__() | emptied)

    def trial(seed, scale):
        options = {"chains": 2, "warmup": 50, "draws": 500 * scale, "seed": seed}
        jhpp.fit(events, SMALL, **options).save(tmp_path / "fit.nc")
        fit = jhpp.load(tmp_path / "fit.nc")
        sector, root, of_empty = (
            fit.curve([0.5], group=x, of="trades") for x in ("early", None, "B")
        )
        np.testing.assert_array_equal(fit.curve([0.5], group="N", of="trades"), sector)
        np.testing.assert_array_equal(fit.curve([0.5], group="T", of="trades"), root)
        return {
            "the sector is not the root": z_score((sector - root)[..., 0], 0) > 8,
            "empty days": z_score((of_empty - sector)[..., 0], 0),
        }

    assert_holds(trial)


def test_the_tiles_follow_the_trades_and_not_the_longest_day():
    rng, counts = np.random.default_rng(0), np.geomspace(10, 10_000, 300).astype(int)
    trades, _ = tile_trades(
        trades_of([rng.random(n) for n in counts], [rng.zipf(3, n) for n in counts])
    )
    assert trades.log_t.size < 1.6 * counts.sum() < 0.3 * len(counts) * counts.max()


def test_only_many_days_leave_out_the_days_weights():
    assert thinning.day_stride(4, 10**6, 250) == thinning.day_stride(4, 1000, 500) == 1
    assert thinning.day_stride(4, 1000, 500 * 21) == 32


def make_three_days_many(monkeypatch):
    monkeypatch.setattr(thinning, "_FEW_DAYS", 0)
    monkeypatch.setattr(thinning, "_MAX_DAYS_IN_ALL_DRAWS", 2 * 3 * 10)


def assert_keeps_the_same(fit, whole):
    """Every draw for a new day, and the same draws at fewer epochs for a fitted day."""
    some = fit.to_arviz().days["draw"].values
    assert 5 <= len(some) <= 11
    np.testing.assert_allclose(fit.curve(X), whole.curve(X))
    np.testing.assert_allclose(fit.curve(X, day=2), whole.curve(X, day=2)[:, some])
    exported = whole.to_arviz().posterior["day_volume_curve"][:, some]
    np.testing.assert_allclose(fit.to_arviz().days["day_volume_curve"], exported)
    # R-hat folds the draws at their median, which makes a tie that the last bit decides.
    pd.testing.assert_frame_equal(
        *(x._result.diagnostics.drop(columns="r_hat") for x in (fit, whole))
    )


def test_a_fit_of_many_days_keeps_their_weights_in_some_draws(monkeypatch, tmp_path):
    options = {"chains": 2, "warmup": 5, "thin": 3, "progress": False}
    whole = jhpp.fit(three_days(), SMALL, draws=80, **options)
    make_three_days_many(monkeypatch)
    fit = jhpp.fit(three_days(), SMALL, draws=80, checkpoint=tmp_path / "run.nc", **options)
    assert fit._result.posterior.draws.weights.shape[2] == 2
    assert "own curves keep 11 of the draws" in str(fit)
    jhpp.fit(three_days(), SMALL, draws=8, **options).resume(22).save(tmp_path / "fit.nc")
    for same in (fit, jhpp.load(tmp_path / "run.nc"), jhpp.load(tmp_path / "fit.nc").resume(50)):
        assert_keeps_the_same(same, whole)
        assert_same_draws(same._result.run.batch, fit._result.run.batch)
    assert len(fit.simulate()) == 3
    assert fit.intensity(X, day=1).shape == (2, 11, 2)
    write_curves(fit, tmp_path / "curves.csv")
    with (tmp_path / "curves.csv").open() as file:
        row = list(csv.DictReader(file))[79 * 3 + 39]
    assert float(row["volume"]) == pytest.approx(fit.curve([0.5], day=2).mean(), abs=1e-5)


@pytest.mark.filterwarnings("ignore:NOT CONVERGED")
def test_so_does_one_that_doubles(monkeypatch):
    monkeypatch.setattr(diagnostics, "MIN_ESS", 10**6)
    monkeypatch.setattr(SamplerPlan, "min_warmup", 8)
    monkeypatch.setattr(lengths, "max_epochs", lambda *_: 256)
    monkeypatch.setattr(lengths, "_MAX_DRAWS", 24)
    whole = jhpp.fit(three_days(), SMALL, chains=2)
    make_three_days_many(monkeypatch)
    assert_keeps_the_same(jhpp.fit(three_days(), SMALL, chains=2), whole)


def test_a_fit_that_is_too_large_is_refused_before_it_starts(small_fit, monkeypatch, capsys):
    message = r"needs at least [\d,.]+ GiB.*GiB of memory is free\. Keep fewer draws"
    with pytest.raises(jhpp.InputError, match=message):
        jhpp.fit(three_days(), draws=10**12)
    with pytest.raises(jhpp.InputError, match=message):
        small_fit.resume(10**12)
    monkeypatch.setattr(memory, "free_memory", lambda: 2**30)
    with pytest.raises(jhpp.InputError, match=r"Only 1\.0 GiB.*fewer chains, fit fewer days"):
        jhpp.fit(jhpp.Events.from_arrays([np.linspace(0, 1, 10**6)]), chains=100)
    assert "epoch/s" not in capsys.readouterr().err


def test_a_containers_limit_counts(tmp_path):
    files = {
        "proc/self/cgroup": "0::/jobs/one\n4:memory:/old\n3:cpu:/old\n",
        "sys/fs/cgroup/jobs/one/memory.max": "max\n",
        "sys/fs/cgroup/jobs/one/memory.stat": "anon 100\nfile 700\n",
        "sys/fs/cgroup/jobs/memory.max": "1000\n",
        "sys/fs/cgroup/jobs/memory.stat": "anon 300\nfile 700\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "500\n",
        "sys/fs/cgroup/memory/memory.stat": "total_rss 50\n",
    }
    assert memory._left_in_containers(tmp_path) == []
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory._left_in_containers(tmp_path) == [700, 450]
