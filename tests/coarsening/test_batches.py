"""One day's batches and blocks, against sums of the raw trades."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jhpp
from jhpp._poisson.coarsening.batches import batch_bounds, batched, without_blocks

QUICK = settings(max_examples=150, derandomize=True, deadline=None)
days = st.lists(st.integers(1, 30) | st.integers(1, 10**9), max_size=80).map(np.array)


def times_for(sizes):
    return np.linspace(0, 1, len(sizes))


@QUICK
@given(days, st.integers(1, 100), st.integers(0, 10**6))
def test_each_batch_has_a_time_of_its_own_trades_and_a_small_size(sizes, k, number):
    sizes, times = sizes.astype(np.int64), times_for(sizes)
    day, bounds = batched(times, sizes, k, number), batch_bounds(len(times), k)
    assert len(day.times) == len(day.sizes) == max(int(len(times) / k + 0.5), len(times) > 0)
    assert (bounds[0], bounds[-1]) == (0, len(times))
    assert np.ptp(np.diff(bounds)) <= 1 if len(times) else len(bounds) == 1
    index = np.searchsorted(times, day.times)
    assert ((bounds[:-1] <= index) & (index < bounds[1:])).all()
    assert set(day.sizes.tolist()) <= set(range(1, 9))
    assert day.block_lots.sum() <= sizes.sum() - len(sizes)


def test_the_batches_follow_the_trades_and_their_sizes():
    rng = np.random.default_rng(0)
    times = np.sort(rng.beta(0.7, 0.9, 20_000))
    sizes = rng.geometric(1 / (400 - 300 * times))
    day, x = batched(times, sizes, 100, 5), np.linspace(0.05, 0.95, 19)
    assert not len(day.block_lots)
    for events, trades in [(np.ones(200), np.ones(20_000)), (day.sizes - 1, sizes - 1)]:
        found = events @ (day.times[:, None] <= x) / events.sum()
        np.testing.assert_allclose(found, trades @ (times[:, None] <= x) / trades.sum(), atol=0.012)


def test_thin_days_lean_neither_early_nor_late():
    times = np.array([0.1, 0.2, 0.9])
    chosen = np.concatenate([batched(times, None, 3, number).times for number in range(300)])
    np.testing.assert_allclose([np.mean(chosen == time) for time in times], 1 / 3, atol=0.01)


@pytest.mark.parametrize("k", [1, 10])
def test_a_block_changes_the_events_no_more_for_being_larger(k):
    sizes = np.random.default_rng(0).geometric(0.2, 1000)
    times, found = times_for(sizes), []
    for block in (90_000, 9_000_000):
        sizes[333] = block
        found.append(batched(times, sizes, k, 0) if k > 1 else without_blocks(times, sizes))
        assert found[-1].block_times.tolist() == [times[333]]
    np.testing.assert_array_equal(found[0].sizes, found[1].sizes)
    assert found[1].block_lots - found[0].block_lots == pytest.approx(9_000_000 - 90_000)


@QUICK
@given(days)
def test_single_trades_and_their_blocks_add_up_to_the_lots(sizes):
    sizes = sizes.astype(np.int64)
    day = without_blocks(times_for(sizes), sizes)
    assert day.sizes.sum() + day.block_lots.sum() == sizes.sum()


@pytest.mark.parametrize("like", ["pzza", "irbt", "aapl"])
def test_the_presets_have_no_blocks(like):
    events = jhpp.simulate(like=like)
    for times, sizes in zip(events.times, events.sizes, strict=True):
        assert without_blocks(times, sizes).sizes is sizes
