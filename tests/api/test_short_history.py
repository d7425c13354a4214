"""The default prior of the sizes does not bend the volume curve of a few days."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import assert_holds, assert_rejected, default_prior_of

import jhpp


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
    prior = default_prior_of(late_days(0, days, extra_lots))
    assert 1 + np.divide(*prior.r) * np.divide(*prior.tau) == pytest.approx(mean, rel=0.1)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_checkpoint_keeps_the_prior_that_it_was_begun_with(version, tmp_path):
    saved = Path(__file__).parents[1] / "saved" / f"format_{version}" / "checkpoint.nc"
    part = jhpp.load(path := shutil.copy(saved, tmp_path))
    options = {"chains": 1, "warmup": 2, "draws": 40, "sampler": "paper", "component_step": "hmc"}
    assert default_prior_of(part.events) != part.prior
    assert jhpp.fit(part.events, **options, checkpoint=path).prior == part.prior
