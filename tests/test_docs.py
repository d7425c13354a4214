"""The examples in the README and the docs run, on a few trades and with short chains."""

import json
import re
import shlex
import sys
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import bars_frame, market, on_the_clock, three_days

import jhpp
from jhpp._data.events import changed
from jhpp.run import main
from jhpp.run._arguments import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_TO_COMPILE = {"gpu.md", "long-runs.md"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events, many = on_the_clock(three_days()), market()
    jhpp.write_trades(events, "trades.csv.gz")
    jhpp.write_trades(changed(events.select([0]), dates=["2024-02-01"]), "today.csv")
    Path("trades").mkdir()
    symbols = ["AAPL", "AAPL", "MSFT", "KO", "PEP"]
    jhpp.write_trades(jhpp.Events.from_arrays(many.times, many.sizes, symbols), "trades/all.csv")
    pd.DataFrame({"symbol": symbols[1:], "sector": list("aabb")}).to_csv("sectors.csv", index=False)
    bars_frame().to_csv("bars.csv", index=False)
    Path("trips.csv").write_text("station,began\nPier,2014-01-01 08:15\nPark,2014-01-03 17:40\n")
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in SLOW_TO_COMPILE))
        for page in PAGES
        if blocks(page, "python") and page.name != "every-night.md"  # It has a test of its own.
    ],
)
@pytest.mark.usefixtures("files")
def test_the_python_examples_run(page, monkeypatch):
    whole, short = jhpp.fit, {"chains": 2, "warmup": 20, "draws": 20}
    monkeypatch.setattr(jhpp, "fit", lambda *given, **more: whole(*given, **short | more))
    monkeypatch.setattr(jhpp, "simulate", lambda like: jhpp.read_trades("trades.csv.gz"))
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **__: None)
    names = {"jhpp": jhpp, "jax": jax, "rank": 0, "own_files": "trades"}
    if page.name in SLOW_TO_COMPILE:
        names["events"] = jhpp.read_trades("trades.csv.gz")
        Path("out").mkdir()
        jhpp.fit(names["events"]).save("out/fit.nc")
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
        Path("run.nc").unlink(missing_ok=True)


@pytest.mark.long
@pytest.mark.usefixtures("files")
def test_the_readmes_example_at_full_length():
    exec(blocks(PAGES[0], "python")[0], names := {})
    assert names["fit"].converged
    assert np.isfinite(jhpp.load("fit.nc").curve([0.5])).all()


def test_the_commands_have_the_flags_shown():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("jhpp ")]
    assert len(commands) > 5
    for command in commands:
        assert build_parser().parse_args(command).command.__name__ == command[0]


@pytest.mark.parametrize("name", ["forecasts.md", "backtests.md"])
def test_the_forecasters_commands_run(name, tmp_path, monkeypatch):
    """The backtest's history is cut to the days that there are."""
    monkeypatch.chdir(tmp_path)
    Path("bars").mkdir()
    rows = bars_frame(days=4, symbols=["AAPL"]).eval("volume = 30 * volume")
    closes = rows[25::26].assign(timestamp=lambda x: x["timestamp"] + pd.Timedelta("15min"))
    for path in ("AAPL.csv.gz", "bars/AAPL.csv"):
        pd.concat([rows, closes]).to_csv(path, index=False)
    Path("fomc.csv").write_text("date,tag\n2024-01-03,fomc\n")
    lines = "".join(blocks(ROOT / "docs" / name, "sh")).replace("--train 120", "--train 3")
    assert {main(shlex.split(line, comments=True)[1:]) for line in lines.splitlines()} == {0}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


def test_the_reference_lists_everything_public():
    """Sphinx takes the classes' members and the figures from the code."""
    page = (ROOT / "docs" / "api.rst").read_text("utf-8")
    assert set(re.findall(r"^\.\. auto\w+:: (?:jhpp\.)?(\w+)", page, re.M)) == set(jhpp.__all__)


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {jhpp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {jhpp.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def asked_of_pip_on_colab(cell, plugin):
    with (
        patch.dict(sys.modules, {"google.colab": None}),
        patch("glob.glob", return_value=["jhpp-1.whl"]),
        patch("importlib.util.find_spec", lambda name: name == plugin),
        patch("subprocess.run") as run,
    ):
        exec(cell, {})
    return run.call_args.args[0]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda x: x.stem)
def test_a_notebook_installs_itself_has_run_and_uses_public_names(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    cells = [cell for cell in cells if cell["cell_type"] == "code"]
    install, *others = ("".join(cell["source"]) for cell in cells)
    jax.default_backend()  # Now, as it looks for devices with the glob that is about to be patched.
    for plugin, extras in [
        ("libtpu", ["jax[tpu]"]),
        ("jax_cuda12_plugin", ["jax[cuda12]"]),
        ("", []),
    ]:
        asked = asked_of_pip_on_colab(install, plugin)
        assert {"jhpp-1.whl", f"numpy=={np.__version__}"} <= set(asked)
        assert [x for x in asked if x.startswith("jax")] == extras
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert not [x for x in outputs if x["output_type"] == "error" or x.get("name") == "stderr"]
    used = re.findall(r"\b(jhpp|plots|fit)\.(\w+)\(", "\n".join(others))
    public = {"jhpp": jhpp.__all__, "plots": jhpp.plots.__all__, "fit": dir(jhpp.Fit)}
    assert used
    assert not [name for owner, name in used if name not in public[owner]]
