import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import U_SHAPE, bars_frame

import jhpp
from jhpp._forecast import profile
from jhpp._forecast.evaluation import backtest, baselines, scores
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
    pd.testing.assert_frame_equal(run(FRAME[FRAME["timestamp"] > "2024-01-03"]), last)


def test_the_command(rows, tmp_path, capsys):
    FRAME.to_csv(tmp_path / "bars.csv", index=False)
    command = ["backtest", str(tmp_path / "bars.csv"), "--out", str(tmp_path / "new" / "rows.csv")]
    assert main([*command, "--train", "3", "--bins", "15min"]) == 0
    lines = (tmp_path / "new" / "rows.csv").read_text().splitlines()
    assert lines[0] == "symbol,timestamp,volume,share,ahead,live,live_low,live_high"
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
    """With the rolling profile, which takes no fit. The days hold a half day and an empty bin."""
    frame = bars_frame(days=22, symbols="ABC", noise=0.3)
    frame["timestamp"] += pd.Timedelta("154D")
    frame.loc[400, "volume"] = 0
    for at in np.flatnonzero(frame["timestamp"] == "2024-07-03 12:15"):  # It has a close too.
        frame.loc[at : at + 2, "volume"] *= U_SHAPE[-3:] / U_SHAPE[11:14]
    with pytest.warns(jhpp.DataWarning, match="no session"):
        bars = jhpp.read_bars(frame, calendar="XNYS")
    tested = backtest.run(bars, 14, 900 * 10**9, lambda _, x: profile.rolling_shares(x), 0, False)
    table, per_day = (
        tested.scores,
        tested.to_frame().groupby(["symbol", pd.Grouper(key="timestamp", freq="D")]),
    )
    assert set(per_day.size()) == {14, 26}
    np.testing.assert_allclose(per_day["share"].sum(), 1)
    assert 0.85 < table.loc["coverage", "jhpp"] < 0.95
    assert table.loc["log_error_live", "to rolling mean"] < 0.85
    assert table.loc["log_error_live", "to Kalman"] < 1.05


@pytest.mark.filterwarnings("ignore::jhpp.DataWarning")
def test_the_intervals_cover_when_most_bins_are_empty():
    rng, frame = np.random.default_rng(0), bars_frame(days=13)
    lots = rng.poisson(0.25, len(frame)) * rng.geometric(0.6, len(frame))
    bars = jhpp.read_bars(frame.assign(volume=100 * lots))
    tested = backtest.run(bars, 3, 900 * 10**9, lambda *_: even_shares, 0, False)
    assert tested.scores.loc["coverage", "jhpp"] > 0.87


def even_shares(edges):
    return np.broadcast_to(np.diff(edges)[:, None], (2, len(edges) - 1, 3))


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
        forecast._replace(pace=np.array([0.2, 1])), np.array([700, 2800]), np.array([10, 20])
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
