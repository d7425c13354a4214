"""Pages, and what a notebook shows."""

import base64
import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from support import on_the_clock, three_days

import jhpp
from jhpp._reports import page
from jhpp.run import _paper, main

SYMBOL = "<b>$=1_$/x"


class Parsed(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def _small_figures(monkeypatch):
    monkeypatch.setattr(page, "_DPI", 30)


@pytest.fixture
def folder(stock_fit, tmp_path):
    stock_fit.save(tmp_path / "fit.nc")
    return tmp_path


def test_the_report(stock_fit, folder):
    later = stock_fit.simulate(2)
    later = jhpp.Events.from_arrays(
        later.times, later.sizes, later.groups, dates=["2024-02-01", "2024-02-02"]
    )
    jhpp.write_trades(later, folder / "later.csv")
    assert main(["report", str(folder), "--held-out", str(folder / "later.csv")]) == 0
    report = Parsed((folder / "report.html").read_text(encoding="utf-8"))
    parts = [
        stock_fit._result.verdict.text,
        "Curves",
        "The next day",
        "Kinds of day",
        "Rescaled gaps",
        "Held-out days",
        "left out",
    ]
    assert (np.diff([report.text.index(part) for part in parts]) > 0).all()
    assert SYMBOL in report.text
    assert not report.tags & {"b", "script", "link"}
    files = sorted((folder / "report_figures").iterdir())
    images = [base64.b64decode(x.removeprefix("data:image/png;base64,")) for x in report.sources]
    assert images == [path.read_bytes() for path in files]
    assert len(set(images)) == 11


def test_a_folder_with_no_fit(tmp_path, capsys):
    for command in ("report", "forecast"):
        assert main([command, str(tmp_path)]) == 2
        assert "holds no fit.nc" in capsys.readouterr().err


def test_the_forecast_command(stock_fit, folder, capsys):
    command = ["forecast", str(folder), "--quantity", "5000", "--so-far", "300,0", "--end", "15:00"]
    assert main(command) == 0
    with (folder / "forecast.csv").open() as file:
        rows = list(csv.DictReader(file))
    expected = stock_fit.forecast(so_far=[300, 0]).schedule(5000, end="15:00")
    assert [int(row["order"]) for row in rows] == expected.tolist()
    assert (rows[0]["group"], rows[0]["start"]) == (SYMBOL, "10:00")
    assert "10:00-10:15" in capsys.readouterr().out
    assert main([*command, "--cap", "0.0001"]) == 2
    assert "cannot be done" in capsys.readouterr().err


def test_the_papers_protocol_in_quick_mode(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_paper, "_QUICK_TRADES", 10)
    jhpp.write_trades(on_the_clock(three_days(), "../" + SYMBOL), tmp_path / "t.csv")
    out = tmp_path / "paper"
    assert main(["paper", str(tmp_path / "t.csv"), "--quick", "--quiet", "--out", str(out)]) == 0
    assert "quick mode" in capsys.readouterr().out
    assert {x.name for x in out.iterdir()} == {
        "1-_b_1_x",
        "paper.html",
        "paper_figures",
        "table_1.txt",
    }
    assert list(map(len, jhpp.load(out / "1-_b_1_x" / "fit.nc").events.times)) == [10] * 3
    assert f"{sum(map(len, three_days().times))}" in (out / "table_1.txt").read_text().split()
    assert len(set(Parsed((out / "paper.html").read_text(encoding="utf-8")).sources)) == 16


def test_the_full_protocol_is_the_papers(monkeypatch, tmp_path, capsys):
    def stop(events, **options):
        raise jhpp.InputError(f"{events.groups[0]} {options}")

    monkeypatch.setattr(jhpp, "fit", stop)
    assert main(["paper", "--like", "pzza", "--out", str(tmp_path)]) == 2
    assert "('PZZA',) {'chains': 2, 'warmup': 1000, 'draws': 10000" in capsys.readouterr().err


def test_what_a_notebook_shows(stock_fit):
    for shown in (stock_fit, stock_fit.events, stock_fit.forecast()):
        parsed = Parsed(shown._repr_html_())
        assert SYMBOL in parsed.text
        assert "table" in parsed.tags
        assert "$=1_$" not in shown._repr_html_()
    assert Parsed(stock_fit._repr_html_()).text.startswith(stock_fit._result.verdict.text)
    assert "Rescaled gaps" in Parsed(stock_fit.check()._repr_html_()).text
