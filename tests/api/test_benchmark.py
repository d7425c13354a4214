"""`jhpp benchmark`, and how the commands and the forecaster share a machine with a GPU."""

import json
import os

import jax
import pytest
from support import CASES, on_the_clock, three_days

import jhpp
from jhpp._benchmark import checks, suite, timing
from jhpp._jaxext.compiling import TunedJit
from jhpp.run import main


@pytest.fixture
def short(monkeypatch, tmp_path):
    """One exact case, and one timing of a few trades."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(checks, "exact_cases", lambda: CASES[1:2])
    monkeypatch.setattr(checks, "_DRAWS", 600)
    monkeypatch.setattr(suite, "MODELS", ["poisson"])
    monkeypatch.setattr(suite, "_KERNELS", suite._KERNELS[:1])
    monkeypatch.setattr(suite, "_QUICK_SECONDS", 0.05)
    monkeypatch.setattr(timing.jax, "clear_caches", lambda: None)
    jhpp.write_trades(on_the_clock(three_days()), "trades.csv")


def record():
    with open("out/result.json", encoding="utf-8") as file:
        return json.load(file)


@pytest.mark.usefixtures("short")
def test_it_checks_times_and_writes_json(capsys):
    assert main(["benchmark", "trades.csv", "--quick", "--out", "out/result.json"]) == 0
    found = record()
    assert (found["passed"], found["platform"], len(found["checks"])) == (True, "cpu", 2)
    [row] = found["timings"]
    assert (row["data"], row["chain_method"], row["precision"]) == ("XYZ", "parallel", "float64")
    assert row["events"] == sum(map(len, three_days().times))
    assert row["projected_protocol_seconds"] == pytest.approx(
        row["epoch_ms"] + 10 * row["kept_epoch_ms"]
    )
    assert capsys.readouterr().out.count("passed") == 2
    assert jax.config.jax_enable_compilation_cache


@pytest.mark.usefixtures("short")
def test_a_wrong_posterior_fails_both_kinds_of_check(monkeypatch, capsys):
    def fit_wrongly_in_float32(events, prior=None, **options):
        if options["precision"] == "float32":
            prior = jhpp.Prior(alpha=(60, 1), beta=(1, 1), gamma_root=0.1)
        return jhpp.fit(events, prior, **options)

    monkeypatch.setattr(checks, "fit", fit_wrongly_in_float32)
    monkeypatch.setattr(suite, "_KERNELS", [])
    assert main(["benchmark", "trades.csv", "--quick", "--out", "out/result.json"]) == 1
    assert [check["passed"] for check in record()["checks"]] == [False, False]
    assert "A check failed" in capsys.readouterr().err


def test_the_results_never_replace_another_kind_of_file(tmp_path, capsys):
    assert main(["benchmark", "--out", str(tmp_path / "trades.csv")]) == 2
    assert ".json" in capsys.readouterr().err


@pytest.mark.parametrize(("given", "expected"), [(None, "false"), ("true", "true")])
def test_a_command_takes_a_gpus_memory_only_as_it_needs_it(given, expected, monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.delenv(name, raising=False)
    if given:
        monkeypatch.setenv(name, given)
    main(["describe", "missing.csv"])
    assert os.environ[name] == expected


def test_the_forecaster_keeps_off_the_default_device(bars_fit, monkeypatch):
    """The last CPU device stands in for an accelerator."""
    used = []

    def watched(kernel, *arguments, call=TunedJit.__call__):
        found = call(kernel, *arguments)
        used.extend(jax.tree.leaves(found)[0].devices())
        return found

    monkeypatch.setattr(TunedJit, "__call__", watched)
    with jax.default_device(jax.devices()[-1]):
        jhpp.Fit(bars_fit._result).forecast("30min", group="A")
    assert set(used) == {jax.devices()[0]}
