"""Measure what a stock with few days of its own gains from being fitted with other stocks.

Every second stock is cut to its last few days before the held-out ones, while the others keep 10
days. Then the two halves change places. No fit sees any stock's held-out days.
"""

import argparse

import numpy as np

import jhpp
from experiments.data import HELP, read_set

KNOWN, HELD_OUT = 10, 5
CLOCK = np.linspace(0, 1, 27)


def short_fit(events: jhpp.Events) -> jhpp.Fit:
    return jhpp.fit(events, chains=2, warmup=400, draws=100, thin=4, progress=False)


def scores(fit: jhpp.Fit, later: jhpp.Events) -> tuple[float, float]:
    """Return the log density of a later trade, and the share of volume put in the wrong bin."""
    expected = np.diff(fit.curve(CLOCK, group=later.groups[0]).mean((0, 1)))
    days = zip(later.times, later.sizes, strict=True)
    seen = np.array([np.histogram(t, CLOCK, weights=q / q.sum())[0] for t, q in days])
    return fit.score(later), np.abs(seen - expected).sum(1).mean() / 2


def gains(events: jhpp.Events, own_days: int) -> np.ndarray:
    """Return the two scores of each stock, shaped (stock, alone or shared, score)."""
    stocks, found = list(dict.fromkeys(events.groups)), []
    days = {stock: [d for d, x in enumerate(events.groups) if x == stock] for stock in stocks}
    for cut in [stocks] if own_days == KNOWN else [stocks[::2], stocks[1::2]]:
        known = {x: days[x][KNOWN - own_days if x in cut else 0 : KNOWN] for x in stocks}
        shared = short_fit(events.select(np.concatenate(list(known.values()))))
        for stock in cut:
            later = events.select(days[stock][KNOWN : KNOWN + HELD_OUT])
            alone = short_fit(events.select(known[stock]))
            found.append([scores(alone, later), scores(shared, later)])
    return np.array(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", help=f"stocks with 15 days of trades each, as {HELP}")
    parser.add_argument("--own-days", type=int, nargs="+", default=[1, KNOWN])
    given = parser.parse_args()
    print("| Own days | Gain in score | Stocks that gain | Volume misplaced alone | And shared |")
    for own_days in given.own_days:
        score, misplaced = gains(read_set(given.set)[1], own_days).T
        gain, (alone, shared) = score[1] - score[0], misplaced.mean(1)
        cells = f"{gain.mean():+.3f} | {np.sum(gain > 0)} of {len(gain)}"
        print(f"| {own_days} | {cells} | {alone:.1%} | {shared:.1%} |", flush=True)
