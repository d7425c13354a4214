"""A night that goes wrong harms no forecast, and loses nothing."""

import fcntl
import os

import numpy as np
import pandas as pd
import pytest
from universe import DATES, READING, bars, run, write

import jhpp
from jhpp._utils.files import replacing, write_whole

NIGHT, HISTORY = bars(DATES[10:11]), bars(DATES[:10])


def update(desk, rows, *flags):
    return run("update", desk, write(rows, desk.parent / "night.csv"), *flags)


def load(desk):
    return jhpp.load(desk / "forecaster.nc")


def days_of(desk):
    return load(desk).events.to_frame().groupby("symbol")["date"].nunique().to_dict()


def moved(rows, by):
    return rows.assign(timestamp=rows["timestamp"] + by)


def half_hourly(rows):
    return (
        rows.groupby(["symbol", rows["timestamp"].dt.floor("30min")])["volume"].sum().reset_index()
    )


FAULTS = {
    "another unit": lambda x: x.assign(volume=100 * x["volume"]),
    "in another unit": lambda x: x.assign(volume=x["volume"] / 100),
    "running totals": lambda x: x.assign(volume=x["volume"].cumsum()),
    "wider": half_hourly,
    "another zone": lambda x: moved(x, pd.Timedelta("1h")),
    "an earlier day": lambda x: x.assign(volume=bars(DATES[9:10], ["AAA"])["volume"]),
    "far from the others": lambda x: moved(x, pd.Timedelta("728D")),
}


@pytest.mark.parametrize("reason", FAULTS)
def test_one_symbols_bad_night_is_held_back(desk, reason, capsys):
    rows = pd.concat([FAULTS[reason](NIGHT[:78]), NIGHT[78:]])
    assert update(desk, rows, "--keep", 11) == 2
    error = capsys.readouterr().err
    assert all(text in error for text in ("AAA on", reason, "--accept"))
    assert days_of(desk) == {"AAA": 10, "BBB": 11, "CCC": 11}
    assert update(desk, rows, "--accept", "AAA") == 0
    assert days_of(desk) == {"AAA": 11, "BBB": 11, "CCC": 11}


def test_python_holds_it_back_too(desk):
    wrong = jhpp.read_bars(NIGHT.assign(volume=13 * NIGHT["volume"]))
    with pytest.warns(jhpp.DataWarning, match="Held back 3 new days"):
        assert len(load(desk).update(wrong).events) == 30
    assert len(load(desk).update(wrong, accept="all").events) == 33


def test_a_busy_day_and_a_split_pass(desk, tmp_path):
    (tmp_path / "tags.csv").write_text(f"date,tag,symbol\n{DATES[10]},split 50:1,BBB\n")
    rows = NIGHT.assign(volume=NIGHT["volume"] * np.repeat([12, 50, 1], 78))
    assert update(desk, rows, "--tags", tmp_path / "tags.csv") == 0


def test_a_change_is_undone_and_a_date_dropped(desk, tmp_path, capsys):
    before = (desk / "forecaster.nc").read_bytes()
    assert update(desk, NIGHT, "--keep", 3) == update(desk, NIGHT, "--keep", 3) == 0
    assert run("update", desk, "--undo") == 0
    assert (desk / "forecaster.nc").read_bytes() == before
    assert len(jhpp.load(desk / "forecaster.undone.nc").events) == 9
    assert run("update", desk, "--undo") == run("update", desk, "--drop", "2020-01-02") == 2
    assert run("update", desk, "--drop", *DATES[2:4]) == 0
    assert sorted(set(map(str, load(desk).events.dates))) == DATES[:2] + DATES[4:10]


def test_fitting_over_a_history_keeps_it(out, tmp_path):
    before = {name: (out / name).read_bytes() for name in ("fit.nc", "curves.csv")}
    path = write(NIGHT, tmp_path / "night.csv")
    assert run("fit", path, *READING, "--forecast-only", "--out", out) == 0
    assert {x.name for x in out.glob("[!.]*")} == {"forecaster.nc", "fit.previous.nc"}
    assert run("update", out, "--undo") == 0
    assert {name: (out / name).read_bytes() for name in before} == before
    assert not (out / "forecaster.nc").exists()


def test_a_corrected_row_keeps_the_rest_of_its_day(desk):
    assert update(desk, HISTORY[20:21].assign(volume=777), "--replace") == 0
    expected = HISTORY["volume"][:78].mask(np.arange(78) == 20, 777)
    np.testing.assert_array_equal(load(desk).events.bars[0].volume, expected)


def test_a_few_trades_do_not_take_the_place_of_a_day():
    rows = HISTORY.rename(columns={"volume": "size"})
    rows = moved(rows, pd.to_timedelta(np.arange(len(rows)) % 97, "s"))
    with pytest.raises(jhpp.InputError, match="would erase"):
        jhpp.Forecaster(jhpp.read_trades(rows)).update(jhpp.read_trades(rows[:2]), replace=True)


@pytest.mark.parametrize(
    ("name", "rows", "left"),
    [
        ("tags.csv", "2024-04-02,fomc,\n", ["fomc"]),
        ("other.csv", "2024-04-12,split 10:1,AAA\n", ["split 10:1"]),
    ],
)
def test_a_corrected_file_of_tags_replaces_the_wrong_ones(desk, tmp_path, name, rows, left):
    (tmp_path / "tags.csv").write_text(f"date,tag,symbol\n{DATES[11]},split 10:1,AAA\n")
    assert update(desk, NIGHT, "--tags", tmp_path / "tags.csv") == 0
    (tmp_path / name).write_text(f"date,tag,symbol\n{rows}")
    assert run("update", desk, "--tags", tmp_path / name) == 0
    assert [(tag.date.month, tag.tag) for tag in load(desk).events.tags] == [(4, *left)]


def test_a_missing_morning_is_not_an_empty_one(desk):
    before = load(desk).forecast(group="AAA", date=DATES[11]).share[0]
    assert update(desk, NIGHT[NIGHT["timestamp"].dt.hour >= 12]) == 0
    with pytest.warns(jhpp.DataWarning, match="AAA"):
        assert load(desk).forecast(group="AAA").share[0] == pytest.approx(before, rel=0.05)


def test_a_skipped_night_and_a_silent_symbol_are_named(desk, capsys):
    assert update(desk, bars(DATES[11:], ["AAA", "BBB"])) == 0
    error = capsys.readouterr().err
    assert f"No rows have come for {DATES[10]}" in error
    assert "none since: CCC" in error


def test_a_night_that_keep_drops_is_not_called_known(desk, capsys):
    assert update(desk, bars(["2024-02-23"]), "--keep", 10) == 0
    printed, error = capsys.readouterr()
    assert "already has" not in printed
    assert "not taken in: 2024-02-23" in error


def test_what_was_inferred_holds_for_later_files(tmp_path):
    def saved(rows, name):
        stamps = (rows["timestamp"] + pd.Timedelta("5min")).dt.strftime("%d/%m/%Y %H:%M")
        rows.assign(timestamp=stamps).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    assert run("fit", saved(HISTORY, "old.csv"), "--forecast-only", "--out", tmp_path) == 0
    assert run("update", tmp_path, saved(NIGHT[1:77], "new.csv")) == 0
    events = load(tmp_path).events
    assert str(events.dates[-1]) == DATES[10]
    np.testing.assert_array_equal(events.bars[-1].volume[1:77], NIGHT["volume"][1:77])


def test_a_rerun_mends_the_curves(out):
    curves = (out / "curves.csv").read_bytes()
    (out / "curves.csv").write_text("an earlier fit's")
    assert update(out, bars(DATES[9:10])) == 0
    assert (out / "curves.csv").read_bytes() == curves


def test_two_writers_leave_each_others_scratch_alone(tmp_path):
    with replacing(path := tmp_path / "forecast.csv") as first:
        write_whole(path, b"second")
        first.write(b"first")
    assert (os.listdir(tmp_path), path.read_bytes()) == (["forecast.csv"], b"first")


def test_a_file_opens_where_it_cannot_be_locked(desk):
    with (desk / "forecaster.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert len(load(desk).events) == 30


@pytest.mark.parametrize("fault", [*list(FAULTS)[:3], "a stray row"])
def test_one_symbols_bad_feed_changes_no_others_plan(desk, fault):
    feed, forecaster = NIGHT[NIGHT["timestamp"].dt.hour < 12], load(desk)
    own, others = feed[:30], feed[30:]
    spoil = FAULTS.get(fault, lambda x: pd.concat([x, NIGHT[75:76]]))
    with pytest.warns(jhpp.DataWarning, match="AAA"):
        days = forecaster.forecasts(so_far=pd.concat([spoil(own), others]))
    clean = forecaster.forecasts(so_far=feed)
    assert 0.5 < days["AAA"].volume.sum() / clean["AAA"].volume.sum() < 2
    np.testing.assert_allclose(*(x["CCC"].schedule(10**5) for x in (days, clean)), rtol=0.05)
