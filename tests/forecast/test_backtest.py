import numpy as np
import pandas as pd
import pytest
from markets import DATES, FED_TAGS, as_events, backtest_of, with_special_days
from matplotlib.figure import Figure
from scipy import stats
from support import U_SHAPE, bars_frame

import jhpp
from jhpp._forecast.evaluation import baselines, checkpoint, scores, walk
from jhpp._reports import page
from jhpp.run import main

FRAME = bars_frame(days=5).replace({"symbol": {"A": "=A"}})
BEFORE_THE_OPEN, LIVE = ["share", "ahead"], ["live", "live_low", "live_high"]


def run(frame, **options):
    return jhpp.backtest(jhpp.read_bars(frame), train=3, progress=False, **options).to_frame()


@pytest.fixture(scope="module")
def rows():
    return run(FRAME)


def test_changing_later_volumes_changes_no_earlier_forecast(rows):
    moment = pd.Timestamp("2024-01-05 12:00")
    factors = np.random.default_rng(1).choice([0, 0.1, 30], len(FRAME))
    later = FRAME["timestamp"].between(moment, moment + pd.Timedelta("1h"))
    later |= FRAME["timestamp"] > "2024-01-08"
    changed = run(FRAME.assign(volume=FRAME["volume"] * np.where(later, factors, 1)))
    that_day, by_then = rows["timestamp"] < "2024-01-06", rows["timestamp"] <= moment
    for columns, known in ((BEFORE_THE_OPEN, that_day), (LIVE, by_then)):
        is_same = (rows[columns] == changed[columns]).all(axis=1)
        assert is_same.tolist() == known.tolist()


def test_a_day_sees_only_its_window(rows):
    last = rows[rows["timestamp"] > "2024-01-08"].reset_index(drop=True)
    alone = run(FRAME[FRAME["timestamp"] > "2024-01-03"])
    own = [name for name in rows if "kalman" not in name]  # That is fitted once, on the first days.
    pd.testing.assert_frame_equal(alone[own], last[own])


def test_the_command(rows, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(page, "_DPI", 20)
    FRAME.to_csv(tmp_path / "bars.csv", index=False)
    command = ["backtest", str(tmp_path / "bars.csv"), "--out", str(tmp_path / "new" / "rows.csv")]
    assert main([*command, "--train", "3", "--bins", "15min"]) == 0
    lines = (tmp_path / "new" / "rows.csv").read_text().splitlines()
    assert lines[0].startswith("symbol,timestamp,volume,share,ahead,live,live_low,live_high,")
    written = {path.name for path in (tmp_path / "new").iterdir()}
    assert written == {"rows.csv", "rows.html", "rows_figures"}
    report = (tmp_path / "new" / "rows.html").read_text(encoding="utf-8")
    assert report.count("data:image/png") == report.count("<img") == 7
    assert all(x in report for x in ("The cumulative gain", "The worst days", "2024-01-08"))
    assert lines[1].startswith(f"'=A,2024-01-05 09:30:00,{FRAME['volume'][78]:.0f},")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "new" / "rows.csv")[LIVE], rows[LIVE])
    error = np.abs(np.log(rows["live"] / rows["volume"])).mean()
    printed = " ".join(capsys.readouterr().out.split())
    assert f"Log error, one bin ahead {error:.3f} ±" in printed
    assert "VWAP error in bp, live" in printed
    for flags, message in [
        (["--train", "5"], "none to test"),
        (["--train", "3", "--bins", "5min"], "multiple"),
    ]:
        assert main([*command, *flags]) == 2
        assert message in capsys.readouterr().err


def test_on_its_own_kind_of_data_it_covers_and_beats_the_rolling_mean():
    """The days hold a half day and an empty bin."""
    frame = bars_frame(days=22, symbols="ABC", noise=0.3)
    frame["timestamp"] += pd.Timedelta("154D")
    frame.loc[400, "volume"] = 0
    for at in np.flatnonzero(frame["timestamp"] == "2024-07-03 12:15"):  # It has a close too.
        frame.loc[at : at + 2, "volume"] *= U_SHAPE[-3:] / U_SHAPE[11:14]
    with pytest.warns(jhpp.DataWarning, match="no session"):
        bars = jhpp.read_bars(frame, calendar="XNYS")
    tested = backtest_of(bars, 14)
    table, per_day = (
        tested.scores,
        tested.to_frame().groupby(["symbol", pd.Grouper(key="timestamp", freq="D")]),
    )
    assert set(per_day.size()) == {14, 26}
    np.testing.assert_allclose(per_day["share"].sum(), 1)
    assert 0.85 < table.loc["coverage", "jhpp"] < 0.95
    assert table.loc["log_error_live", "to rolling mean"] < 0.85
    assert table.loc["log_error_live", "to Kalman"] < 1


@pytest.mark.filterwarnings("ignore::jhpp.DataWarning")
def test_the_intervals_cover_when_most_bins_are_empty():
    rng, frame = np.random.default_rng(0), bars_frame(days=13)
    lots = rng.poisson(0.25, len(frame)) * rng.geometric(0.6, len(frame))
    bars = jhpp.read_bars(frame.assign(volume=100 * lots))
    tested = backtest_of(bars, 3)
    assert tested.scores.loc["coverage", "jhpp"] > 0.87
    assert tested.to_frame()["live_high"].median() < 100 * np.quantile(lots, 0.999)


@pytest.fixture(scope="module")
def special():
    """The last seven dates, among them a Fed day."""
    return backtest_of(as_events(*with_special_days(), tags=FED_TAGS), 73)


def test_it_beats_the_rolling_mean_where_the_calendar_matters(special):
    by_kind = special.scores_by("kind")
    slicing = by_kind.xs("slicing", level="score")
    assert slicing.loc[["ordinary", "special", "fomc"], "days"].tolist() == [18, 3, 3]
    assert slicing.loc["fomc", "to rolling mean"] < 0.5
    assert slicing.loc["ordinary", "to rolling mean"] < 1
    live = special.scores.loc["log_error_live"]
    assert live["jhpp"] < live["rescaled mean"] < live["rolling mean"]
    assert special.scores.loc["log_error_close", "to rolling mean"] < 1


def test_the_scores_by_symbol_and_by_date_are_those_of_the_rows(special):
    rows = special.to_frame()
    for by in ("symbol", "date"):
        table = special.scores_by(by).xs("log_error_live", level="score")
        for method, column in [("jhpp", "live"), ("Kalman", "kalman_live")]:
            errors = np.abs(np.log(rows[column] / rows["volume"])).groupby(rows[by]).mean()
            np.testing.assert_allclose(table[method], errors)
    line = jhpp.plots.gain(special, ax=Figure().subplots()).lines[0]
    assert line.get_ydata()[-1] == pytest.approx(
        1 - special.scores.loc["slicing", "to rolling mean"]
    )
    with pytest.raises(jhpp.InputError, match="by must be"):
        special.scores_by("week")


def test_the_baselines_look_back_twenty_days(special):
    volume, closing = with_special_days()
    last, auction = special.to_frame().iloc[-26:], special.to_frame(auctions=True).iloc[-1]
    np.testing.assert_allclose(last["rolling_mean_ahead"], volume[2, -21:-1].mean(0))
    so_far = volume[2, -1, :5].sum() / volume[2, -21:-1, :5].mean(0).sum()
    assert last["rescaled_mean_live"].iloc[5] == pytest.approx(so_far * volume[2, -21:-1, 5].mean())
    assert (auction["auction"], auction["volume"]) == ("close", closing[2, -1])
    assert auction["rolling_mean_ahead"] == pytest.approx(stats.gmean(closing[2, -21:-1]))


def test_no_tag_auction_or_effect_leaks_from_the_future(special):
    """From the third date's close on, the tags, auctions and effects differ, with a split."""
    volume, closing = with_special_days()
    closing[:, -5:] *= 9
    volume[:, -4:, :9] *= 9
    later = [(DATES[-4], "fomc"), (DATES[-4], "split 3:1", "A"), (DATES[-3], "new")]
    changed = backtest_of(as_events(volume, closing, tags=[*FED_TAGS, *later]), 73)
    for auctions in (False, True):
        before, after = (
            x.to_frame(auctions=auctions).drop(columns="volume") for x in (special, changed)
        )
        is_same = (before == after).all(axis=1)
        assert is_same.tolist() == (before["timestamp"] < DATES[-4]).tolist()


def test_it_carries_on_after_a_kill_but_not_with_other_data_or_code(tmp_path, monkeypatch):
    events, learnt, learn = as_events(*with_special_days(), tags=FED_TAGS), [], walk.learn
    whole = backtest_of(events, 77).to_frame()

    def watched(history, *others):
        learnt.append(history.dates[-1])
        if len(learnt) == 3:
            raise KeyboardInterrupt
        return learn(history, *others)

    monkeypatch.setattr(walk, "learn", watched)
    monkeypatch.setattr(walk, "_AT_ONCE", 1)
    with pytest.raises(KeyboardInterrupt):
        backtest_of(events, 77, tmp_path)
    min(tmp_path.iterdir()).write_bytes(b"damaged")
    pd.testing.assert_frame_equal(backtest_of(events, 77, tmp_path).to_frame(), whole)
    assert learnt[3:] == [learnt[0], learnt[2]]
    backtest_of(as_events(*with_special_days(), tags=[*FED_TAGS, (DATES[-1], "x")]), 77, tmp_path)
    assert learnt[5:] == [learnt[2]]
    monkeypatch.setattr(checkpoint, "_source_digest", lambda: "other code")
    backtest_of(events, 77, tmp_path)
    assert learnt[6:] == learnt[:3]


def test_a_baseline_of_ones_own(rows, tmp_path, monkeypatch):
    own = rows[["symbol", "timestamp"]].assign(ahead=rows["rolling_mean_ahead"]).iloc[::-1]
    own.to_csv(tmp_path / "own.csv", index=False, sep=";", encoding="utf-16")
    bars = jhpp.read_bars(FRAME)
    table = jhpp.backtest(bars, train=3, baseline=tmp_path / "own.csv", progress=False).scores
    for score in ("mape_ahead", "log_error_live"):
        assert table.loc[score, "to baseline"] == pytest.approx(table.loc[score, "to rolling mean"])
    monkeypatch.setattr(walk, "learn", None)  # It must fail before the work is done.
    for bad, message in [
        (own[1:], "no forecast for B at 2024-01-08 15:45"),
        (own.assign(ahead=-1), "is negative"),
        (pd.concat([own, own]), "comes twice"),
        (own.drop(columns="ahead"), "one or more of share"),
        (own.assign(timestamp="soon"), "is not a date with a time"),
        (tmp_path / "none.csv", "Cannot read"),
    ]:
        with pytest.raises(jhpp.InputError, match=message):
            jhpp.backtest(bars, train=3, baseline=bad)


def test_a_last_day_that_is_cut_short_is_not_scored():
    volume = with_special_days()[0]
    volume[0, -1, 12:] = 0
    with pytest.warns(jhpp.DataWarning, match="in no score: A 2024-06-20"):
        tested = backtest_of(as_events(volume), 78)
    assert tested.scores_by("symbol").xs("slicing", level="score")["days"].tolist() == [1, 2, 2]


def test_the_kalman_filter_is_the_gaussian_conditional():
    free, values = np.array([1.0, 0.7, -3, -2.5, -2]), np.random.default_rng(0).normal(size=(2, 3))
    (a, b), (p, q, noise) = np.tanh(free[:2]), np.exp(free[2:])

    def covariance(keep, new, steps):
        low, gap = np.minimum.outer(steps, steps), np.abs(np.subtract.outer(steps, steps))
        return keep**gap * (keep ** (2 * low) + new * (1 - keep ** (2 * low)) / (1 - keep**2))

    whole = covariance(a, p, np.repeat([1, 2], 3)) + covariance(b, q, np.arange(1, 7))
    whole += noise * np.eye(6)
    cost, steps = baselines._filter(values.tolist(), free)
    log_density = stats.multivariate_normal(cov=whole).logpdf(values.ravel())
    assert cost == pytest.approx(-2 * log_density - 6 * np.log(2 * np.pi))
    expected = whole[5, :5] @ np.linalg.solve(whole[:5, :5], values.ravel()[:5])
    assert steps[-1][0] + steps[-1][1] == pytest.approx(expected)


def test_the_scores_by_hand():
    forecast = baselines.rolling_mean(np.array([[100.0, 300], [600, 200]]), np.ones(2))
    assert (forecast.share.tolist(), forecast.ahead.tolist()) == ([0.5, 0.5], [350, 250])
    found = scores.scores_of(
        forecast._replace(pace=np.array([0.2, 1])), np.array([700, 2800]), np.array([10, 20]), 100
    )
    assert found["slicing"] == pytest.approx(0.2 * np.log(0.4) + 0.8 * np.log(1.6))
    assert found["mape_live"] == pytest.approx((0.5 + 2550 / 2800) / 2)
    assert found["log_error_live"] == pytest.approx(np.log(2 * 11.2) / 2)
    assert (found["vwap_ahead"], found["vwap_live"]) == pytest.approx((1e4 * 3 / 18, 0))


def test_standard_errors_count_dates_and_not_stocks():
    values = [1.0, 2.0, 6.0]
    rows = [
        {"date": date, "symbol": symbol, "method": method} | dict.fromkeys(scores.SCORES, value * k)
        for date, value in enumerate(values)
        for symbol in "ABCD"
        for k, method in enumerate(scores.METHODS, 1)
    ]
    row = scores.summary(pd.DataFrame(rows)).loc["slicing"]
    assert (row["jhpp"], row["jhpp error"]) == pytest.approx((3, stats.sem(values)))
    assert (row["to Kalman"], row["to Kalman error"]) == pytest.approx((1 / 3, 0))
