"""The shape of an ordinary day: the posterior's, corrected where the past days clearly differ.

A mixture of beta densities smooths over a feature one bin wide, such as a closing auction. And a
bin's median volume is below its mean, the more so the noisier it is. So each bin has an offset:
its mean residual over the past days, shrunk toward 0 by its own noise.
"""

import warnings
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import fft, ndimage, special

from jhpp._forecast.history import History
from jhpp._posterior.posterior import Posterior

Edges = Float[np.ndarray, " edges"]
ProfileFn = Callable[[Edges], Float[np.ndarray, "kind bins columns"]]
"""From edges to each bin's expected share of the volume, and of the trades."""

_DRAWS = 400
_NEIGHBOURS = 7
_REACH = 1.5
"""Residuals are winsorized at this many mean absolute deviations."""
_TOWARD_MEDIAN = 0.6
"""Block trades make a bin's mean share noisy. Where few bins are empty, its median steadies it."""
_FEW_EMPTY = 0.05
_BEFORE_THE_CUT = 0.75
_SCALES = np.geomspace(0.025, 1, 14)
_BLENDS = np.linspace(0, 1, 5)


def posterior_shares(posterior: Posterior, history: History) -> ProfileFn:
    """The posterior mean of each column's shares, for any bins."""
    thinned = posterior.thinned(_DRAWS)
    return lambda edges: np.diff(thinned.curves(edges, history.nodes).mean((1, 2))).swapaxes(1, 2)


def rolling_shares(history: History) -> ProfileFn:
    """The mean of each stock's past shares, for experiments that do without the posterior."""
    volume = np.maximum(history.on_grid(), 2 * history.least[: history.stocks])
    own = np.nansum(volume / volume.sum(1, keepdims=True), 0) + 1e-12
    own /= own.sum(0)
    shares = np.column_stack([own[:, below].mean(1) for below in history.below])
    return lambda edges: np.stack([_rebinned(shares, history.grid, edges)] * 2)


class Profile:
    """The shares that a `ProfileFn` gives, with each bin's offset estimated from the history."""

    def __init__(self, shares: ProfileFn, history: History) -> None:
        self._shares, self._grid, self._known = shares, history.grid, dict[bytes, np.ndarray]()
        stocks = history.stocks
        volume = history.on_grid()
        self._toward_median = _TOWARD_MEDIAN * (history.empty_shares() < _FEW_EMPTY)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # A stock may have no usable day.
            logs = np.log(np.maximum(volume, history.least[:stocks]))
            observed = volume / volume.sum(1, keepdims=True)
            self._blend = self._best_blend(logs, history)
            base = self._base(self._grid)[:, :stocks]
            self._log_offsets = _offsets(_winsorize(logs - np.log(base)), history)
            self._offsets = _offsets(observed / base - 1, history)

    def share(self, edges: Edges, length: float) -> Float[np.ndarray, "bins columns"]:
        """Each bin's expected share of a day of this length."""
        shares = _on_a_day(self._shares_of, edges, length)
        return shares / shares.sum(0)

    def log_median(self, edges: Edges, length: float) -> Float[np.ndarray, "bins columns"]:
        """Each bin's median log volume, up to a constant."""
        return np.log(_on_a_day(self._medians_of, edges, length))

    def _shares_of(self, edges: Edges) -> Float[np.ndarray, "bins columns"]:
        means = self._base(edges) * (1 + self._averaged(self._offsets, edges)).clip(min=0.02)
        return means * (self._medians_of(edges) / means) ** self._toward_median

    def _medians_of(self, edges: Edges) -> Float[np.ndarray, "bins columns"]:
        return self._base(edges) * np.exp(self._averaged(self._log_offsets, edges))

    def _both(self, edges: Edges) -> Float[np.ndarray, "kind bins columns"]:
        if (key := edges.tobytes()) not in self._known:
            self._known[key] = np.maximum(self._shares(edges), 1e-4 * np.diff(edges)[:, None])
        return self._known[key]

    def _base(self, edges: Edges) -> Float[np.ndarray, "bins columns"]:
        volume, trades = self._both(edges)
        return self._blend * volume + (1 - self._blend) * trades

    def _best_blend(self, logs: np.ndarray, history: History) -> Float[np.ndarray, " columns"]:
        """A few block trades can rule a volume curve. The trade curve is then nearer most days."""
        volume, trades = self._both(self._grid)[..., : history.stocks]
        blends = (np.log(blend * volume + (1 - blend) * trades) for blend in _BLENDS)
        misfit = np.nan_to_num([np.nanmean(logs - blend, 0).std(0) for blend in blends])
        return np.array([_BLENDS[misfit[:, below].sum(1).argmin()] for below in history.below])

    def _averaged(self, offsets: np.ndarray, edges: Edges) -> Float[np.ndarray, "bins columns"]:
        areas = _rebinned(offsets * np.diff(self._grid)[:, None], self._grid, edges)
        return areas / np.diff(edges)[:, None]


def _on_a_day(
    amounts: Callable[[Edges], np.ndarray], edges: Edges, length: float
) -> Float[np.ndarray, "bins columns"]:
    """A short day is an ordinary one with its middle cut out. A long one is stretched."""
    if length >= 1:
        return length * amounts(edges)
    cut = _BEFORE_THE_CUT * length + np.array([0, 1 - length])
    moved = length * edges + (edges > _BEFORE_THE_CUT) * (1 - length)
    cells = np.unique(np.append(moved, cut).round(12))
    middles = (cells[1:] + cells[:-1]) / 2
    kept = amounts(cells) * ((middles < cut[0]) | (middles > cut[1]))[:, None]
    return np.add.reduceat(kept, np.searchsorted(middles, moved[:-1]))


def _rebinned(
    amounts: Float[np.ndarray, "cells columns"], grid: Float[np.ndarray, " cells+1"], edges: Edges
) -> Float[np.ndarray, "bins columns"]:
    """Amounts that are spread evenly over the cells of one grid, in the bins of another."""
    done = np.vstack([np.zeros(amounts.shape[1]), amounts.cumsum(0)])
    return np.diff([np.interp(edges, grid, column) for column in done.T]).T


def _offsets(
    residual: Float[np.ndarray, "days bins stocks"], history: History
) -> Float[np.ndarray, "bins columns"]:
    """A part that the stocks share, and a part of each one's own."""
    common = np.zeros((residual.shape[1], 1))
    if history.stocks > 1:
        common = _shrunk_mean(np.nanmean(residual, 2, keepdims=True))
    own = _shrunk_mean(residual - common)
    return common + np.pad(own, [(0, 0), (0, len(history.nodes) - history.stocks)])


def _shrunk_mean(
    residual: Float[np.ndarray, "days bins stocks"],
) -> Float[np.ndarray, "bins stocks"]:
    """The posterior mean of offsets that are independent normals of an unknown scale.

    Neighbouring bins' noise is correlated, so it is measured at each frequency.
    """
    days = np.isfinite(residual[:, 0]).sum(0)
    waves = fft.dct(residual, axis=1, norm="ortho")
    noise = np.nanvar(waves, 0, ddof=1) / days + 1e-12
    noise, waves = ndimage.uniform_filter1d(noise, _NEIGHBOURS, 0), np.nanmean(waves, 0)
    total = _SCALES[:, None, None] ** 2 + noise
    scale_weights = special.softmax(-(np.log(total) + waves**2 / total)[:, 1:].sum(1) / 2, 0)
    kept = (scale_weights[:, None] * (1 - noise / total)).sum(0)
    return np.nan_to_num(fft.idct(kept * waves, axis=0, norm="ortho"))


def _winsorize(
    residual: Float[np.ndarray, "days bins stocks"],
) -> Float[np.ndarray, "days bins stocks"]:
    """Less each day's level, and with what is far from its bin's median drawn in.

    That also narrows them about their mean, which is undone so that they still show its error.
    """
    residual = residual - np.median(residual, 1, keepdims=True)
    days, middle = np.isfinite(residual[:, 0]).sum(0), np.nanmedian(residual, 0)
    spread = np.nanmean(np.abs(residual - np.nanmean(residual, 0)), (0, 1))
    drawn_in = residual.clip(middle - _REACH * spread, middle + _REACH * spread)
    others = np.maximum(days - days % 2, 1) * residual.shape[1]  # The median itself is never far.
    moved = (np.abs(drawn_in - residual) > 0).sum((0, 1)) / others
    mean = np.nanmean(drawn_in, 0)
    winsorized = mean + (drawn_in - mean) / np.maximum(1 - moved, 0.25)
    return winsorized - winsorized.mean(1, keepdims=True)
