"""Two real processes on loopback, each with its own file of trades."""

import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from support import assert_same_draws, bars_frame, bursty_days, child_environment, three_days

import jhpp
from jhpp._api.models import MODELS
from jhpp._inference import storage
from jhpp._poisson.setup import plan
from jhpp.run import main

CHILD = """
import signal, sys
from jhpp._poisson.setup import plan
from jhpp.run import main
plan._STEPS = 4, 4
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(sys.argv[1:]))
"""


def write_halves(events, stocks, first, folder):
    files = [folder / "0.csv", folder / "1.csv"]
    dates = np.datetime64("2024-01-01") + np.arange(len(events))
    for path, days in zip(files, (slice(first), slice(first, None)), strict=True):
        half = events.times[days], events.sizes[days], stocks[days]
        jhpp.write_trades(jhpp.Events.from_arrays(*half, dates=dates[days]), path)
    return files


def run_two(files, options, meanwhile=lambda _: None, second=(), command=("fit",)):
    """Each process's exit status and standard error."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        world = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "2"]
    children = []
    try:
        for rank, (path, own) in enumerate(zip(files, ((), second), strict=True)):
            arguments = map(str, [*command, path, *options, *own, *world, "--process-id", rank])
            line, env = [sys.executable, "-c", CHILD, *arguments], child_environment()
            children.append(subprocess.Popen(line, env=env, stderr=subprocess.PIPE, text=True))
        meanwhile(children)
        errors = [child.communicate(timeout=900)[1] for child in children]
    finally:
        for child in children:
            child.kill()
    return [child.returncode for child in children], errors


def assert_two_equal_one(files, options, folder, rounding):
    codes, errors = run_two(files, [*options, "--out", folder / "two"])
    assert codes == [0, 0], errors
    assert main(["fit", *map(str, [*files, *options, "--out", folder / "one"])]) == 0
    whole = jhpp.load(folder / "one" / "fit.nc")._result.run
    parts = [jhpp.load(folder / "two" / name) for name in ("fit.nc", "fit.1.nc")]
    for part, path in zip(parts, files, strict=True):
        assert_same_draws(part._result.run.batch, whole.batch, rounding)
        own = np.concatenate(jhpp.read_trades(path).times)
        np.testing.assert_array_equal(np.concatenate(part.events.times), own)
        np.testing.assert_array_equal(part._result.posterior.counts, whole.posterior.counts)
    assignments = np.concatenate([part._result.run.states[0].assignments for part in parts])
    np.testing.assert_array_equal(assignments, whole.states[0].assignments)
    return parts


def test_two_processes_equal_one(tmp_path):
    files = write_halves(three_days(), ["A"] * 3, 1, tmp_path)
    options = ["--chains", "2", "--warmup", "5", "--draws", "20", "--quiet"]
    first, _ = assert_two_equal_one(files, options, tmp_path, 1e-8)
    assert "The 2 processes fitted" in " ".join(str(first).split())
    with pytest.raises(jhpp.InputError, match="process 0 of 2"):
        first.resume(1)


def test_two_processes_equal_one_on_batches_with_blocks(tmp_path):
    files = write_halves(bursty_days(days=6), ["A"] * 4 + ["B"] * 2, 3, tmp_path)
    options = ["--chains", "1", "--warmup", "5", "--draws", "10", "--quiet"]
    parts = assert_two_equal_one(files, options, tmp_path, 1e-7)
    whole = jhpp.load(tmp_path / "one" / "fit.nc")
    assert min(whole.coarsening.values()) > 1
    for part in parts:
        assert (part.coarsening, part.prior) == (whole.coarsening, whole.prior)
        for where in ({"group": "A"}, {"day": 1}, {"day": 5}):  # Both days have a block.
            found, expected = (fit.curve([0.3, 0.6], **where) for fit in (part, whole))
            np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--model bursty --method mode", ["fit.nc", "fit.1.nc"]),
        ("--forecast-only", ["forecaster.nc"]),
    ],
)
def test_two_processes_update_and_forecast_a_universe(tmp_path, flags, names):
    frame, out = bars_frame(days=5), tmp_path / "two"
    is_new = frame["timestamp"] >= "2024-01-08"
    old, new = ([tmp_path / f"{when}_{x}.csv" for x in "AB"] for when in ("old", "new"))
    for paths, rows in ((old, frame[~is_new]), (new, frame[is_new])):
        for path, (_, own) in zip(paths, rows.groupby("symbol"), strict=True):
            own.to_csv(path, index=False)
    options = ["--bars", *flags.split(), "--quiet", "--out", out]
    for files, given, command in [(old, options, ["fit"]), (new, ["--keep", 4], ["update", out])]:
        codes, errors = run_two(files, given, command=command)
        assert codes == [0, 0], errors
    alone = jhpp.Forecaster(jhpp.read_bars(old)).update(jhpp.read_bars(new), keep=4)
    for name in names:
        found = jhpp.load(out / name).forecasts()
        for symbol, expected in alone.forecasts().items():
            assert found[symbol].date == expected.date
            np.testing.assert_allclose(found[symbol].volume, expected.volume, 0.01)


@pytest.mark.long
def test_two_processes_equal_one_under_the_bursty_model(tmp_path):
    """With only a few trades, the search for the mode would magnify the sums' rounding."""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.linspace(4, 1, 78), 12)
    times = [(rng.choice(78, 1000, p=day) + rng.random(1000)) / 78 for day in shares]
    events = jhpp.Events.from_arrays(times, list(rng.geometric(0.3, (12, 1000))))
    files = write_halves(events, ["A"] * 6 + ["B"] * 6, 4, tmp_path)
    options = ["--model", "bursty", "--chains", "2", "--warmup", "0", "--draws", "6", "--quiet"]
    codes, errors = run_two(files, [*options, "--out", tmp_path / "two"])
    assert codes == [0, 0], errors
    assert main(["fit", *map(str, [*files, *options, "--out", tmp_path / "one"])]) == 0
    whole, *parts = (jhpp.load(tmp_path / x) for x in ("one/fit.nc", "two/fit.nc", "two/fit.1.nc"))
    for part in parts:
        np.testing.assert_allclose(*(x.curve([0.5], group="B") for x in (part, whole)), atol=1e-3)
        np.testing.assert_allclose(*(x.intensity([0.5], day=2).mean() for x in (part, whole)), 0.05)


@pytest.mark.long
@pytest.mark.parametrize(("name", "rounding"), [("accelerated", 1e-3), ("paper", 1e-8)])
def test_two_processes_equal_one_on_a_tree_with_bursts(monkeypatch, tmp_path, name, rounding):
    """Enough trades to glide. Stock B is read by both processes.

    The glide is short here as in the children, since its steps magnify float32's rounding.
    """
    monkeypatch.setattr(plan, "_STEPS", (4, 4))
    rng = np.random.default_rng(0)
    times = [np.append(rng.random(1800), rng.normal(c, 0.01, 400)) for c in np.arange(1, 6) / 6]
    events = jhpp.Events.from_arrays(times, rng.zipf(2, (5, 2200)))
    files = write_halves(events, list("ABBBC"), 3, tmp_path)
    options = ["--chains", "1", "--warmup", "0", "--draws", "12", "--sampler", name, "--quiet"]
    first, _ = assert_two_equal_one(files, options, tmp_path, rounding)
    assert first._result.run.statistics["glide_acceptance"].any() == (name == "accelerated")


@pytest.mark.long
def test_two_processes_survive_ctrl_c_and_a_kill(tmp_path):
    files = write_halves(three_days(), ["A"] * 3, 1, tmp_path)
    paths = tmp_path / "run.nc", tmp_path / "run.1.nc"
    options = ["--chains", "1", "--warmup", "0", "--draws", "200", "--thin", "20", "--quiet"]
    surviving = [*options, "--out", tmp_path / "b", "--checkpoint", paths[0]]

    def epoch():
        return storage.read(paths[1], MODELS).run.epoch if paths[1].exists() else 0

    def wait_for_more(children):
        before = epoch()
        while epoch() < before + 20 and children[1].poll() is None:
            time.sleep(0.05)

    def interrupt_one(children):
        wait_for_more(children)
        children[1].send_signal(signal.SIGINT)

    def kill_both(children):
        wait_for_more(children)
        for child in children:
            child.kill()

    assert run_two(files, surviving, interrupt_one)[0] == [130, 130]
    older = paths[1].read_bytes()
    assert run_two(files, surviving, kill_both)[0] == [-signal.SIGKILL] * 2
    assert epoch() < 4000
    # As if the kill had come between the two processes' renames.
    paths[1].rename(f"{paths[1]}.next")
    paths[1].write_bytes(older)
    assert (
        run_two(files, surviving)[0]
        == run_two(files, [*options, "--out", tmp_path / "a"])[0]
        == [0, 0]
    )
    assert_same_draws(*(jhpp.load(tmp_path / x / "fit.nc")._result.run.batch for x in "ab"))


@pytest.mark.long
def test_what_stops_one_process_stops_both(tmp_path):
    files, out = write_halves(three_days(), ["A"] * 3, 1, tmp_path), ["--out", tmp_path]
    for given, second, message in [
        ([files[0], tmp_path / "missing.csv"], [], "missing.csv"),
        ([files[0], files[0]], [], "both read A on 2024-01-01"),
        (files, ["--seed", "1"], "differ in seed"),
        (files, ["--lot", "10"], "differ in lot"),
    ]:
        codes, errors = run_two(given, out, second=second)
        assert codes == [2, 2]
        assert all(message in error and "Traceback" not in error for error in errors), errors


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--processes 2", "together"),
        ("--coordinator 127.0.0.1:1 --processes 2 --process-id 2", "from 0 to 1"),
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "HOST:PORT"),
    ],
)
def test_bad_flags_are_refused(flags, message, tmp_path, capsys):
    assert main(["fit", "t.csv", "--out", str(tmp_path), *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.long
def test_two_processes_equal_one_on_the_vectorized_path(tmp_path):
    files = write_halves(three_days(), ["A", "B", "B"], 1, tmp_path)
    options = [
        "--chain-method",
        "vectorized",
        "--chains",
        2,
        "--warmup",
        3,
        "--draws",
        4,
        "--quiet",
    ]
    assert_two_equal_one(files, options, tmp_path, 1e-7)
