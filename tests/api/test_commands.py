import csv
import subprocess
import sys

import numpy as np
import pytest
from support import three_days

import jhpp
from jhpp.run import main

QUICK = ["--chains", "2", "--warmup", "20", "--draws", "30"]


@pytest.fixture
def trades(tmp_path):
    days = three_days()
    jhpp.write_trades(
        jhpp.Events.from_arrays(days.times, days.sizes, ["=1+1"] * 3), tmp_path / "t.csv"
    )
    return str(tmp_path / "t.csv")


def test_simulate_then_describe(tmp_path, capsys):
    path = str(tmp_path / "new" / "pzza.csv.gz")
    assert main(["simulate", "--like", "pzza", "--out", path]) == 0
    assert main(["describe", path]) == 0
    row = capsys.readouterr().out.splitlines()[2].split()
    assert row[:8] == ["PZZA", "21", "12,659", "603", "±", "233", "303", "1,127"]


def test_fit_writes_the_fit_and_its_curves(trades, tmp_path, capsys):
    priors = ["--prior", "gamma_root=1.5", "--prior", "r=2,3"]
    assert main(["fit", trades, "--out", str(tmp_path / "out"), "--quiet", *QUICK, *priors]) == 0
    out, err = capsys.readouterr()
    assert "NOT CONVERGED" in out
    assert "15:30-16:00" in out
    assert "epoch/s" not in err
    fit = jhpp.load(tmp_path / "out" / "fit.nc")
    assert fit.prior == jhpp.Prior(gamma_root=1.5, r=(2, 3))
    same = jhpp.fit(jhpp.read_trades(trades), fit.prior, chains=2, warmup=20, draws=30)
    np.testing.assert_array_equal(fit.curve([0.5]), same.curve([0.5]))

    with (tmp_path / "out" / "curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4 * 79
    assert {row["group"] for row in rows} == {"'=1+1"}
    for row, day, name in [
        (rows[39], None, "new"),
        (rows[79 * 3 + 39], 2, str(fit.events.dates[2])),
    ]:
        assert (row["day"], row["clock"], float(row["t"])) == (name, "12:45", 0.5)
        for kind in ("volume", "trades"):
            draws = fit.curve([0.5], day=day, of=kind)
            written = [float(row[kind + end]) for end in ("", "_low", "_high")]
            assert written == pytest.approx(
                [draws.mean(), *np.quantile(draws, [0.05, 0.95])], abs=1e-5
            )


def test_reading_flags(tmp_path, capsys):
    rows = ["Ort;Wann;Zahl", *(f"{x};03.04.2022 {hour}:30;1.000" for x in "AB" for hour in (9, 12))]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    command = ["describe", str(tmp_path / "log.csv"), "--events"]
    command += ["--columns", "group=Ort,size=Zahl", "--groups", "B", "--decimal", ","]
    assert main(command) == 2
    assert "Pass --date-order dmy if" in capsys.readouterr().err
    assert main([*command, "--date-order", "dmy", "--break", "12:00", "13:00"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "B 1 1 1 1 1 0.00%" in out
    assert "another group 2 outside the session 1" in out


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--chains", "0"], "chains must be"),
        (["--seed", "-1"], "seed"),
        (["--prior", "alpha=1,-1"], "Prior alpha"),
        (["--session", "16:00", "09:30"], "session"),
        (["--columns", "size=qty"], "qty"),
        (["--no-hierarchy"], "3 days"),
    ],
)
def test_bad_options_exit_with_2(trades, tmp_path, capsys, extra, message):
    assert main(["fit", trades, "--out", str(tmp_path / "out"), *extra]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_an_unwritable_folder_is_refused_before_the_fit(trades, capsys):
    assert main(["fit", trades, "--out", trades]) == 2
    err = capsys.readouterr().err
    assert "Give --out another path" in err
    assert "epoch/s" not in err


@pytest.mark.parametrize(
    "arguments", [[], ["describe", "missing.csv"], ["fit", "x", "--prior", "a=b"]]
)
def test_the_module_shows_no_traceback(arguments, tmp_path):
    command = [sys.executable, "-m", "jhpp.run", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 2
    assert "error" in done.stderr
    assert "Traceback" not in done.stderr
