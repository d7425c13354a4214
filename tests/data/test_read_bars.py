import numpy as np
import pandas as pd
import pytest
from support import U_SHAPE, bars_frame, on_the_clock, three_days

import jhpp
from jhpp import DataWarning, InputError, read_bars
from jhpp._data.bars import Bars
from jhpp._poisson.coarsening.pseudo_events import events_a_day, with_pseudo_events

pytestmark = pytest.mark.filterwarnings("error::jhpp.DataWarning")

FRAME = bars_frame(days=2, symbols=["A"])
VOLUMES = FRAME["volume"].to_numpy().reshape(2, 26)


def volumes(bars):
    return np.array([day.volume for day in bars.bars])


def shifted(by, frame=FRAME):
    return frame.assign(timestamp=frame["timestamp"] + pd.Timedelta(by))


@pytest.mark.parametrize("by", ["0min", "15min", "899s", "899.999s"])
def test_stamps_at_the_start_or_the_end_give_the_same_bars(by):
    bars = read_bars(shifted(by))
    np.testing.assert_array_equal(volumes(bars), VOLUMES)
    np.testing.assert_allclose(bars.bars[1].edges, np.linspace(0, 1, 27))
    np.testing.assert_allclose(bars.bars[0].price, FRAME["close"][:26])
    assert not bars.left_out


def test_with_extended_hours_it_says_which_end_it_took():
    wide = pd.concat([shifted("-15min")[:1], FRAME[:26], shifted("15min")[25:26]])
    with pytest.warns(DataWarning, match='read as the start.*stamped="end"'):
        assert read_bars(wide).left_out == {"outside the session": 2}
    np.testing.assert_array_equal(volumes(read_bars(wide, stamped="start"))[0], VOLUMES[0])
    for bars in (
        read_bars(wide, stamped="end"),
        read_bars(wide.rename(columns={"timestamp": "end"})),
    ):
        np.testing.assert_array_equal(volumes(bars)[0, :25], VOLUMES[0, 1:])


def test_missing_blank_and_zero_bars_are_empty(tmp_path):
    frame, expected = FRAME.copy(), VOLUMES.copy()
    frame.loc[[3, 4], "volume"] = [0, np.nan]
    expected[0, 3:7] = 0
    frame.drop([5, 6]).to_csv(tmp_path / "a.csv", index=False)
    for source in (frame.drop([5, 6]), tmp_path / "a.csv"):
        np.testing.assert_array_equal(volumes(read_bars(source)), expected)
    assert "52 4" in " ".join(jhpp.describe(read_bars(tmp_path / "a.csv")).split())


def test_a_half_day_has_its_own_bars_with_a_calendar_and_a_warning_without():
    july = shifted("182D")[:40]
    with pytest.warns(DataWarning, match="2024-07-03"):
        read_bars(july)
    for by in ("0min", "15min"):
        bars = read_bars(shifted(by, july), calendar="XNYS")
        assert bars.sessions[1] == ("09:30", "13:00")
        np.testing.assert_array_equal(bars.bars[1].volume, VOLUMES[1, :14])


@pytest.mark.parametrize(
    ("clocks", "session", "edges"),
    [
        ("09:30 10:30 11:30", ("09:30", "12:00"), [0, 0.4, 0.8, 1]),
        (
            "09:30 10:00 11:00 12:00 13:00 14:00",
            ("09:30", "14:30"),
            [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1],
        ),
        ("10:00 11:00 13:30", [("09:00", "11:00"), ("12:30", "13:30")], [0, 1 / 3, 2 / 3, 1]),
        ("00:00 08:00 16:00", ("00:00", "24:00"), [0, 1 / 3, 2 / 3, 1]),
    ],
)
def test_grids(clocks, session, edges):
    stamps = [f"2024-01-02 {clock}" for clock in clocks.split()]
    volume = 100.0 * np.arange(len(stamps), 0, -1)
    bars = read_bars(pd.DataFrame({"timestamp": stamps, "volume": volume}), session=session).bars[0]
    np.testing.assert_allclose(bars.edges, edges)
    np.testing.assert_array_equal(bars.volume, volume)


@pytest.mark.filterwarnings("ignore:Trading all but stops")
def test_a_stock_of_one_row_takes_the_others_grid():
    for by in ("0min", "15min"):
        bars = read_bars(shifted(by, pd.concat([FRAME, FRAME[4:5].assign(symbol="B")])))
        assert np.flatnonzero(bars.bars[-1].volume).tolist() == [4]


def test_a_repeated_bar_is_counted_once_and_a_clash_is_refused():
    bars = read_bars(pd.concat([FRAME, FRAME[:3]]))
    np.testing.assert_array_equal(volumes(bars), VOLUMES)
    assert bars.left_out == {"repeat of another bar": 3}
    with pytest.raises(InputError, match="different rows at 09:30 on 2024-01-02"):
        read_bars(pd.concat([FRAME, FRAME[:1].assign(volume=5)]))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.rename(columns={"volume": "size", "close": "price"}), {}, "holds trades"),
        (FRAME.drop(columns="volume"), {}, "no 'volume' column"),
        (FRAME.assign(volume=-1), {}, "negative"),
        (FRAME.assign(volume="many"), {}, "not a plain number"),
        (FRAME.assign(volume=0), {}, "no bars are left"),
        (FRAME, {"width": "1h"}, "not 60min apart"),
        (FRAME, {"width": 15}, "width must be a length"),
        (FRAME, {"stamped": "middle"}, "stamped must be"),
        (shifted("0.25s"), {"stamped": "start"}, "may not be bars"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(InputError, match=message):
        read_bars(frame, **options)


def test_bars_given_as_trades_name_their_reader():
    with pytest.raises(InputError, match="read_bars"):
        jhpp.read_trades(FRAME)


def test_the_events_follow_the_scatter_and_not_the_shares():
    frames = FRAME, FRAME.assign(volume=1000 * FRAME["volume"])
    assert not len(read_bars(FRAME).times[0])
    bars, larger = (with_pseudo_events(read_bars(frame)) for frame in frames)
    assert len(bars.times[0]) >= 20
    np.testing.assert_allclose(bars.times[0], larger.times[0])
    counted = np.histogram(bars.times[0], bars.bars[0].edges)[0]
    assert np.abs(counted - len(bars.times[0]) * VOLUMES[0] / VOLUMES[0].sum()).max() <= 1


@pytest.mark.parametrize("count", [200, 800])
def test_the_scatter_of_a_multinomial_gives_back_its_count(count):
    days = np.random.default_rng(0).multinomial(count, U_SHAPE, 200) * 1e4
    edges = np.linspace(0, 1, 27)
    assert events_a_day([Bars(edges, day, day) for day in days]) == pytest.approx(count, rel=0.15)


def test_trades_sum_into_bars(tmp_path):
    events = on_the_clock(three_days())
    jhpp.write_trades(events, tmp_path / "t.csv")
    shares = [
        100 * np.histogram(t, 13, (0, 1), weights=q)[0]
        for t, q in zip(events.times, events.sizes, strict=True)
    ]
    finer = events.to_bars("15min")
    for bars in (finer.to_bars("30min"), events.to_bars("30min")):
        np.testing.assert_array_equal(volumes(bars), shares)
    with pytest.raises(InputError, match="multiple of 15min"):
        finer.to_bars("20min")
    with pytest.raises(InputError, match="no trades"):
        jhpp.write_trades(finer, tmp_path / "u.csv")


def test_a_trade_on_an_edge_stays_in_its_bar_and_prices_are_weighted():
    clocks = ["09:30:00", "12:44:59", "12:45:00", "16:00:00", "16:00:00"]
    rows = {"timestamp": [f"2024-01-02 {clock}" for clock in clocks], "price": [10, 20, 1, 1, 9]}
    events = jhpp.read_trades(
        pd.DataFrame(rows | {"size": [100, 300, 500, 700, 1]}), width="195min", odd_lots="drop"
    )
    assert (events.bars[0].volume.tolist(), events.bars[0].price.tolist()) == (
        [400, 1200],
        [17.5, 1],
    )
    assert events.left_out == {"odd lot": 1}


def test_select_picks_whole_days():
    bars = read_bars(bars_frame(days=3))
    for days in ([1, 4], slice(1, None, 3), np.arange(6) % 3 == 1):
        some = bars.select(days)
        assert (some.groups, {str(x) for x in some.dates}) == ((("A",), ("B",)), {"2024-01-03"})
        np.testing.assert_array_equal(some.bars[1].volume, bars.bars[4].volume)
    for days in ([], [6], "A"):
        with pytest.raises(InputError, match="days must pick"):
            bars.select(days)
