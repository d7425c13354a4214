"""Days split over devices give the draws of one device, to rounding."""

import re

import jax
import numpy as np
import pytest
from bare import start_chains
from support import BROAD, SMALL, assert_same_draws, market, one_chain, settings

import jhpp
from jhpp._inference.devices import cut_days
from jhpp._inference.loop import Schedule
from jhpp._poisson.fitting.sharding import advance_split
from jhpp._poisson.setup.capacity import Capacity


@pytest.mark.long
def test_three_devices_equal_one(sampler):
    """The shards differ in their days, so two are padded, and a stock lies across two of them."""
    options = {"chains": 2, "warmup": 2, "sampler": sampler, "progress": False}
    whole = jhpp.fit(market(), BROAD, draws=6, **options)
    split = jhpp.fit(market(), BROAD, draws=4, devices=3, **options)
    rounding = 1e-3 if sampler == "accelerated" else 1e-8  # its force is float32
    for ended in (split.resume(2, devices=3), split.resume(2)):
        assert_same_draws(ended._result.run.batch, whole._result.run.batch, rounding)
        for one, other in zip(ended._result.run.states, whole._result.run.states, strict=True):
            np.testing.assert_array_equal(one.assignments, other.assignments)
    if sampler == "accelerated":
        assert 0.2 < whole._result.run.statistics["glide_acceptance"].mean() < 0.999


def test_shards_that_are_empty_or_that_overflow():
    events, prior = jhpp.simulate(days=2, trades=40), jhpp.Prior(gamma_root=8.0, gamma_day=11.0)
    devices = tuple(jax.devices())
    [split] = start_chains(events, prior, settings(), Capacity(16, 0), devices=devices)
    assert 0 in np.diff(split.problem.split.shards.days)
    ample = one_chain(events, prior)
    assert_same_draws(*(chain.run_to(40).take_batch() for chain in (split, ample)), rtol=1e-8)
    assert Capacity.of(split.state).dishes > 16


@pytest.mark.usefixtures("x64")
def test_nothing_that_crosses_grows_with_the_days_or_the_trades(sampler):
    def crossing(repeats):
        devices, chosen = tuple(jax.devices()), settings(sampler=sampler)
        capacity = Capacity(64, 256 * (sampler == "paper"))
        [chain] = start_chains(market(repeats), SMALL, chosen, capacity, devices=devices)
        problem, schedule = chain.problem, Schedule(*np.ones(3, np.int64))
        arguments = chain.key, chain.state, problem.target, schedule
        text = str(
            advance_split.jitted("cpu")
            .trace(*arguments, problem.sampler, problem.split.devices)
            .jaxpr
        )
        assert not re.search("all_gather|all_to_all|ppermute", text)
        return re.findall(r":(\w+\[[\d,]*\]) = (psum|pmin|pmax)", text)

    few = crossing(2)
    assert len(few) >= 5
    assert few == crossing(9)


def test_days_are_cut_by_their_cost():
    counts = np.array([10**6] * 2 + [10] * 1000 + [10**6])
    trades = np.add.reduceat(counts, cut_days(counts, 4))
    assert (trades // 10**6).tolist() == [1, 1, 0, 1]
    assert cut_days(np.zeros(9, int), 3).tolist() == [0, 3, 6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": 99}, "JAX has 3.*JAX_NUM_CPU_DEVICES=99"),
        ({"devices": 0}, "devices must be"),
        ({"devices": "gpu"}, "devices must be"),
        ({"devices": []}, "devices must be"),
        ({"devices": 2, "hierarchical": False}, "one device"),
    ],
)
def test_bad_devices_are_refused(options, message):
    with pytest.raises(jhpp.InputError, match=message):
        jhpp.fit(jhpp.Events.from_arrays([[0.5]]), **options)
