"""The default prior of the sizes does not bend the volume curve of a few days."""

import numpy as np
import pytest
from support import assert_holds, assert_rejected, assert_same_draws

import jhpp
from jhpp._data.local_data import LocalData
from jhpp._poisson.fitting.model import PoissonModel


def late_days(seed=0, days=3, extra_lots=0.5):
    rng = np.random.default_rng(seed)
    return jhpp.Events.from_arrays(
        rng.beta(9, 2, (days, 40)), 1 + rng.poisson(extra_lots, (days, 40))
    )


def volume_follows_trades(prior):
    """Sizes do not depend on the time here, so the two curves should be alike."""

    def trial(seed, scale):
        options = {"chains": 2, "warmup": 300, "draws": 200 * scale, "progress": False}
        fit = jhpp.fit(late_days(seed), prior, seed=seed, **options)
        volume, trades = (fit.curve([0.6], of=of).mean() for of in ("volume", "trades"))
        return {"alike": abs(volume - trades) < 0.015}

    return trial


def test_a_new_days_volume_follows_its_trades():
    assert_holds(volume_follows_trades(None))


def test_under_the_fixed_prior_it_does_not():
    assert_rejected(volume_follows_trades(jhpp.Prior()), "alike")


@pytest.mark.parametrize(
    ("days", "extra_lots", "mean"), [(2, 2, 3), (9, 0, 1.05), (2, 100, 21), (10, 2, 21)]
)
def test_the_mean_size_of_the_default(days, extra_lots, mean):
    prior = PoissonModel.default_prior(LocalData.of(late_days(0, days, extra_lots)), None)
    assert 1 + np.divide(*prior.r) * np.divide(*prior.tau) == pytest.approx(mean, rel=0.1)


def test_a_checkpoint_with_the_released_default_keeps_it(tmp_path):
    options = {"chains": 1, "warmup": 2, "draws": 3, "checkpoint": tmp_path / "run.nc"}
    first, again = (jhpp.fit(late_days(), prior, **options) for prior in (jhpp.Prior(), None))
    assert again.prior == jhpp.Prior()
    assert_same_draws(first._result.run.batch, again._result.run.batch)
