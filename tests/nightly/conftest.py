import shutil

import pytest
from universe import DATES, READING, SECTORS, bars, run, write

import jhpp


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    """Ten days, fitted by the command."""
    root = tmp_path_factory.mktemp("universe")
    (root / "sectors.csv").write_text(SECTORS)
    options = [*READING, "--sectors", root / "sectors.csv", "--model", "bursty", "--method", "mode"]
    history = write(bars(DATES[:10]), root / "history.csv")
    assert run("fit", history, *options, "--quiet", "--out", root / "out") == 0
    return root / "out"


@pytest.fixture
def out(first_night, tmp_path):
    return shutil.copytree(first_night, tmp_path / "out")


@pytest.fixture(scope="session")
def first_forecaster(tmp_path_factory):
    """The same days, with no fit."""
    root = tmp_path_factory.mktemp("desk")
    history = write(bars(DATES[:10]), root / "history.csv")
    assert run("fit", history, *READING, "--forecast-only", "--out", root / "out") == 0
    return root / "out"


@pytest.fixture
def desk(first_forecaster, tmp_path):
    return shutil.copytree(first_forecaster, tmp_path / "desk")


@pytest.fixture(scope="session")
def fit(first_night):
    return jhpp.load(first_night / "fit.nc")
