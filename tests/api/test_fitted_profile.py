"""The fitted curve and the forecast's, against the true one that the bars were drawn around."""

import numpy as np
from support import U_SHAPE, bars_frame

import jhpp

NOISE, DAYS = 0.3, 12


def test_both_are_nearer_the_truth_than_the_days_mean_is_expected_to_be():
    """The mean of n days has a divergence of about noise² / 2n. A flat curve's is far more."""
    bars = jhpp.read_bars(bars_frame(days=DAYS, noise=NOISE))
    fit = jhpp.fit(bars, model="bursty", method="mode", chains=1, draws=200, progress=False)
    fitted = np.diff(fit.curve(np.linspace(0, 1, 27), group="A").mean((0, 1)))
    for shares in (fitted, jhpp.Forecaster(bars).forecast(group="A").share):
        assert U_SHAPE @ np.log(U_SHAPE / shares) < NOISE**2 / (2 * DAYS)
    assert U_SHAPE @ np.log(26 * U_SHAPE) > 10 * NOISE**2 / (2 * DAYS)
