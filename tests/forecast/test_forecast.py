import numpy as np
import pandas as pd
import pytest
from support import U_SHAPE, bars_frame

import jhpp
from jhpp import InputError
from jhpp._data.merge import merge_events
from jhpp._forecast.learning import learnt as forecaster
from jhpp._poisson.coarsening.pseudo_events import with_pseudo_events


@pytest.fixture(scope="module")
def ahead(bars_fit):
    return bars_fit.forecast("15min", group="A")


def test_before_the_open(ahead):
    low, high = ahead.interval(0.9)
    assert ahead.share.sum() == pytest.approx(1)
    assert np.abs(ahead.share - U_SHAPE).sum() < 0.6 * np.abs(1 / 26 - U_SHAPE).sum()
    assert 0.4e6 < ahead.volume.sum() < 2.5e6
    assert (np.diff([low, ahead.interval(0.5)[0], ahead.volume, high], axis=0) > 0).all()
    frame = ahead.to_frame()
    assert (frame.index[0], frame["end"].iloc[-1], str(ahead.date)) == (
        "09:30",
        "16:00",
        "2024-01-05",
    )
    assert ((frame["share_low"] < frame["share"]) & (frame["share"] < frame["share_high"])).all()
    assert "15:45-16:00" in ahead._repr_html_()


def test_simulated_days_have_the_intervals(ahead):
    low, high = ahead.interval(0.8)
    days = ahead._parts.predictive.simulated()
    assert np.abs(np.mean([days < low, days > high], 1) - 0.1).max() < 0.025


def test_bins_finer_than_the_bars_split_them_and_are_less_sure(bars_fit, ahead):
    fine = bars_fit.forecast("5min", group="A")
    np.testing.assert_allclose(fine.share.reshape(26, 3).sum(1), ahead.share, rtol=0.08)
    np.testing.assert_allclose(fine.volume.reshape(26, 3).sum(1), ahead.volume, rtol=0.15)
    assert np.mean(fine.interval()[1] / fine.volume) > np.mean(ahead.interval()[1] / ahead.volume)


def test_a_half_day_by_its_session_or_its_date(bars_fit, ahead):
    half = bars_fit.forecast(group="A", session=("09:30", "13:00"), date="2024-07-03")
    np.testing.assert_array_equal(
        half.volume, bars_fit.forecast(group="A", date="2024-07-03").volume
    )
    assert len(half) == 14
    quiet = np.exp(-0.3) * ahead.volume
    np.testing.assert_allclose(half.volume[:10], quiet[:10], rtol=0.02)
    np.testing.assert_allclose(half.volume[-3:], quiet[-3:], rtol=0.1)


def test_a_stock_with_no_history_is_vague_until_it_trades(bars_fit, ahead):
    new = bars_fit.forecast(group="C")
    assert new.group == ("tech", "C")
    np.testing.assert_array_equal(new.share, bars_fit.forecast(group=("tech", "NEW")).share)
    assert (new.interval()[1] / new.volume > 1.5 * ahead.interval()[1] / ahead.volume).all()
    live = bars_fit.forecast(group="C", so_far=2e4 * U_SHAPE[:10])
    rest, truth = live.total(), 2e4 * U_SHAPE[10:].sum()
    assert rest.low < truth < rest.high
    assert abs(np.log(rest.median / truth)) < abs(np.log(new.total("12:00").median / truth)) / 5


def test_so_far_moves_the_rest_and_learns_nothing_again(bars_fit, ahead, monkeypatch):
    monkeypatch.setattr(forecaster, "estimate", None)
    busy, quiet = (bars_fit.forecast(group="A", so_far=x * ahead.volume[:8]) for x in (3, 1 / 3))
    assert (len(busy), busy.share.sum(), busy.to_frame().index[0]) == (
        18,
        pytest.approx(1),
        "11:30",
    )
    assert (busy.volume > 1.2 * ahead.volume[8:]).all()
    assert (quiet.volume < ahead.volume[8:] / 1.2).all()
    assert busy.share[0] > quiet.share[0]
    np.testing.assert_array_equal(bars_fit.forecast(group="A", so_far=[]).volume, ahead.volume)
    others = {"A": ahead.volume[:8], "B": 9 * bars_fit.forecast(group="B").volume[:8]}
    alone = bars_fit.forecast(group="A", so_far=others["A"])
    assert bars_fit.forecast(group="A", so_far=pd.DataFrame(others)).volume[0] > alone.volume[0]


def test_a_halt_is_expected_to_go_on_and_leaves_the_level_alone(bars_fit, ahead):
    halted = bars_fit.forecast(group="A", so_far=[*ahead.volume[:5], 0])
    assert halted.volume[0] < 100
    assert halted.interval()[0][0] == 0 < ahead.volume[6] < halted.interval()[1][0]
    assert halted.volume[-1] == pytest.approx(ahead.volume[-1], rel=0.2)


def test_trades_forecast_in_shares_with_empty_bins(stock_fit):
    forecast = stock_fit.forecast(13)
    typical = 100 * np.median([day.sum() for day in stock_fit.events.sizes])
    assert typical / 20 < forecast.volume.sum() < typical * 2
    assert (forecast.interval(0.99)[0] == 0).any()
    assert forecast.schedule(50_000).sum() == 50_000
    largest = max(day.volume.max() for day in stock_fit.events.to_bars("30min").bars)
    assert (
        forecast.interval(0.99999)[1] <= 1.001 * np.maximum(3 * largest, 10 * forecast.volume)
    ).all()


def test_a_saved_fit_of_bars_is_whole(bars_fit, ahead, tmp_path):
    bars_fit.save(tmp_path / "fit.nc")
    loaded = jhpp.load(tmp_path / "fit.nc")
    np.testing.assert_equal(loaded.events.bars, bars_fit.events.bars)
    np.testing.assert_array_equal(loaded.forecast(group="A").volume, ahead.volume)
    assert "approximation" in str(loaded)
    lots = loaded.intensity(np.linspace(0.001, 0.999, 300), day=0).mean()
    assert lots == pytest.approx(loaded.events.bars[0].volume.sum() / 100, rel=0.05)


def test_a_new_day_of_bars_weighs_as_the_old_ones_do(bars_fit):
    today = jhpp.read_bars(bars_frame(days=4)[78:104], calendar="XNYS")
    events = with_pseudo_events(merge_events(bars_fit.events, today))
    assert len(events.times[-1]) == len(events.times[0]) != len(with_pseudo_events(today).times[0])
    np.testing.assert_array_equal(events.bars[-1].volume, today.bars[0].volume)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": "soon"}, "bins must be a length"),
        ({"bins": "15"}, "bins must be a length"),
        ({"bins": 0}, "bins must be a length"),
        ({"so_far": [1] * 26}, "none is left"),
        ({"so_far": [1] * 27}, "the day has 26"),
        ({"so_far": [1, -1]}, "0 or more"),
        ({"so_far": [np.nan]}, "finite"),
        ({"so_far": "many"}, "must hold numbers"),
        ({"so_far": {"B": [1]}}, "not the one in group"),
        ({"group": "Z"}, "not in this fit"),
        ({"date": "2024-12-25"}, "no session on 2024-12-25"),
        ({"tags": [3]}, "tags must be a name"),
        ({"auctions": "yes"}, "auctions must be"),
        ({"date": "soon"}, "date must be"),
    ],
)
def test_bad_arguments(bars_fit, options, message):
    with pytest.raises(InputError, match=message):
        bars_fit.forecast(**{"group": "A"} | options)


def test_a_schedule_is_whole_lots_along_the_shares(ahead):
    order = ahead.schedule(50_000)
    assert (order.sum(), (order % 100).any()) == (50_000, False)
    assert np.abs(order.cumsum() - 50_000 * ahead.share.cumsum()).max() <= 50
    assert (ahead.schedule(50_030) - order).tolist() == [0] * 25 + [30]


def test_a_schedule_keeps_to_its_window_and_its_cap(ahead):
    order = ahead.schedule(20_000, start="10:00", end="11:05", cap=0.5, lot=10)
    assert (np.flatnonzero(order).tolist(), order.sum()) == ([2, 3, 4, 5, 6], 20_000)
    assert order[6] == pytest.approx(order[5] / 3, rel=0.3)
    most = int((0.01 * ahead.expected // 100).sum() * 100)
    assert (ahead.schedule(most, cap=0.01) <= 0.01 * ahead.expected).all()
    with pytest.raises(InputError, match=f"cannot be done.*at most {most:,} can"):
        ahead.schedule(most + 100, cap=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": -100}, "quantity must be"),
        ({"quantity": 10.5}, "quantity must be"),
        ({"cap": 10}, "cap must be between 0 and 1"),
        ({"start": "12:00", "end": "11:00"}, "no trading time"),
        ({"end": "17:00"}, "outside the session"),
    ],
)
def test_bad_orders(ahead, options, message):
    with pytest.raises(InputError, match=message):
        ahead.schedule(**{"quantity": 100} | options)
