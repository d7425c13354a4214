"""The accelerated sampler's start, and its choice of what to do."""

import numpy as np
import pytest
from support import one_chain

import jhpp
from jhpp._inference.births import add_missed_bursts
from jhpp._inference.bursts import find_bursts
from jhpp._inference.plan import BUSY_DAY, Plan, usual_plan
from jhpp._inference.run import start_chains
from jhpp._posterior.result import Settings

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
    burst = find_bursts(np.random.default_rng(0), events.times, RATES).reshape(3, -1)
    for t, label, centre in zip(events.times, burst, CENTRES, strict=True):
        assert np.median(t[label >= 0]) == pytest.approx(centre, abs=0.003)
        assert 100 < (label >= 0).sum() < 300
    strongest = find_bursts(np.random.default_rng(0), events.times, RATES, most=1)
    assert len(np.unique(strongest)) == 2


def test_smooth_days_have_no_bursts_however_busy():
    rng = np.random.default_rng(0)
    days = [np.append(rng.beta(0.9, 40, 10**5), rng.beta(4, 3, 2 * 10**5)) for _ in range(3)]
    assert (find_bursts(rng, days, RATES) >= 0).mean() < 0.001


def test_births_give_missed_bursts_a_dish():
    events = bursty()
    state = one_chain(events, NARROW).snapshot().state
    born = add_missed_bursts(np.random.default_rng(0), state, events)
    alpha, beta = np.exp(born.dishes[state.n_dishes : born.n_dishes]).T
    for centre in CENTRES:
        assert (np.abs(alpha / (alpha + beta) - centre)[alpha + beta > 1000] < 0.005).any()
    for seats, counts in zip(born.seats.reshape(3, -1), born.counts, strict=True):
        np.testing.assert_array_equal(np.bincount(seats, minlength=len(counts)), counts)
    assert (born.weights[-1].dishes[born.counts > 0] > -20).all()


@pytest.mark.parametrize("warmup", [0, 1, 7, 8, 100, 10**6])
def test_births_end_in_the_first_half_of_warm_up(warmup):
    assert all(0 < epoch <= warmup / 2 for epoch in Plan(bursts=True).births(warmup))
    assert not Plan(bursts=False).births(warmup)


def test_each_chain_has_a_start_of_its_own():
    chains = start_chains(
        bursty(), jhpp.Prior(), Settings(4, 0, 1, 0, "accelerated", "slice", True)
    )
    assert len({chain.state.dishes.tobytes() for chain in chains}) == 4


def test_only_busy_days_glide_and_bursts_refine_their_mesh():
    def plan(trades, width=0.004, sampler="accelerated"):
        return usual_plan(bursty(trades, width), NARROW, sampler)

    assert plan(BUSY_DAY // 2).fineness is None
    assert plan(BUSY_DAY, sampler="collapsed") == Plan(bursts=False)
    assert plan(BUSY_DAY).fineness.times > 2 * plan(BUSY_DAY, 0.03).fineness.times
