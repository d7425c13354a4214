import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from markets import DATES, as_events, divergence, forecaster_of, volumes
from support import U_SHAPE

import jhpp
from jhpp._forecast.past.missing import unrecorded
from jhpp._forecast.stats.pooling import Noise, pool
from jhpp._forecast.tuning import Scales

TUESDAY = "2024-06-25"


@pytest.fixture(scope="module")
def unbroken():
    return forecaster_of(as_events(*volumes()))


def after_a_split(days, ratio, has_prices=False, **details):
    """A's volumes are multiplied on its last days."""
    (volume, closing), price = volumes(), np.full((3, 80, 26), 50.0 if has_prices else np.nan)
    volume[0, -days:] *= ratio
    closing[0, -days:] *= ratio
    price[0, -days:] /= ratio
    return forecaster_of(as_events(volume, closing, price, **details))


def test_what_is_learnt_is_plain_arrays(unbroken):
    learnt = unbroken.learnt()
    kinds = {type(leaf) for leaf in jax.tree.leaves(learnt._replace(last_date=None))}
    assert kinds <= {np.ndarray, np.float64, str}
    assert not any(len(DATES) in np.shape(leaf) for leaf in jax.tree.leaves(learnt))


def test_the_history_fades_faster_when_the_shape_has_changed(unbroken):
    volume, tilt = volumes()[0], np.exp(np.linspace(0.5, -0.5, 26))
    volume[:, :-20] *= tilt
    mean = (volume / volume.sum(-1, keepdims=True)).mean((0, 1))
    changed = forecaster_of(as_events(volume))
    assert divergence(U_SHAPE, changed(date=TUESDAY)) < U_SHAPE @ np.log(U_SHAPE / mean) / 8
    lives = [x.learnt().profile.shares.half_life[0] for x in (changed, unbroken)]
    assert lives[0] < 15 < 60 < lives[1]


@pytest.mark.parametrize(
    ("days", "ratio", "has_prices"), [(2, 10, False), (2, 0.1, False), (1, 2, True), (15, 3, False)]
)
def test_a_split_is_noticed_named_and_followed(unbroken, days, ratio, has_prices):
    forecast = after_a_split(days, ratio, has_prices)
    with pytest.warns(jhpp.DataWarning, match=f"A: a break.* on {DATES[-days].date()}") as caught:
        day = forecast(auctions=True)
    assert day.notes == (str(caught[0].message),)
    np.testing.assert_allclose(day.volume / unbroken(auctions=True).volume, ratio, rtol=0.3)
    assert forecast("B").notes == unbroken().notes == ()


def test_a_burst_of_news_is_no_break(unbroken):
    volume = volumes()[0]
    volume[0, -1] *= 6
    volume[1, -3:] *= np.array([[5], [2.2], [1.5]])
    forecast = forecaster_of(as_events(volume))
    assert forecast("A").notes == forecast("B").notes == ()


def test_a_user_can_state_a_break(unbroken):
    usual = unbroken(auctions=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", jhpp.DataWarning)
        past = after_a_split(1, 2, tags=[(DATES[-1], "Split 2:1", "A")])(auctions=True)
    assert "as a tag states" in past.notes[0]
    np.testing.assert_allclose(past.volume / usual.volume, 2, rtol=0.2)
    coming = forecaster_of(as_events(*volumes(), tags=[("2024-06-24", "split 4-for-1", "A")]))
    for group, date, ratio in [("A", TUESDAY, 4), ("B", TUESDAY, 1), ("A", None, 1)]:
        days = (x(group, date=date, auctions=True).volume for x in (coming, unbroken))
        np.testing.assert_allclose(np.divide(*days), ratio, rtol=0.05)
    for tags, low, high in [("break", 7.5, 11), (None, 1, 6)]:
        live = unbroken(tags=tags, so_far=10 * usual.volume[1:5])
        assert low < live.volume[-1] / usual.volume[-2] < high
    with pytest.raises(jhpp.InputError, match="no clear ratio"):
        unbroken(tags="split 4")


def test_a_last_day_that_is_cut_short_is_no_afternoon_of_zeros(unbroken):
    volume = volumes()[0]
    volume[0, -1, 9:] = 0
    volume[0, -1, 8] /= 20
    with pytest.warns(jhpp.DataWarning, match="A: the last day is cut short.* 11:45 on 2024-06-20"):
        day = forecaster_of(as_events(volume))()
    np.testing.assert_allclose(day.volume, unbroken().volume, rtol=0.2)
    np.testing.assert_allclose(day.share, unbroken().share, rtol=0.05)


def test_the_empty_afternoons_of_a_thin_stock_are_real():
    volume = 100.0 * np.random.default_rng(0).poisson(0.3, (200, 5, 26))
    assert (volume[..., -10:] == 0).all(-1).sum() > 20
    assert not unrecorded(volume, np.ones((200, 5), bool), np.full(5, 100.0)).any()


def test_a_stock_with_few_days_takes_its_sectors_effect():
    branches = np.array([[0] * 6, [1, 1, 1, 2, 2, 2]])
    means, days = np.array([[0.8, 0.8, 0, 0.1, 0.1, 0]]).T, np.array([20, 20, 0.0] * 2)
    noise = Noise(np.full((6, 1), 0.05), np.zeros(1))
    effect = pool(means, days, 20.0, noise, branches, Scales(0.1, 0.1, 0)).mean[:, 0]
    assert effect == pytest.approx([0.8] * 3 + [0.1] * 3, abs=0.1)


def test_a_sparse_log_has_weekends_and_empty_nights():
    weekday, weekend = np.full((2, 24), 0.02)
    weekday[7:19], weekday[8], weekend[10:18] = 3, 27, 2
    rng, dates = np.random.default_rng(0), pd.date_range("2024-03-02", periods=56)
    counts = [rng.poisson(weekend if date.weekday() > 4 else weekday) for date in dates]
    times = [np.repeat(np.arange(24) + 0.5, day) / 24 for day in counts]
    events = jhpp.Events(times=times, dates=dates, session=("00:00", "24:00"), kind="events")
    forecast = forecaster_of(events, "1h")
    saturday, monday = forecast(None), forecast(None, date="2024-04-29")
    assert (str(saturday.date), saturday.kinds) == ("2024-04-27", ("weekend", "saturday"))
    assert (saturday.volume[8], monday.volume[8]) == (0, pytest.approx(27, rel=0.15))
    assert not monday.volume[:7].any()
    assert not (monday.volume % 1).any()
    assert saturday.notes == ()
    assert [note.split(":")[0] for note in monday.notes] == ["The fit is stale"]
