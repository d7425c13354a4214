"""The files of every released format keep opening, whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import facts_of

import jhpp
from jhpp._inference import storage

SAVED = Path(__file__).parents[1] / "saved"

pytestmark = pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))


@pytest.mark.parametrize("name", ["fit.nc", "many_days.nc", "checkpoint.nc"])
def test_it_opens_with_the_same_values_and_resumes(version, name):
    folder = SAVED / f"format_{version}"
    fit, expected = jhpp.load(folder / name), json.loads((folder / "facts.json").read_text())[name]
    for fact, value in facts_of(fit).items():
        close = expected[fact] if isinstance(value, str) else pytest.approx(expected[fact], 1e-9)
        assert value == close, fact
    before = fit.curve([0.5])
    after = fit.resume(2, progress=False).curve([0.5])
    np.testing.assert_allclose(after[:, :-2], before)


def test_the_checkpoint_carries_on(version, tmp_path):
    path = shutil.copy(SAVED / f"format_{version}" / "checkpoint.nc", tmp_path)
    part = jhpp.load(path)
    options = {"chains": 1, "warmup": 2, "draws": 40, "sampler": "paper", "component_step": "hmc"}
    done = jhpp.fit(part.events, part.prior, **options, checkpoint=path).curve([0.5])
    before = part.curve([0.5])
    assert before.shape[1] < done.shape[1] == 40
    np.testing.assert_allclose(done[:, : before.shape[1]], before)


def test_a_fit_of_bars_keeps_them(version):
    folder = SAVED / f"format_{version}" / "bars"
    events = jhpp.load(folder / "fit.nc").events
    assert (events.kind, events.calendar, events.lot) == ("bars", "XNYS", 100)
    bars = [np.concatenate(day) for day in events.bars]
    np.testing.assert_array_equal(bars, np.load(folder / "bars.npy"))
