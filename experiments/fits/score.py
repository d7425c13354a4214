"""Compare the two models by their held-out log score of each cell's share of its day.

Both are fitted to the even dates, and simulate days in place of the odd ones. A cell's share is put
in one of up to 20 classes, at the quantiles of both models' simulations together. The score is the
log of the chance that a model gave the observed class. That is a proper score for counts, volumes
and bars alike, and it forgives a model whose tails are too thin.
"""

import argparse
import warnings

import numpy as np

import jhpp
from experiments.data import HELP, alternate_days, kinds_of, read_set
from jhpp._api.fit import posterior_of
from jhpp._checking import coverage, residuals
from jhpp._data.cell_grid import cell_width

CLASSES, MAX_DAYS = 20, 64
PAPER = {"model": "poisson", "chains": 2, "warmup": 300, "draws": 100}
"""A predictive distribution settles long before the chains agree."""


def day_scores(both: list[coverage.Predicted]) -> list[float]:
    seen, *drawn = both[0].shares()[0], *(x.shares()[1:] for x in both)
    cuts = np.quantile(np.vstack(drawn), np.arange(1, CLASSES) / CLASSES, axis=0, method="lower")
    classes = 2 + (np.diff(cuts, axis=0) > 0).sum(0)
    observed = (seen > cuts).sum(0)
    hits = [((x[:, None] > cuts).sum(1) == observed).sum(0) for x in drawn]
    return [np.log((x + 0.5) / (len(drawn[0]) + classes / 2)).mean() for x in hits]


def compare(name: str, events: jhpp.Events) -> None:
    (past, later), width = alternate_days(events), cell_width(events)
    days, predicted = residuals.checked_days(later, MAX_DAYS), []
    for options in ({"model": "bursty", "chains": 2, "draws": 100}, PAPER):
        with warnings.catch_warnings(action="ignore"):
            posterior = posterior_of(jhpp.fit(past, progress=False, **options))
        rng = np.random.default_rng(0)
        predicted.append(coverage.predict_days(rng, posterior, later, days, width))
    for of in kinds_of(events):
        ours, paper = np.transpose([day_scores([x[day][of] for x in predicted]) for day in days])
        gain, error = np.mean(ours - paper), np.std(ours - paper, ddof=1) / len(days) ** 0.5
        print(f"| {name} | {of} | {ours.mean():.3f} | {gain:+.3f} ± {error:.3f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help=HELP)
    for source in parser.parse_args().sets:
        compare(*read_set(source))
