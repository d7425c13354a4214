"""A break is a lasting jump in volume, as at a split. Earlier days are rescaled for it."""

import datetime
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.tags import Tag, is_break, split_ratio
from jhpp._forecast.past.history import History
from jhpp._forecast.past.kinds import members_of
from jhpp._forecast.tuning import TUNED

_WINDOW, _LEAST_BEFORE = 20, 5
"""A jump is measured on up to `_WINDOW` days on each side. To be detected, it must have at least
`_LEAST_BEFORE` days before it."""
_SIZES = np.outer([-1, 1], np.geomspace(np.log(1.8), np.log(1000), 60)).ravel()
_MAX_BREAKS = 4


class Break(NamedTuple):
    """A break is one lasting jump in a stock's volume.

    Attributes:
        row, stock: The history's first row after the jump, and the stock's index.
        size: The log of the factor on the volume.
        cause: `"stated"` if a tag gave it, `"volume"` if the volume showed it, or `"price"` if both
            the volume and the price did.
    """

    row: int
    stock: int
    size: float
    cause: str


def find_breaks(
    levels: Float[np.ndarray, "days stocks"], history: History, tags: Sequence[Tag]
) -> list[Break]:
    """Return the breaks that the tags state or the log `levels` show. An unknown level is NaN."""
    levels, found = levels.copy(), []
    stated = _stated(history, tags)
    for (row, stock), ratio in sorted(stated.items(), key=lambda item: (not item[1], item[0])):
        size = np.log(ratio) if ratio else _measured(levels[:, stock], row)
        found.append(Break(row, stock, size, "stated"))
        levels[:row, stock] += size
    for stock, own in enumerate(levels.T):
        if not len(rows := np.flatnonzero(np.isfinite(own))):
            continue
        prices = np.log(history.prices[rows, stock])
        gaps, series = np.nan_to_num(np.append(0, prices[:-1, 1] - prices[1:, 0])), own[rows]
        for _ in range(_MAX_BREAKS):
            if (best := _likeliest(series, gaps)) is None:
                break
            at, size, cause = best
            found.append(Break(int(rows[at]), stock, size, cause))
            series[:at] += size
            gaps[at] = 0
    return sorted(found)


def rescaled(history: History, breaks: Sequence[Break]) -> History:
    """Return the history with each stock's volumes rescaled to match those after its last break."""
    if not breaks:
        return history
    factor = np.ones((*history.layout.shape, 1))
    for row, stock, size, _ in breaks:
        factor[:row, stock] *= np.exp(size)
    return history._replace(volume=history.volume * factor, auctions=history.auctions * factor)


def coming_breaks(
    tags: Sequence[Tag],
    after: datetime.date | None,
    until: datetime.date | None,
    paths: Sequence[tuple[str, ...]],
) -> list[tuple[list[int], Tag]]:
    """Return the tags of breaks after one date and up to another, each with its paths' indices."""
    if after is None or until is None:
        return []
    coming = [tag for tag in tags if after < tag.date <= until and is_break(tag.tag)]
    members = members_of(paths) if coming else {}
    return [(members[tag.symbol], tag) for tag in coming if tag.symbol in members]


def _stated(history: History, tags: Sequence[Tag]) -> dict[tuple[int, int], float | None]:
    """Map the row and the stock of each tagged break to its ratio, or to None if it has none."""
    dates, stated = history.dates or (), dict[tuple[int, int], float | None]()
    paths = history.stocks.paths[: history.stocks.fitted]
    for stocks, tag in coming_breaks(tags, dates[0], dates[-1], paths) if dates else ():
        for stock in stocks:
            key = (bisect_left(dates, tag.date), stock)
            stated[key] = split_ratio(tag.tag) or stated.get(key)
    return stated


def _measured(levels: Float[np.ndarray, " days"], row: int) -> float:
    before, after = (side[np.isfinite(side)] for side in (levels[:row], levels[row:]))
    if not (len(before) and len(after)):
        return 0.0
    return float(np.median(after[:_WINDOW]) - np.median(before[-_WINDOW:]))


def _likeliest(
    levels: Float[np.ndarray, " days"], gaps: Float[np.ndarray, " days"]
) -> tuple[int, float, str] | None:
    """Return the day, size and cause of the likeliest break, or None if no break is likelier.

    A burst of news starts as a break does, but then fades. A jump on the last day therefore counts
    only if the price jumped too.
    """
    if len(levels) <= _LEAST_BEFORE:
        return None
    steps = np.diff(levels, prepend=levels[0])
    noise = max(1.25 * np.median(np.abs(steps[1:])), TUNED.break_least_noise) * np.sqrt(
        1 + 5 / len(levels)
    )
    is_gap = np.abs(gaps) > np.log(TUNED.split_price_factor)
    best, best_odds = None, 0.0
    for at in np.flatnonzero((np.abs(steps) > max(2 * noise, 0.35)) | is_gap):
        if at < _LEAST_BEFORE or (at == len(levels) - 1 and not is_gap[at]):
            continue
        after = levels[at - 1 : at + _WINDOW] - np.median(levels[max(at - _WINDOW, 0) : at])
        news, left = (
            after[1:] - TUNED.break_memory * after[:-1],
            np.full(len(after) - 1, 1 - TUNED.break_memory),
        )
        left[0] = 1
        sizes, odds = _SIZES, TUNED.break_hazard
        if is_gap[at]:
            sizes, odds = gaps[at] + TUNED.split_volume_spread * np.linspace(-1.5, 1.5, 7), 1.0
        fits = _log_density(news - sizes[:, None] * left, noise) - _log_density(news, noise)
        total = np.logaddexp.reduce(fits)
        odds, size = total + np.log(odds / len(sizes)), float(np.exp(fits - total) @ sizes)
        if odds > best_odds and np.median(after[min(2, len(news)) :]) / size > 0.5:
            best, best_odds = (int(at), size, "price" if is_gap[at] else "volume"), odds
    return best


def _log_density(news: Float[np.ndarray, "*sizes days"], noise: float) -> np.ndarray:
    tails = np.where(news > 0, TUNED.break_tails_up, TUNED.break_tails_down)
    return -((tails + 1) / 2 * np.log1p((news / noise) ** 2 / tails)).sum(-1)
