"""Runs that are stopped, killed or short of disk, and that end as if they had not been."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import SMALL, assert_same_draws, child_environment, quick_for, three_days

import jhpp
from jhpp._api.models import MODELS
from jhpp._inference import checkpoint, driver, scheduler, storage
from jhpp._poisson.fitting import lengths
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._posterior import diagnostics
from jhpp.run import main

OPTIONS = {"chains": 2, "warmup": 20, "draws": 60, "thin": 2, "progress": False}

CHILD = """
import os, signal, sys
from unittest.mock import patch
from jhpp._inference import checkpoint, storage
from jhpp.run import main

def die_in_a_write(file, left=[int(sys.argv[1])], fsync=os.fsync):
    if os.path.stat.S_ISREG(os.fstat(file).st_mode):
        left[0] -= 1
        if left[0] == 0:
            os.ftruncate(file, os.fstat(file).st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)
    fsync(file)

# Only the fit's own files count, since the process may also write a kernel to its cache.
storage.write_whole = patch("os.fsync", die_in_a_write)(storage.write_whole)
checkpoint._MIN_SECONDS = checkpoint._WORK_FOR_EACH_WRITE = 0
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture
def written(monkeypatch):
    """The bytes of every checkpoint, when one is written at each cut."""
    files, write = [], storage.write_whole
    monkeypatch.setattr(checkpoint.CheckpointFile, "is_due", lambda _: True)
    monkeypatch.setattr(storage, "write_whole", lambda p, x: (files.append(bytes(x)), write(p, x)))
    return files


def interrupt_at(monkeypatch, epoch):
    def cuts(*arguments):
        for cut in scheduler.sync_points(*arguments):
            yield cut
            if cut.epoch >= epoch:
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(driver, "sync_points", cuts)


@pytest.fixture(autouse=True)
def _hear_interrupts():
    """A shell that runs the tests in the background tells them to ignore Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@quick_for("accelerated")
def test_every_checkpoint_leads_to_the_same_draws(sampler, written, tmp_path):
    step, path = "slice" if sampler == "accelerated" else "hmc", tmp_path / "run.nc"
    options = OPTIONS | {"sampler": sampler, "component_step": step}
    whole = jhpp.fit(three_days(), SMALL, **options)
    jhpp.fit(three_days(), SMALL, checkpoint=path, **options)
    stops = [written[0], written[-2], written[-1]]
    assert len(set(stops)) == 3
    for content in stops:
        path.write_bytes(content)
        written.clear()
        again = jhpp.fit(three_days(), SMALL, checkpoint=path, **options)
        assert_same_draws(again._result.run.batch, whole._result.run.batch)
    assert not written, "a finished fit is not run again"
    assert str(jhpp.load(path)) == str(whole)


@pytest.mark.long
def test_a_doubling_fit_carries_on_too(monkeypatch, written, tmp_path):
    monkeypatch.setattr(diagnostics, "MIN_ESS", 10**6)
    monkeypatch.setattr(SamplerPlan, "min_warmup", 16)
    monkeypatch.setattr(lengths, "max_epochs", lambda *_: 256)
    monkeypatch.setattr(lengths, "_MAX_DRAWS", 24)
    options = {"chains": 2, "checkpoint": tmp_path / "run.nc", "progress": False}
    with pytest.warns(UserWarning, match="cap of 256"):
        whole = jhpp.fit(three_days(), SMALL, **options)
    for content in written[-4:-1]:
        options["checkpoint"].write_bytes(content)
        with pytest.warns(UserWarning, match="cap of 256"):
            again = jhpp.fit(three_days(), SMALL, **options)
        assert_same_draws(again._result.run.batch, whole._result.run.batch)
        assert again._result.run.settings == whole._result.run.settings


def epoch_in(path):
    return storage.read(path, MODELS).run.epoch if path.exists() else 0


def kill_again_and_again(tmp_path, deaths, extra=()):
    """A death is a write to die in, or a signal that comes once the checkpoint has moved on."""
    path, trades = tmp_path / "run.nc", tmp_path / "trades.csv"
    jhpp.write_trades(three_days(), trades)
    length = ["--chains", "2", "--warmup", "3", "--draws", str(100 * len(deaths)), "--thin", "8"]
    command = ["fit", str(trades), "--quiet", *length, *extra, "--out"]
    surviving, rng = (
        [*command, str(tmp_path / "b"), "--checkpoint", str(path)],
        np.random.default_rng(0),
    )
    assert main([*command, str(tmp_path / "a")]) == 0
    for death in deaths:
        before, is_signal = epoch_in(path), isinstance(death, signal.Signals)
        arguments = [sys.executable, "-c", CHILD, str(0 if is_signal else death), *surviving]
        with subprocess.Popen(arguments, env=child_environment()) as child:
            while is_signal and child.poll() is None and epoch_in(path) < before + 12:
                time.sleep(0.02)
            if is_signal:
                time.sleep(rng.uniform(0, 0.2))
                child.send_signal(death)
        assert child.returncode == (130 if death is signal.SIGINT else -signal.SIGKILL)
        assert before < epoch_in(path) < 800 * len(deaths)
        assert is_signal or any(tmp_path.glob(".jhpp-*")), "the write was cut off"
        if death is signal.SIGINT:
            assert jhpp.load(tmp_path / "b" / "fit.nc")._result.run.epoch == epoch_in(path)
    assert main(surviving) == 0
    assert_same_draws(*(jhpp.load(tmp_path / x / "fit.nc")._result.run.batch for x in "ab"))
    assert not any(tmp_path.glob(".jhpp-*"))


def test_a_process_that_is_killed_ends_with_the_same_draws(tmp_path):
    kill_again_and_again(tmp_path, [signal.SIGKILL, 2])


@pytest.mark.long
@pytest.mark.parametrize("extra", [[], ["--sampler", "paper", "--component-step", "hmc"]])
def test_a_process_that_is_killed_many_times(tmp_path, extra):
    kill_again_and_again(tmp_path, [2, signal.SIGINT, *[signal.SIGKILL] * 3, 3], extra)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.nc"
    jhpp.fit(three_days(), SMALL, checkpoint=path, **OPTIONS)
    return path


def one_time_moved():
    events = three_days()
    times = [events.times[0], np.nextafter(events.times[1], 0), events.times[2]]
    return jhpp.Events.from_arrays(times, events.sizes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": one_time_moved()}, "other data"),
        ({"events": jhpp.Events.from_arrays(three_days().times)}, "other data"),
        ({"prior": jhpp.Prior()}, "prior was"),
        ({"seed": 1}, r"seed was 0, and is 1"),
        ({"chains": 3}, "chains was 2"),
        ({"warmup": 21}, "warmup was 20"),
        ({"draws": 61}, "draws was 60.*resume"),
        ({"warmup": None, "draws": None}, "warmup was 20"),
        ({"thin": 1}, "thin was 2"),
        ({"sampler": "collapsed"}, "sampler was accelerated"),
        ({"component_step": "hmc"}, "component_step was slice"),
    ],
)
def test_a_checkpoint_of_another_fit_is_refused_and_left_alone(finished, changes, message):
    before = finished.read_bytes(), finished.stat().st_mtime_ns
    with pytest.raises(jhpp.InputError, match=message):
        jhpp.fit(
            **{"events": three_days(), "prior": SMALL} | OPTIONS | changes, checkpoint=finished
        )
    assert (finished.read_bytes(), finished.stat().st_mtime_ns) == before


def test_a_file_that_is_no_checkpoint_is_refused_and_left_alone(finished, small_fit, tmp_path):
    path = tmp_path / "other"
    small_fit.save(path)
    for content, message in [
        (path.read_bytes(), "a saved fit, and not a checkpoint"),
        (finished.read_bytes()[:-100], "damaged"),
        (b"my notes", "damaged"),
        (b"", "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(jhpp.InputError, match=f"{message}.*left as it was"):
            jhpp.fit(three_days(), SMALL, checkpoint=path, **OPTIONS)
        assert path.read_bytes() == content
    for place in (tmp_path, tmp_path / "missing" / "run.nc", True):
        with pytest.raises(jhpp.InputError, match="file's name"):
            jhpp.fit(three_days(), SMALL, checkpoint=place, **OPTIONS)


def test_resuming_has_checkpoints_of_its_own(finished, written, tmp_path):
    fit, path = jhpp.load(finished), tmp_path / "more.nc"
    whole = fit.resume(20, checkpoint=path, progress=False)
    path.write_bytes(written[0])
    assert_same_draws(fit.resume(20, checkpoint=path)._result.run.batch, whole._result.run.batch)
    with pytest.raises(jhpp.InputError, match="another call"):
        whole.resume(20, checkpoint=path)


def test_ctrl_c_keeps_the_draws_so_far(finished, monkeypatch):
    whole = jhpp.load(finished)
    with monkeypatch.context() as patch:
        interrupt_at(patch, 22)
        with pytest.warns(UserWarning, match=r"interrupted.*fit\.resume"):
            part = jhpp.fit(three_days(), SMALL, **OPTIONS | {"draws": 10**4})
    kept = part.curve([0.5]).shape[1]
    assert 0 < kept < 60
    assert_same_draws(part.resume(60 - kept)._result.run.batch, whole._result.run.batch)


@pytest.mark.usefixtures("finished")  # That fit has written the kernel to the cache.
def test_ctrl_c_waits_for_a_write(monkeypatch, tmp_path):
    fsync, syncs = os.fsync, itertools.count()

    def interrupted(file):
        if next(syncs) == 0:
            signal.raise_signal(signal.SIGINT)
        fsync(file)

    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.warns(UserWarning, match="keeps its 1 draw "):
        jhpp.fit(three_days(), SMALL, warmup=0, checkpoint=tmp_path / "run.nc")
    assert (epoch_in(tmp_path / "run.nc"), next(syncs)) == (1, 2)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_in_warm_up_is_raised_and_is_in_the_checkpoint(monkeypatch, tmp_path):
    interrupt_at(monkeypatch, 5)
    with pytest.raises(KeyboardInterrupt):
        jhpp.fit(three_days(), SMALL, warmup=10**4, checkpoint=tmp_path / "run.nc")
    assert epoch_in(tmp_path / "run.nc") >= 5
    with pytest.raises(jhpp.InputError, match="before the first draw"):
        jhpp.load(tmp_path / "run.nc")


def test_ctrl_c_in_the_command_writes_the_fit(monkeypatch, tmp_path, capsys):
    interrupt_at(monkeypatch, 5)
    jhpp.write_trades(three_days(), tmp_path / "t.csv")
    assert main(["fit", str(tmp_path / "t.csv"), "--out", str(tmp_path), "--warmup", "0"]) == 130
    assert "keeps its" in capsys.readouterr().err
    assert 5 <= jhpp.load(tmp_path / "fit.nc").curve([0.5]).shape[1] < 1000


def test_a_full_disk_leaves_the_last_checkpoint(finished, written, monkeypatch, tmp_path):
    def fsync(_):
        if len(written) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "run.nc"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"run\.nc: No space.*unchanged.*Free"):
            jhpp.fit(three_days(), SMALL, checkpoint=path, **OPTIONS)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [written[1]]
    again = jhpp.fit(three_days(), SMALL, checkpoint=path, **OPTIONS)
    assert_same_draws(again._result.run.batch, jhpp.load(finished)._result.run.batch)
