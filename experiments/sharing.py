"""What sharing buys: a stock with few days of its own, fitted alone and with the other stocks.

Every second stock is cut to its last 1, 3 or 10 days before the held-out ones, while the others
keep 10 days. Then the two halves change places. No fit sees any stock's held-out days.
"""

import argparse

import numpy as np
from common import pick, read_market

import jhpp

KNOWN, HELD_OUT = 10, 5
CLOCK = np.linspace(0, 1, 27)


def short_fit(events: jhpp.Events) -> jhpp.Fit:
    return jhpp.fit(events, chains=2, warmup=400, draws=100, thin=4, progress=False)


def scores(fit: jhpp.Fit, stock: tuple[str, ...], later: jhpp.Events) -> tuple[float, float]:
    """The log density of a later trade, and the share of a later day's volume in the wrong bin."""
    expected = np.diff(fit.curve(CLOCK, group=stock).mean((0, 1)))
    days = zip(later.times, later.sizes, strict=True)
    seen = np.array([np.histogram(t, CLOCK, weights=q / q.sum())[0] for t, q in days])
    misplaced = np.abs(seen - expected).sum(1).mean() / 2
    return fit.score(
        jhpp.Events.from_arrays(later.times, later.sizes, [stock] * len(later))
    ), misplaced


def compare(events: jhpp.Events, own_days: list[int]) -> None:
    stocks = list(dict.fromkeys(events.groups))
    days = {stock: [d for d, x in enumerate(events.groups) if x == stock] for stock in stocks}
    print("| Stock | Own days | Score alone | Shared | Volume misplaced alone | Shared |")
    print("|---" * 6 + "|")
    for own in own_days:
        for cut in [stocks] if own == KNOWN else [stocks[::2], stocks[1::2]]:
            known = {x: days[x][KNOWN - own if x in cut else 0 : KNOWN] for x in stocks}
            shared = short_fit(pick(events, np.concatenate(list(known.values()))))
            for stock in cut:
                later = pick(events, days[stock][KNOWN : KNOWN + HELD_OUT])
                alone = short_fit(pick(events, known[stock]))
                a, b = (scores(fit, stock, later) for fit in (alone, shared))
                cells = f"{a[0]:.3f} | {b[0]:.3f} | {a[1]:.1%} | {b[1]:.1%}"
                print(f"| {stock[-1]} | {own} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="files of trades, with 15 days of each stock")
    parser.add_argument("--sectors", required=True)
    parser.add_argument("--own-days", type=int, nargs="+", default=[1, 3, KNOWN])
    arguments = parser.parse_args()
    compare(read_market(arguments.files, arguments.sectors), arguments.own_days)
