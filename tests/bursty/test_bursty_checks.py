"""The checks of intervals pass on days from the model, and fail on days that are unlike it."""

import csv

import numpy as np
import pytest
from bursty_support import RNG, bars_of, bursty_fit, trades, volumes
from support import assert_holds, bars_frame

import jhpp
from jhpp._checking import coverage
from jhpp._data.events import changed
from jhpp._reports import page
from jhpp.run import main

LATER = "2024-06-03"


def failures(checks):
    table = checks.to_frame()
    return set(table.index[~table["passed"]])


def test_ties_are_held_exactly_nine_times_in_ten():
    assert coverage.inside(RNG(0).poisson(0.3, (200, 7))).mean() == pytest.approx(0.9)
    assert coverage.inside(np.arange(200.0)[:, None]) == pytest.approx(
        np.repeat([0, 1, 0], [10, 180, 10])
    )


def test_days_from_the_model_pass(market_fit, volume_fit):
    def trial(seed, scale):
        found = {}
        for fit, stock in ((market_fit, "x"), (volume_fit, "X")):
            again = bursty_fit(fit.simulate(seed=seed), seed=seed, draws=200 * scale)
            checks = again.check(again.simulate(12, group=stock, seed=seed), seed=seed)
            assert ("passes all" in str(checks)) == checks.passed
            found |= {(stock, x): ok for x, ok in checks.to_frame()["passed"].items()}
        assert {("x", "Cumulative trades"), ("X", "Held-out volume in 30min cells")} < set(found)
        return found

    assert_holds(trial)


@pytest.mark.parametrize(("concentration", "word"), [(15, "more"), (2000, "less")])
def test_later_days_that_scatter_differently_fail(volume_fit, concentration, word):
    """In 30 days, one of the 199 replicates may have every half hour inside by chance."""
    checks = volume_fit.check(bars_of(volumes(1, 90, concentration), first=LATER))
    names = ("volume in 5min cells", "volume in 30min cells", "cumulative volume")
    assert failures(checks) >= {f"Held-out {name}" for name in names}
    assert f"scatter {word}" in " ".join(str(checks).split())


def test_later_days_with_another_curve_fail(volume_fit):
    later = bars_of(volumes(1)[:, ::-1], first=LATER)
    assert failures(volume_fit.check(later)) >= {"Held-out days", "Held-out cumulative volume"}


def test_two_kinds_of_day_fail_in_the_fit_itself():
    days = volumes(days=200, concentration=5000)
    days[::2] = days[::2, ::-1]
    assert "Cumulative volume" in failures(bursty_fit(bars_of(days), method="mode").check())


def test_the_papers_model_fails_on_bars_that_it_does_not_follow(bars_fit):
    """One spike a day, which the fitted days never had."""
    days = np.full((12, 26), 1e3)
    days[np.arange(12), RNG(0).integers(0, 26, 12)] = 1e5
    later = bars_of(days, [bars_fit.events.groups[0]] * 12, first=LATER)
    later = changed(later, session=bars_fit.events.session, sessions=None, lot=100)
    checks = bars_fit.check(later)
    assert "Held-out cumulative volume" in failures(checks)
    assert "Volume in 15min cells" in checks.to_frame().index
    assert checks.to_frame()["p_value"].notna().all()


def test_the_papers_model_passes_on_later_bars_like_those_that_it_fitted():
    """Bars that were just read have no pseudo-events, and their replicates must not be empty."""

    def trial(seed, _):
        bars = jhpp.read_bars(bars_frame(days=40, symbols=["A"], seed=seed))
        options = {"chains": 2, "warmup": 100, "draws": 100, "sampler": "collapsed", "seed": seed}
        fit = jhpp.fit(bars.select(slice(20)), progress=False, **options)
        table = fit.check(bars.select(slice(20, None)), seed=seed).to_frame()
        assert "Held-out volume in 15min cells" in table.index
        return dict(table["passed"].filter(like="Held-out"))

    assert_holds(trial)


def test_the_report_names_an_unusual_day_among_many(tmp_path, monkeypatch):
    """There are more days than are checked evenly, and this one is not among those."""
    monkeypatch.setattr(page, "_DPI", 30)
    days = volumes(days=200, concentration=400)
    days[102, 18] += days[102].sum()
    fit = bursty_fit(bars_of(days), method="mode")
    checks, date = fit.check(), str(fit.events.dates[102])
    assert 102 not in checks._findings.days
    assert checks._findings.unusual[0].day == 102
    assert date in str(checks)
    fit.save(tmp_path / "fit.nc")
    assert main(["report", str(tmp_path)]) == 0
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "points behind at 11:30" in text.split("Unusual days</h2>")[1].split(date)[1][:200]
    assert "normal approximation" in text


def test_the_command(tmp_path, capsys):
    jhpp.write_trades(trades(), tmp_path / "t.csv")
    options = ["--session", "10:00", "12:00", "--model", "bursty", "--method", "mode", "--quiet"]
    assert main(["fit", str(tmp_path / "t.csv"), *options, "--out", str(tmp_path)]) == 0
    assert "Approximation" in capsys.readouterr().out
    with (tmp_path / "curves.csv").open() as file:
        rows = [x for x in csv.DictReader(file) if (x["group"], x["clock"]) == ("x", "11:00")]
    fit = jhpp.load(tmp_path / "fit.nc")
    expected = [fit.curve("11:00", group="x"), *(fit.curve("11:00", day=d) for d in range(6))]
    found = [float(row["volume"]) for row in rows]
    np.testing.assert_allclose(found, np.mean(expected, (1, 2, 3)), atol=0.005)
