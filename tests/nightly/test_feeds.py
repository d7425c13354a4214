"""Stamped `so_far`, and the warnings that keep a forecast from being silent nonsense."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from universe import DATES, bars, write

import jhpp
from jhpp._data.events import rearranged
from jhpp._forecast.prediction.forecast import parts_of
from jhpp._inference.result import Result

TODAY = bars(DATES[10:11]).groupby("symbol").head(18)
"""Up to 11:00."""
WIDE = TODAY.pivot(index="timestamp", columns="symbol", values="volume")
SUMS = {name: own.to_numpy().reshape(6, 3).sum(1) for name, own in WIDE.items()}
ONE = WIDE["AAA"]


def seen(forecast):
    return parts_of(forecast).so_far


@pytest.fixture(scope="module")
def plain(fit):
    """The fit, as if its bars had been read with no options."""
    old = fit._result
    posterior = replace(old.posterior, events=rearranged(fit.events, read_with={}))
    return jhpp.Fit(Result(old.model, replace(old.run, posterior=posterior), learnt=old.learnt))


@pytest.mark.parametrize(
    "feed",
    [
        ONE,
        ONE[::-1],
        ONE.tz_convert("Asia/Tokyo"),
        ONE.tz_localize(None),
        ONE.resample("15min").sum(),
        ONE.set_axis(ONE.index.strftime("%H:%M")),
        ONE.set_axis(ONE.index.time),
        ONE.resample("1min")
        .asfreq()
        .reindex(ONE.index[0] + pd.to_timedelta(range(90), "min"))
        .fillna(0),
        ONE.to_frame("Volume").assign(Close=50.0),
        TODAY.query("symbol == 'AAA'").sample(frac=1, random_state=0),
        {"AAA": ONE},
    ],
)
def test_one_stocks_bars_are_summed_on_their_stamps(plain, feed):
    with warnings.catch_warnings(action="error"):
        found, expected = (plain.forecast(group="AAA", so_far=x) for x in (feed, SUMS["AAA"]))
    np.testing.assert_array_equal(found.volume, expected.volume)
    assert found.timestamps[0].isoformat() == f"{DATES[10]}T11:00:00-04:00"


@pytest.mark.parametrize("feed", [WIDE, TODAY, dict(WIDE.items()), pd.DataFrame(SUMS)])
def test_all_the_stocks_at_once(plain, feed):
    found = plain.forecasts(so_far=feed)
    assert sorted(found) == ["AAA", "BBB", "CCC"]
    for symbol, forecast in found.items():
        np.testing.assert_allclose(forecast.share, plain.forecast(group=symbol, so_far=SUMS).share)


def test_a_file_is_read_as_the_fits_own_were(fit, tmp_path):
    found = fit.forecasts(so_far=write(TODAY, tmp_path / "live.csv"))
    np.testing.assert_array_equal(seen(found["BBB"]), SUMS["BBB"])


def test_a_missing_bar_is_named_and_shifts_nothing(fit):
    with pytest.warns(jhpp.DataWarning, match="AAA: so_far has no bar at 09:50"):
        found = fit.forecast(group="AAA", so_far=ONE.drop(ONE.index[4]))
    np.testing.assert_array_equal(seen(found), SUMS["AAA"] - ONE.iloc[4] * (np.arange(6) == 1))


@pytest.mark.parametrize("as_file", [False, True])
def test_rows_that_wait_for_their_volume_are_not_empty_bars(plain, as_file, tmp_path):
    feed = bars(DATES[10:11])
    feed["volume"] = feed["volume"].where(feed.groupby("symbol").cumcount() < 18)
    feed.to_csv(tmp_path / "live.csv", index=False)
    found = plain.forecasts(so_far=tmp_path / "live.csv" if as_file else feed)
    np.testing.assert_array_equal(seen(found["AAA"]), SUMS["AAA"])


@pytest.mark.parametrize("form", ["file", "long", "wide"])
def test_a_feed_with_no_row_yet_leaves_the_whole_day(plain, form, tmp_path):
    TODAY.head(0).to_csv(tmp_path / "live.csv", index=False)
    feed = {"file": tmp_path / "live.csv", "long": TODAY.head(0), "wide": WIDE.head(0)}[form]
    found, before = plain.forecasts(so_far=feed), plain.forecasts()
    pd.testing.assert_frame_equal(found.to_frame(), before.to_frame())


def test_a_feed_that_needs_other_options_says_how_to_give_it(plain, tmp_path):
    TODAY.assign(volume="4,790").to_csv(tmp_path / "live.csv", index=False)
    with pytest.raises(jhpp.InputError, match=r"reads two ways.*give it as a frame"):
        plain.forecasts(so_far=tmp_path / "live.csv")


@pytest.mark.parametrize("live", [None, "10:57:23"])
def test_an_unfinished_bin_is_named_and_still_forecast(fit, live):
    feed = ONE.iloc[:17] if live is None else ONE.copy()
    if live:
        feed[pd.Timestamp(f"{DATES[10]} {live}", tz=ONE.index.tz)] = 5
    with pytest.warns(jhpp.DataWarning, match="10:45-11:00 is unfinished"):
        np.testing.assert_array_equal(seen(fit.forecast(group="AAA", so_far=feed)), SUMS["AAA"][:5])


def test_a_late_or_unknown_symbol_fails_no_other(fit):
    feed = WIDE.assign(ZZZ=100.0, BBB=WIDE["BBB"].where(np.arange(18) < 9)).drop(columns="CCC")
    with pytest.warns(jhpp.DataWarning) as caught:
        found = fit.forecasts(so_far=feed)
    text = " ".join(str(x.message) for x in caught)
    assert all(
        x in text for x in ("know ZZZ", "BBB: so_far has no bar at 10:15", "CCC: so_far has")
    )
    assert [len(x) for x in found.values()] == [20] * 3
    np.testing.assert_array_equal(seen(found["AAA"]), SUMS["AAA"])
    np.testing.assert_array_equal(seen(found["BBB"]), [*SUMS["BBB"][:3], *[np.nan] * 3])
    assert found["BBB"].volume.min() > 1000


def test_feeds_that_make_no_sense_are_refused(fit):
    for options, message in [
        ({"so_far": ONE, "date": DATES[11]}, f"so_far is of {DATES[10]}"),
        ({"so_far": ONE.resample("30min").sum()}, "bars of 30min"),
        ({"so_far": -ONE}, "0 or more"),
        ({"session": ("04:00", "20:00")}, "outside the fitted session"),
    ]:
        with pytest.raises(jhpp.InputError, match=message):
            fit.forecast(group="AAA", **options)


@pytest.mark.parametrize(("date", "text"), [(DATES[9], "already holds"), ("2024-04-02", "stale")])
def test_a_date_that_the_fit_does_not_lead_up_to(fit, date, text):
    with pytest.warns(jhpp.DataWarning, match=text):
        assert text in fit.forecast(group="AAA", date=date).notes[0]


def test_a_fit_pickles_after_a_forecast(fit):
    before = fit.forecast(group="CCC")
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(again.forecast(group="CCC").volume, before.volume)
    np.testing.assert_array_equal(again.curve([0.5], day=1), fit.curve([0.5], day=1))
