"""This module finds clusters of trades within a day, so that each can start with its own dish.

A dish drawn from the base measure H takes thousands of epochs to close in on a cluster, while a
dish that is not needed soon dies. A chain therefore does best to start with too many dishes.
"""

import numpy as np
from jaxtyping import Float, Int, Shaped

from jhpp._poisson.setup.trades import Trades

_BINS = 4096
_BINS_A_RADIAN = _BINS / (np.pi / 2)
_MIN_TRADES = 200
_MIN_RATIO = 1.25
_MAX_DAYS = 256

MONTH = 32
"""The constants of the start and of the plan were chosen on at most this many days."""

_CENTRES = np.sin((np.arange(_BINS) + 0.5) / _BINS_A_RADIAN) ** 2
"""These are the bins' mid-times. They are evenly spaced in arcsin √t, the scale on which a dish's
width does not depend on its time."""


class ClusterScan:
    """This bins the busiest days from `first_day` on, once for all of a fit's cluster searches."""

    def __init__(self, trades: Trades, first_day: int = 0) -> None:
        counts = np.where(np.arange(len(trades.counts)) < first_day, 0, trades.counts)
        days = np.sort(np.argsort(-counts, kind="stable")[:_MAX_DAYS])
        self._trades, self._days = trades, days[counts[days] >= _MIN_TRADES].tolist()
        stocks = dict.fromkeys(trades.groups[day] for day in self._days)
        rows, pooled = {x: row for row, x in enumerate(stocks)}, np.zeros((len(stocks), _BINS), int)
        self._bins, searched = dict[int, np.ndarray](), set(self._days)
        for day, (stock, t) in enumerate(
            zip(trades.groups, trades.by_day(trades.times), strict=True)
        ):
            if stock in rows:
                pooled[rows[stock]] += np.bincount(bins := _bins(t), minlength=_BINS)
                if day in searched and day in trades.own:
                    self._bins[day] = bins.astype(np.int16)
        self._pooled = dict(zip(rows, trades.world.sum(pooled), strict=True))

    def find(
        self, rng: np.random.Generator, rates: Float[np.ndarray, "2"], limit: int
    ) -> Int[np.ndarray, " trades"]:
        """Return each trade's cluster among the `limit` strongest, or −1 if it is in none.

        A cluster is a window whose count stands out from both its sides and from its stock's other
        days. The window widths and the threshold are random, so that chains differ. More days give
        more false alarms, so past `MONTH` days the threshold rises, and clusters that recur at one
        time of day are merged. `rates` holds the base measure's rates for α and β.
        """
        trades, world = self._trades, self._trades.world
        gains, centres, spans = list[float](), list[float](), list[int]()
        min_gain = rng.uniform(4, 8) + np.log(max(len(self._days) / MONTH, 1))
        widths = np.round(2 ** (np.arange(2, 9, 0.5) + rng.uniform(0, 0.5))).astype(int)
        labels = np.full(len(trades.times), -1)
        labels_by_day = trades.by_day(labels)

        def search(day: int) -> None:
            cell, label = self._bins[day], labels_by_day[day]
            others = self._pooled[trades.groups[day]] - np.bincount(cell, minlength=_BINS)
            profile = others * len(cell) / max(others.sum(), 1)
            for width in widths:
                before, n, after = _windows(np.bincount(cell[label < 0], minlength=_BINS), width)
                sides = np.maximum(before, after) / 2
                expected = 0.25 + np.maximum(sides, _windows(profile, width)[1])
                gain = _gains(n, expected, width, rates)
                while gain[first := gain.argmax()] > min_gain:
                    inside = np.flatnonzero((cell >= first) & (cell < first + width) & (label < 0))
                    label[inside[rng.random(len(inside)) * n[first] > expected[first]]] = len(gains)
                    gains.append(gain[first])
                    centres.append(first + width / 2)
                    spans.append(width)
                    gain[max(first - width, 0) : first + width] = 0

        world.in_rank_order(rng, lambda: [*map(search, self._bins)])
        found = world.gather(np.array(gains))
        labels[labels >= 0] += sum(map(len, found[: world.rank]))
        strongest = np.argsort(np.concatenate(found))[::-1][:limit]
        kept = np.full(sum(map(len, found)) + 1, -1)
        kept[strongest] = strongest
        if len(self._days) > MONTH:
            windows = (np.concatenate(world.gather(np.array(x, float))) for x in (centres, spans))
            kept[strongest] = strongest[_first_alike(*(x[strongest] for x in windows))]
        return kept[labels]


def _first_alike(
    centres: Float[np.ndarray, " clusters"], widths: Float[np.ndarray, " clusters"]
) -> Int[np.ndarray, " clusters"]:
    """Return, for each window, the first window of a similar width that contains its centre.

    Widths are similar if they differ by at most a factor of about 2.
    """
    first = np.arange(len(centres))
    for at in range(len(centres)):
        is_alike = np.abs(centres - centres[at]) < widths / 2
        is_alike &= np.abs(np.log2(widths / widths[at])) < 1.1
        first[at] = np.argmax(is_alike & (first == np.arange(len(first))))
    return first


def _bins(t: Float[np.ndarray, " trades"]) -> Int[np.ndarray, " trades"]:
    return np.minimum(np.arcsin(np.sqrt(t)) * _BINS_A_RADIAN, _BINS - 1).astype(int)


def _windows(counts: Shaped[np.ndarray, " bins"], width: int) -> Shaped[np.ndarray, "3 bins"]:
    """Return the counts before, in and after the window that starts at each bin.

    Each of the two sides is twice as wide as the window.
    """
    edges = np.add.outer(width * np.array([-2, 0, 1, 3]), np.arange(_BINS))
    return np.diff(np.pad(counts.cumsum(), (1, 0))[edges.clip(0, _BINS)], axis=0)


def _gains(
    n: Shaped[np.ndarray, " bins"],
    expected: Float[np.ndarray, " bins"],
    width: int,
    rates: Float[np.ndarray, "2"],
) -> Float[np.ndarray, " bins"]:
    """Return each window's Poisson log likelihood ratio, less the prior's cost for its dish.

    Windows at the open and the close score 0. Every day has a rush there, so it needs no dish of
    its own for one.
    """
    n = np.where(n > _MIN_RATIO * expected, n, expected)
    cost = (rates[0] * _CENTRES + rates[1] * (1 - _CENTRES)) * (1.5 * _BINS_A_RADIAN / width) ** 2
    gains = n * np.log(n / expected) - n + expected - cost
    gains[: 2 * width] = gains[-3 * width :] = 0
    return gains
