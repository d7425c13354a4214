"""Bursts of trades within a day, each of which deserves a dish.

A dish that is drawn from H takes thousands of epochs to close in on one, while a dish that is not
needed soon dies. So a chain does best to start with too many.
"""

import numpy as np
from jaxtyping import Float, Int

from jhpp._inference.local_data import LocalData

_BINS = 4096
_BINS_A_RADIAN = _BINS / (np.pi / 2)
_MIN_TRADES = 200
_MIN_RATIO = 1.25
_MAX_DAYS = 256

MONTH = 32
"""The constants of the start and of the plan were chosen on at most this many days."""

_CENTRES = np.sin((np.arange(_BINS) + 0.5) / _BINS_A_RADIAN) ** 2
"""The bins' times. They are even in arcsin √t, as a dish's width is."""


def find_clusters(
    rng: np.random.Generator, share: LocalData, rates: Float[np.ndarray, "2"], most: int
) -> Int[np.ndarray, " trades"]:
    """Each trade's burst, or −1, for the strongest bursts of the busiest days.

    A burst stands out from both of its sides and from its stock's other days. The generator picks
    the widths and how strong a burst must be, so chains differ. More days give chance more tries,
    so they ask for stronger bursts. `rates` are the prior's for α and β.
    """
    (events, counts, own, world), gains = share, list[float]()
    days = np.sort(np.argsort(-counts, kind="stable")[:_MAX_DAYS])
    days = days[counts[days] >= _MIN_TRADES]
    least_gain = rng.uniform(4, 8) + np.log(max(len(days) / MONTH, 1))
    widths = np.round(2 ** (np.arange(2, 9, 0.5) + rng.uniform(0, 0.5))).astype(int)
    pooled = _pool_by_stock(share, [events.groups[day] for day in days])
    labels = [np.full(len(t), -1) for t in events.times]

    def search(day: int) -> None:
        cell, label = _bins(events.times[day]), labels[day]
        others = pooled[events.groups[day]] - np.bincount(cell, minlength=_BINS)
        profile = others * len(cell) / max(others.sum(), 1)
        for width in widths:
            before, n, after = _windows(np.bincount(cell[label < 0], minlength=_BINS), width)
            usual = 0.25 + np.maximum(np.maximum(before, after) / 2, _windows(profile, width)[1])
            gain = _gains(n, usual, width, rates)
            while gain[first := gain.argmax()] > least_gain:
                inside = np.flatnonzero((cell >= first) & (cell < first + width) & (label < 0))
                label[inside[rng.random(len(inside)) * n[first] > usual[first]]] = len(gains)
                gains.append(gain[first])
                gain[max(first - width, 0) : first + width] = 0

    world.in_rank_order(rng, lambda: [*map(search, filter(own.__contains__, days.tolist()))])
    found, label = world.gather(np.array(gains)), np.concatenate(labels)
    label[label >= 0] += sum(map(len, found[: world.rank]))
    return np.where(np.isin(label, np.argsort(np.concatenate(found))[::-1][:most]), label, -1)


def _pool_by_stock(
    share: LocalData, stocks: list[tuple[str, ...]]
) -> dict[tuple[str, ...], Int[np.ndarray, " bins"]]:
    rows = {stock: row for row, stock in enumerate(dict.fromkeys(stocks))}
    pooled = np.zeros((len(rows), _BINS), np.int64)
    for stock, t in zip(share.events.groups, share.events.times, strict=True):
        if stock in rows:
            pooled[rows[stock]] += np.bincount(_bins(t), minlength=_BINS)
    return dict(zip(rows, share.world.sum(pooled), strict=True))


def _bins(t: Float[np.ndarray, " trades"]) -> Int[np.ndarray, " trades"]:
    return np.minimum(np.arcsin(np.sqrt(t)) * _BINS_A_RADIAN, _BINS - 1).astype(int)


def _windows(counts: Float[np.ndarray, " bins"], width: int) -> Float[np.ndarray, "3 bins"]:
    """The count in the window that starts at each bin, between those of its two sides."""
    edges = np.add.outer(width * np.array([-2, 0, 1, 3]), np.arange(_BINS))
    return np.diff(np.pad(counts.cumsum(), (1, 0))[edges.clip(0, _BINS)], axis=0)


def _gains(
    n: Float[np.ndarray, " bins"],
    usual: Float[np.ndarray, " bins"],
    width: int,
    rates: Float[np.ndarray, "2"],
) -> Float[np.ndarray, " bins"]:
    """Poisson's log likelihood ratio, less what the prior charges for a dish of this width.

    Windows at the ends are left out: every day rushes there, and needs no dish of its own for it.
    """
    n = np.where(n > _MIN_RATIO * usual, n, usual)
    cost = (rates[0] * _CENTRES + rates[1] * (1 - _CENTRES)) * (1.5 * _BINS_A_RADIAN / width) ** 2
    gains = n * np.log(n / usual) - n + usual - cost
    gains[: 2 * width] = gains[-3 * width :] = 0
    return gains
