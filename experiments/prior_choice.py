"""Compare priors for a dish's times: fit all but a stock's last days, and score those."""

import argparse

import numpy as np
from common import DATA_HELP, load
from scores import curve_errors, held_out_score

import jhpp

LATER_DAYS = 5
CANDIDATES = [(1, 0.05), (1, 0.02), (0.5, 0.01), (0.5, 0.004), (0.3, 0.002)]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    for source in parser.parse_args().data:
        (name, events), (_, earlier) = load(source), load(source, -LATER_DAYS)
        later = [np.concatenate(x[-LATER_DAYS:]) for x in (events.times, events.sizes)]
        for gamma in CANDIDATES:
            prior = jhpp.Prior(alpha=gamma, beta=gamma)
            fit = jhpp.fit(earlier, prior, chains=2, draws=50, thin=10, progress=False)
            print(
                f"{name}, α and β ~ gamma{gamma}: score {held_out_score(fit, *later):.4f}, "
                f"curve error {np.median(curve_errors(fit)):.4f}, "
                f"dishes {fit._result.draws.n_dishes.mean():.0f}",
                flush=True,
            )
