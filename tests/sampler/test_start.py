"""The accelerated sampler's start, and its choice of what to do."""

import numpy as np
import pytest
from bare import start_chains
from support import one_chain, setup_of

import jhpp
from jhpp._inference.run_state import Settings
from jhpp._poisson.setup.plan import MAX_DAYS, MIN_A_DAY, MIN_TRADES

RATES = np.array([0.01, 0.01])
NARROW = jhpp.Prior(alpha=(0.5, 0.01), beta=(0.5, 0.01))
CENTRES = (0.2, 0.5, 0.85)


def bursty(trades=2000, width=0.004):
    """Three days, each with one burst of a tenth of its trades."""
    rng = np.random.default_rng(0)
    days = [np.append(rng.random(trades), rng.normal(c, width, trades // 10)) for c in CENTRES]
    return jhpp.Events.from_arrays(days)


def test_bursts_are_found_on_their_days():
    events = bursty()
    cluster = find_clusters(np.random.default_rng(0), events).reshape(3, -1)
    for t, label, centre in zip(events.times, cluster, CENTRES, strict=True):
        assert np.median(t[label >= 0]) == pytest.approx(centre, abs=0.003)
        assert 100 < (label >= 0).sum() < 300
    strongest = find_clusters(np.random.default_rng(0), events, most=1)
    assert len(np.unique(strongest)) == 2


def test_smooth_days_have_no_bursts_however_busy():
    rng = np.random.default_rng(0)
    days = [np.append(rng.beta(0.9, 40, 10**5), rng.beta(4, 3, 2 * 10**5)) for _ in range(3)]
    assert (find_clusters(rng, jhpp.Events.from_arrays(days)) >= 0).mean() < 0.001


def test_a_rush_that_a_stock_has_every_day_is_no_burst():
    """Beside the other stocks' days it would be one."""
    rng, stocks = np.random.default_rng(0), np.repeat([0, 1, 2], 8)
    days = [np.append(rng.random(2000), rng.normal(CENTRES[x], 0.004, 200)) for x in stocks]

    def found(groups):
        events = jhpp.Events.from_arrays(days, groups=groups)
        return len(np.unique(find_clusters(rng, events))) - 1

    assert found(list(map(str, stocks))) < 4
    assert found(None) >= 20


@pytest.mark.parametrize(("days", "is_pooled"), [(30, False), (60, True)])
def test_a_long_history_gives_a_burst_that_recurs_few_dishes(days, is_pooled):
    rng, centres = np.random.default_rng(0), np.resize(CENTRES, days)
    times = [np.append(rng.random(2000), rng.normal(x, 0.004, 200)) for x in centres]
    cluster = find_clusters(rng, jhpp.Events.from_arrays(times)).reshape(days, -1)
    labels = [set(cluster[centres == x].ravel()) - {-1} for x in CENTRES]
    assert (cluster >= 0).any(1).all()
    assert not labels[0] & labels[1]
    assert (max(map(len, labels)) < 8) == is_pooled


def test_each_chain_has_a_start_of_its_own():
    chains = start_chains(
        bursty(), jhpp.Prior(), Settings(4, 0, 1, 0, "accelerated", "slice", True)
    )
    assert len({chain.state.dishes.tobytes() for chain in chains}) == 4


def test_the_start_gives_each_burst_a_dish():
    state = one_chain(bursty(), NARROW, sampler="accelerated").fetch_state()
    alpha, beta = np.exp(state.dishes[: state.n_dishes]).T
    for centre in CENTRES:
        assert (np.abs(alpha / (alpha + beta) - centre)[alpha + beta > 1000] < 0.005).any()


def test_a_start_does_not_depend_on_the_number_of_chains():
    few, many = (one_chain(bursty(), sampler="accelerated", chains=n).state for n in (1, 4))
    np.testing.assert_array_equal(few.assignments, many.assignments)
    np.testing.assert_array_equal(few.dishes[: few.n_dishes], many.dishes[: many.n_dishes])


def test_only_many_trades_on_full_days_glide():
    def glides(days, a_day, sampler="accelerated"):
        events = jhpp.Events.from_arrays(np.random.default_rng(0).random((days, a_day)))
        return setup_of(events, NARROW, sampler).plan.resolution is not None

    assert glides(1, MIN_TRADES)
    assert not glides(1, MIN_TRADES - 1)
    assert not glides(1, MIN_TRADES, "collapsed")
    assert glides(50, MIN_A_DAY)
    assert not glides(50, MIN_A_DAY - 1)
    assert not glides(MAX_DAYS + 1, MIN_A_DAY)


def test_narrow_bursts_refine_the_mesh():
    def columns(width):
        events = jhpp.Events.from_arrays(bursty(3000, width).times * 4)
        return setup_of(events, NARROW, "accelerated").plan.resolution.times

    assert columns(0.004) > 2 * columns(0.03)


def find_clusters(rng, events, most=512):
    return setup_of(events).scan_from(0).find(rng, RATES, most)
