"""A month of trades under the plan that it gets by itself. Other tests force a toy one."""

import numpy as np
from support import assert_holds

import jhpp

X = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def test_a_short_fit_makes_its_hmc_moves_and_follows_the_days():
    events = jhpp.simulate(like="pzza")
    observed = np.array([np.searchsorted(day, X) / len(day) for day in events.times])

    def trial(seed, scale):
        fit = jhpp.fit(events, chains=1, warmup=60 * scale, draws=40 * scale, seed=seed)
        acceptance = fit.to_arviz().sample_stats["glide_acceptance"].values.reshape(-1, 4)
        assert not acceptance[:, :3].any(), "every fourth epoch has the move"
        fitted = [fit.curve(X, day=day, of="trades").mean((0, 1)) for day in range(len(events))]
        error, spread = (np.abs(x - observed).mean() for x in (fitted, observed.mean(0)))
        return {
            "accepted": acceptance[:, 3].mean() > 0.2,
            "each day has its own curve": error < spread / 2,
        }

    assert_holds(trial)
