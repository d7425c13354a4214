import numpy as np
import pytest
from scipy import stats

import jhpp
from jhpp._poisson.model.franchise import seat_franchise


@pytest.mark.parametrize(
    ("name", "trades", "spread", "fewest", "most", "single"),
    [
        ("pzza", 12_659, 233, 303, 1_127, 0.9366),
        ("irbt", 41_074, 1_091, 778, 5_345, 0.8907),
        ("aapl", 2_228_087, 45_313, 51_826, 242_086, 0.8146),
    ],
)
def test_presets_match_the_papers_table(name, trades, spread, fewest, most, single):
    events = jhpp.simulate(like=name, seed=4)
    counts = np.array([len(day) for day in events.times])
    assert (len(counts), counts.sum(), counts.min(), counts.max()) == (21, trades, fewest, most)
    assert counts.std(ddof=1) == pytest.approx(spread, abs=1)
    error = (single * (1 - single) / trades) ** 0.5
    assert (np.concatenate(events.sizes) == 1).mean() == pytest.approx(single, abs=4 * error)


def test_presets_have_their_shapes():
    morning = {
        n: (np.concatenate(jhpp.simulate(like=n).times) < 0.5).mean()
        for n in ("pzza", "irbt", "aapl")
    }
    assert morning["pzza"] < 0.42 < morning["irbt"] < 0.55 < morning["aapl"]


def test_the_franchise_shares_dishes_as_often_as_it_should():
    """Two trades share a dish unless they sit apart at every node above both."""
    rng, draws = np.random.default_rng(0), 6000
    parents = [np.array([0, 0]), np.array([0, 0, 1])]
    gammas = [np.array([2.0]), np.array([1.0, 5.0]), np.array([3.0, 1.0, 1.0])]
    dish = np.array(
        [seat_franchise(rng, np.array([2, 1, 1]), parents, gammas)[1] for _ in range(draws)]
    )
    for other, apart in [(3, 2 / 3), (2, 2 / 3 * 1 / 2), (1, 2 / 3 * 1 / 2 * 3 / 4)]:
        assert stats.binomtest((dish[:, 0] != dish[:, other]).sum(), draws, apart).pvalue > 1e-4


def test_trades_follow_their_dish():
    sharp = 1e8
    prior = jhpp.Prior(
        **{n: (sharp, sharp / v) for n, v in {"alpha": 2, "beta": 5, "r": 0.5, "tau": 6}.items()}
    )
    events = jhpp.simulate(prior, days=1, trades=50_000)
    assert stats.kstest(events.times[0], stats.beta(2, 5).cdf).pvalue > 1e-4
    assert events.sizes[0].mean() == pytest.approx(1 + 0.5 * 6, abs=4 * (21 / 50_000) ** 0.5)


def test_days_follow_the_total():
    counts = [
        len(day) for day in jhpp.simulate(jhpp.Prior(total=(4, 0.2)), days=2000, sizes=False).times
    ]
    assert np.mean(counts) == pytest.approx(20, abs=4 * (120 / 2000) ** 0.5)
    assert np.var(counts) == pytest.approx(120, rel=0.2)


def test_a_seed_gives_the_same_trades():
    first, again, other = (jhpp.simulate(groups=["A", "B"], seed=seed) for seed in (1, 1, 2))
    assert first.groups == (("A",), ("B",))
    assert np.array_equal(first.times[1], again.times[1])
    assert not np.array_equal(first.times[1], other.times[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"like": "msft"}, "'aapl' or 'irbt' or 'pzza'"),
        ({"like": "aapl", "days": 3}, "alone"),
        ({"days": 0}, "days must be"),
        ({"trades": -1}, "trades must be"),
        ({"trades": 1e12}, "limit"),
        ({"days": 2, "hierarchical": False}, "one day"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jhpp.InputError, match=message):
        jhpp.simulate(**options)
