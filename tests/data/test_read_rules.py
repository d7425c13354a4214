"""What reading trades means: the session, zones, flags, lots, jitter and groups."""

import datetime

import numpy as np
import pandas as pd
import pytest
from reading import read
from scipy import stats

from jhpp._readers.read import read_trades
from jhpp._utils.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::jhpp._utils.errors.DataWarning")

LENGTH = 23_400  # seconds from 09:30 to 16:00


def frame(seconds, size=100, symbol="XYZ", date="2022-03-11"):
    stamps = pd.Timestamp(f"{date} 09:30") + pd.to_timedelta(np.asarray(seconds), unit="s")
    return pd.DataFrame({"symbol": symbol, "timestamp": stamps, "size": size})


def random_seconds(count, step=1):
    return np.sort(np.random.default_rng(0).integers(1, LENGTH / step, count)) * step


def test_both_ends_of_the_session_are_kept():
    events = read_trades(frame([-1e-6, 0, LENGTH, LENGTH + 1e-6], [100, 200, 300, 400]))
    assert events.sizes[0].tolist() == [2, 3]
    assert events.left_out == {"outside the session": 2}


def test_options_set_the_session_zone_and_lot(trades_file):
    path = trades_file("A,2022-03-11T02:00:00Z,1,30")
    events = read_trades(path, session=("9:00", datetime.time(17)), timezone="Asia/Tokyo", lot=10)
    assert events.times[0] == pytest.approx([0.25], abs=1e-4)
    assert events.sizes[0].tolist() == [3]
    assert (events.session, events.timezone, events.lot) == (("09:00", "17:00"), "Asia/Tokyo", 10)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2022-03-11T17:45:00Z", "2022-03-14T16:45:00Z"),
        ("2022-03-12T02:45:00+09:00", "2022-03-14 12:45:00-0400"),
        ("2022-03-11 12:45:00", "2022-03-14 16:45:00 UTC"),
        ("2022-03-11 12:45:00", "2022-03-14 13:15:00 -03:30"),
        ("3/11/2022 12:45 PM", "3/14/2022 12:45:00 pm"),
        ("11.03.2022 12:45:00", "14.03.2022 12:45:00.000"),
        ("11-Mar-2022 12:45", "20220314 12:45"),
        ("1647020700.0", "1647276300"),
        *(("1647020700" + "000" * k, "1647276300" + "000" * k) for k in range(4)),
    ],
)
def test_stamps_reach_local_time_on_both_sides_of_a_clock_change(trades_file, stamps):
    events = read_trades(trades_file(*(f"XYZ,{stamp},1,100" for stamp in stamps)))
    assert events.dates == (datetime.date(2022, 3, 11), datetime.date(2022, 3, 14))
    assert np.concatenate(events.times) == pytest.approx([0.5, 0.5], abs=0.5 / LENGTH)


def test_each_row_that_is_left_out_is_counted_once(trades_file):
    kept = ["10000,,0", "10000,F I,01", "10000,@,", "10000,7 V,6"]
    left = ["100,O,0", "100,@6 X,0", "100,Q,0", "100,M,0", "100,,7", "37,6,12", "0,,0", "150,I,0"]
    rows = [f"XYZ,2022-03-11 12:00:00,{row}" for row in kept + left]
    header = "symbol,timestamp,size,cond,corr"
    path = trades_file(
        *rows, "XYZ,2022-03-11 17:00:00,37,T,0", "XYZ,2022-03-11 16:00:01,37,6,0", header=header
    )
    assert read_trades(path).sizes[0].sum() == 401.5
    events = read_trades(path, odd_lots="drop")
    assert events.sizes[0].tolist() == [100] * 4
    assert events.left_out == {
        "outside the session": 1,
        "cancelled or erroneous": 2,
        "auction": 3,
        "repeat of another print": 2,
        "zero size": 1,
        "odd lot": 1,
    }
    assert read_trades(pd.read_csv(path), odd_lots="drop").left_out == events.left_out
    assert len(read_trades(path, columns={"cond": None, "corr": None}).times[0]) == 11


def test_odd_lots_warn_only_above_a_tenth_of_the_volume():
    assert read_trades(frame([1, 2, 3], [900, 50, 50]), odd_lots="drop").left_out == {"odd lot": 2}
    with pytest.warns(DataWarning, match=r'XYZ \(20.0%\).*odd_lots="keep"'):
        read_trades(frame([1, 2], [600, 150]), odd_lots="drop")


@pytest.mark.parametrize("size", [30, 170, 0.5])
def test_rounding_keeps_the_expected_volume(size):
    count, chance = 20_000, size % 100 / 100
    events, warnings = read(read_trades, frame(random_seconds(count), size), odd_lots="round")
    assert ["rounded to zero. Pass lot=0.1" in text for text in warnings] == [True] * (size < 1)
    error = np.sqrt(count * chance * (1 - chance))
    assert events.sizes[0].sum() == pytest.approx(count * size / 100, abs=4 * error)
    assert len(events.sizes[0]) + events.left_out.get("odd lot rounded to zero", 0) == count


@pytest.mark.parametrize("step", [60, 1, 0.01, 0.001])
def test_jitter_is_uniform_over_the_resolution_of_the_values(step):
    seconds = random_seconds(2000, step)
    trades = frame(seconds)
    trades["timestamp"] = trades.timestamp.dt.round("ms").dt.strftime("%Y-%m-%d %H:%M:%S.%f")
    steps = read_trades(trades).times[0] * LENGTH / step
    assert np.array_equal(np.rint(steps), np.rint(seconds / step))
    moves, starts_a_bin = steps - np.rint(steps), np.rint(1000 * seconds) % 300_000 == 0
    assert stats.kstest(moves[~starts_a_bin], stats.uniform(-0.5, 1).cdf).pvalue > 1e-3
    assert (moves[starts_a_bin] >= 0).all()


def test_a_thin_day_takes_the_resolution_of_its_stock():
    days = [frame([60]), frame([0.001, 7.123], date="2022-03-14")]
    assert read_trades(pd.concat(days)).times[0] * LENGTH == pytest.approx([60], abs=0.0005)


def test_jitter_reflects_at_the_ends():
    seconds = read_trades(frame([0] * 500 + [LENGTH] * 500)).times[0] * LENGTH
    for distance in (seconds[:500], LENGTH - seconds[500:]):
        assert stats.kstest(distance, stats.uniform(0, 0.5).cdf).pvalue > 1e-3


def test_the_seed_matters_but_row_order_and_other_stocks_do_not(contents):
    rng = np.random.default_rng(1)
    trades = frame(random_seconds(400, 600), rng.integers(1, 500, 400), rng.choice(["A", "B"], 400))
    events = read_trades(trades, odd_lots="round")
    shuffled = trades.sample(frac=1, random_state=0)
    assert contents(read_trades(shuffled, odd_lots="round")) == contents(events)
    assert contents(read_trades(trades, odd_lots="round", seed=1)) != contents(events)
    alone = read_trades(trades[trades.symbol == "B"], odd_lots="round")
    assert np.array_equal(alone.times[0], events.times[1])


def test_days_are_sorted_by_group_and_then_date(trades_file):
    trades = [frame([1], symbol=s, date=f"2022-03-{d}") for d in (14, 11) for s in ("NA", "0700")]
    sectors = trades_file("NA,banks", "0700,tech", header="Symbol,Sector")
    events = read_trades(trades, sectors=sectors)
    assert events.groups == (("banks", "NA"),) * 2 + (("tech", "0700"),) * 2
    assert [date.day for date in events.dates] == [11, 14, 11, 14]
    assert read_trades(trades, sectors={"NA": "banks", "0700": "tech"}).groups == events.groups
    assert read_trades(trades).groups == (("0700",),) * 2 + (("NA",),) * 2


def test_a_day_needs_a_row_in_the_session_but_may_be_empty():
    days = [frame([1], 1000), frame([1], 7, date="2022-03-14"), frame([-1], date="2022-03-15")]
    assert [len(day) for day in read_trades(days, odd_lots="drop").times] == [1, 0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (frame([*range(0, 12_600, 97), 15_420]), "stops well before 16:00 on 2022-03-11"),
        (frame(range(0, LENGTH, 900)), "15 min apart.*bars"),
        (
            frame([*range(0, 7200, 31), *range(12_600, LENGTH, 31)]),
            "between 11:29 and 13:00.*break",
        ),
        (frame(random_seconds(30), np.arange(1, 31) * 100), "running totals"),
        ([frame([1]), frame([2])], "XYZ on 2022-03-11 is in more than one source"),
        (frame([1, 2], symbol=["XYZ", "xyz"]), "'XYZ' and 'xyz' look alike"),
        (frame([1]).assign(conditions="17"), "'conditions' were not read"),
    ],
)
def test_doubtful_data_is_read_with_a_warning(source, message):
    with pytest.warns(DataWarning, match=message) as caught:
        read_trades(source)
    assert [warning.filename for warning in caught] == [__file__]


def test_rows_that_fit_other_hours_are_refused():
    with pytest.raises(InputError, match=r"Most rows.*timezone="):
        read_trades(frame([1, *range(30_000, 30_030)]))
