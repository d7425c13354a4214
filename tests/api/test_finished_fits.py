"""A finished fit is not lost to anything that comes after it."""

import errno
import re
import shutil
import tempfile

import pytest
from support import SMALL, three_days

import jhpp
from jhpp._inference import storage
from jhpp._posterior import diagnostics
from jhpp.run import main

SHORT = {"chains": 2, "warmup": 5, "draws": 10, "progress": False}


def test_diagnostics_that_fail_leave_the_draws(monkeypatch, tmp_path):
    def broken():
        raise ImportError("no ArviZ")

    with monkeypatch.context() as patch:
        patch.setattr(diagnostics, "import_arviz", broken)
        with pytest.warns(UserWarning, match="NOT CHECKED.*ImportError: no ArviZ"):
            fit = jhpp.fit(three_days(trades=3), SMALL, chains=2, progress=False)
        assert not fit.converged
        assert "NOT CHECKED" in str(fit)
        assert "NOT CHECKED" in fit._repr_html_()
        fit.save(tmp_path / "fit.nc")
    assert fit.curve([0.5]).shape == (2, 300, 1)
    assert "R-hat" in str(jhpp.load(tmp_path / "fit.nc"))


def test_a_disk_that_fills_at_the_last_checkpoint_leaves_the_draws(monkeypatch, tmp_path):
    write = storage.write

    def fails_at_the_end(result, *more):
        if result.run.epoch == 15:
            raise OSError(errno.ENOSPC, "No space")
        write(result, *more)

    monkeypatch.setattr(storage, "write", fails_at_the_end)
    with pytest.warns(UserWarning, match="lacks the fit's last draws.*No space"):
        fit = jhpp.fit(three_days(), SMALL, checkpoint=tmp_path / "run.nc", **SHORT)
    assert fit.curve([0.5]).shape == (2, 10, 1)


def test_the_command_saves_elsewhere_if_its_folder_has_gone(monkeypatch, tmp_path, capsys):
    def fit_and_remove(events, *_, fit=jhpp.fit, **__):
        shutil.rmtree(tmp_path / "out")
        return fit(events, SMALL, **SHORT)

    jhpp.write_trades(three_days(), tmp_path / "trades.csv")
    monkeypatch.setattr(jhpp, "fit", fit_and_remove)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert main(["fit", str(tmp_path / "trades.csv"), "--out", str(tmp_path / "out")]) == 2
    [spare] = re.findall(r"safe in (.*)\.", capsys.readouterr().err)
    assert jhpp.load(spare).curve([0.5]).shape == (2, 10, 1)
