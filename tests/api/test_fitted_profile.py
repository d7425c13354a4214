"""The backtest with its real fits, on bars that share one profile."""

from support import assert_holds, bars_frame

import jhpp


def test_the_fitted_profile_slices_better_than_the_rolling_mean():
    bars = jhpp.read_bars(bars_frame(days=6))

    def trial(seed, _):
        scores = jhpp.backtest(bars, train=3, seed=seed, progress=False).scores
        return {"slicing": scores.loc["slicing", "to rolling mean"] < 1}

    assert_holds(trial)
