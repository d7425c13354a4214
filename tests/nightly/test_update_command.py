"""`jhpp update`, night after night."""

import errno
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import child_environment
from universe import DATES, SECTORS, bars, run, write

import jhpp
from jhpp._bursty.setup import mode
from jhpp._forecast import cache
from jhpp._forecast.learning import saving


def update(out, frame, *options):
    return run("update", out, write(frame, out.parent / "today.csv"), "--quiet", *options)


def days_of(out):
    events = jhpp.load(out / "fit.nc").events
    keys = zip(events.groups, map(str, events.dates), strict=True)
    return dict(zip(keys, events.bars, strict=True))


def test_a_window_rolls_and_a_rerun_changes_nothing(out, capsys):
    assert update(out, bars(DATES[10:11]), "--keep", 10) == 0
    days, saved = days_of(out), (out / "fit.nc").read_bytes()
    assert sorted({date for _, date in days}) == DATES[1:11]
    expected = bars(DATES[10:11], ["CCC"])["volume"]
    np.testing.assert_array_equal(days[("food", "CCC"), DATES[10]].volume, expected)
    assert DATES[10] in (out / "curves.csv").read_text()
    for again in (DATES[10:11], DATES[:11]):
        assert update(out, bars(again), "--keep", 10) == 0
        assert "unchanged" in capsys.readouterr().out
        assert (out / "fit.nc").read_bytes() == saved


def test_updates_forecast_as_a_fresh_fit_does(fit):
    for date in DATES[10:]:
        fit = fit.update(jhpp.read_bars(bars([date])), keep=10, progress=False)
        assert fit.converged
    sectors = {"AAA": "tech", "BBB": "tech", "CCC": "food"}
    fresh = jhpp.fit(
        jhpp.read_bars(bars(DATES[2:]), sectors=sectors), model="bursty", method="mode"
    )
    for one, other in zip(fit.forecasts().values(), fresh.forecasts().values(), strict=True):
        theirs = fresh.forecast(group=one.group)
        np.testing.assert_allclose([one.share, one.volume], [theirs.share, theirs.volume], 0.01)
        assert one.date == other.date


def test_a_corrected_day_needs_replace(out, capsys):
    corrected = bars(DATES[9:10])
    corrected.loc[100, "volume"] = 7
    assert update(out, corrected) == 2
    assert re.search(rf"tech/BBB on {DATES[9]}.*--replace", capsys.readouterr().err)
    assert update(out, corrected, "--replace") == 0
    days = days_of(out)
    assert len(days) == 30
    assert days[("tech", "BBB"), DATES[9]].volume[22] == 7


def test_listings_and_delistings(out, capsys):
    assert update(out, bars(DATES[10:11], ["AAA", "BBB", "NEW"]), "--keep", 10) == 0
    assert "no sector" in capsys.readouterr().err
    assert (("unclassified", "NEW"), DATES[10]) in days_of(out)
    (sectors := out.parent / "more.csv").write_text(SECTORS + "NEW,tech\n")
    later = bars(DATES[11:], ["AAA", "BBB", "NEW"])
    assert update(out, later, "--keep", 2, "--sectors", sectors) == 0
    events = jhpp.load(out / "fit.nc").events
    assert events.groups.count(("tech", "NEW")) == 2
    assert (len(events), events.untraded) == (6, (("food", "CCC"),))


def test_a_full_disk_leaves_yesterdays_fit(out, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = {path.name: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    assert update(out, bars(DATES[10:11]), "--keep", 10) == 2
    assert "The earlier file is unchanged" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_kill_while_saving_leaves_yesterdays_fit_and_no_lock(out):
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    code = "import os, runpy, jhpp._utils.files as f; old = f.replace_file; f.replace_file = "
    code += "lambda x, to: os.kill(os.getpid(), 9) if to.name == 'fit.nc' else old(x, to); "
    code += "runpy.run_module('jhpp.run', run_name='__main__')"
    today = write(bars(DATES[10:11]), out.parent / "today.csv")
    line = [sys.executable, "-c", code, "update", out, today, "--keep", "10"]
    assert subprocess.run(line, env=child_environment(), check=False).returncode == -signal.SIGKILL
    assert {name: (out / name).read_bytes() for name in before} == before
    assert len(list(out.iterdir())) == len(before) + 2
    assert update(out, bars(DATES[10:11]), "--keep", 10) == 0
    assert {path.name for path in out.iterdir()} == {*before, "fit.previous.nc"}
    assert (out / "fit.previous.nc").read_bytes() == before["fit.nc"]
    assert max(date for _, date in days_of(out)) == str(DATES[10])


def test_two_runs_at_once_both_count(out, monkeypatch):
    """Each is held after loading until the other has loaded too, which only the lock prevents."""
    both, load, codes = threading.Barrier(2, timeout=1.5), jhpp.load, []

    def load_together(path):
        found = load(path)
        with pytest.raises(threading.BrokenBarrierError):
            both.wait()
        return found

    def one(date):
        path = write(bars([date]), out.parent / f"{date}.csv")
        codes.append(run("update", out, path, "--keep", 10, "--quiet"))

    with monkeypatch.context() as patch:
        patch.setattr(jhpp, "load", load_together)
        threads = [threading.Thread(target=one, args=[date]) for date in DATES[10:]]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
    assert codes == [0, 0]
    assert sorted({date for _, date in days_of(out)}) == DATES[2:]


def test_a_bad_verdict_fails_only_on_request(out, monkeypatch, capsys):
    monkeypatch.setattr(mode, "_FOUND", 0)  # No slope is that small.
    monkeypatch.setattr(mode, "_MAX_ROUNDS", 1)
    assert update(out, bars(DATES[10:11]), "--keep", 10) == 0
    assert update(out, bars(DATES[10:11]), "--keep", 10, "--require-converged") == 3
    assert run("forecast", out, "--require-converged") == 3
    assert not (out / "forecast.csv").exists()
    capsys.readouterr()
    assert run("forecast", out) == 0
    assert "has not converged" in capsys.readouterr().err
    assert not pd.read_csv(out / "forecast.csv")["converged"].any()


def test_a_new_process_learns_nothing_again(out, fit, monkeypatch):
    saved = jhpp.load(out / "fit.nc")
    with monkeypatch.context() as patch:
        patch.setattr(cache, "learn", None)
        found = saved.forecast(group="BBB", so_far=[9000, 4000]).to_frame()
    monkeypatch.setattr(saving, "_METHOD", -1)
    learnt = jhpp.load(out / "fit.nc").forecast(group="BBB", so_far=[9000, 4000])
    pd.testing.assert_frame_equal(found, learnt.to_frame(), rtol=1e-9)
    monkeypatch.setattr(cache, "learn", None)
    with pytest.raises(TypeError):
        jhpp.load(out / "fit.nc").forecast(group="BBB")


def test_the_manuals_commands_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "every-night.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("history").mkdir()
    files = {"history/all.csv": DATES[:10], "today.csv": DATES[10:11]}
    for name, dates in files.items():
        bars(dates).to_csv(name, index=False)
    bars(DATES[10:11]).eval("volume = volume + 1").to_csv("corrected.csv", index=False)
    bars(DATES[11:]).groupby("symbol").head(18).to_csv("live.csv", index=False)
    Path("sectors.csv").write_text(SECTORS)
    Path("orders.csv").write_text(re.search(r"```text\n(.*?)```", page, re.S)[1])
    lines = [x for block in re.findall(r"```sh\n(.*?)```", page, re.S) for x in block.splitlines()]
    commands = [shlex.split(x, comments=True)[1:] for x in lines if "--coordinator" not in x]
    assert len(commands) >= 5
    assert [run(*command) for command in commands] == [0] * len(commands)
    assert str(max(jhpp.load("out/forecaster.nc").events.dates)) == DATES[10]
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, names)
    assert names["plan"].groupby("symbol")["order"].sum().to_dict() == {"AAA": 15_000, "BBB": 9000}
