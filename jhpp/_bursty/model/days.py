"""This module gives the distribution of a day around its stock's curve, in plain NumPy.

A day's total is split in two again and again down a binary tree, as in a Pólya tree. The share that
goes left at each split is a mixture of a narrow and a wide beta distribution with the same mean.
That mean is the curve's own share, plus a *lean*: a small shift in the direction in which the
parent split departed from the curve. The lean averages to zero, so a day's expected shares are the
curve's.

The jitted likelihood is tested against this code, which also simulates new days and draws a fitted
day's own shares from their posterior.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jhpp._bursty.model.layouts import DayCells, Splits
from jhpp._bursty.model.prior import Scatter

MAX_LOGIT = 20.0
LOG_CONCENTRATIONS = (-8.0, 18.0)
"""A split's logit and log concentration are clipped to these bounds, so float32 cannot overflow."""
MIN_LOG_HEIGHT = -40.0
"""This is the floor on a cell's log intensity, relative to the highest cell of the day."""
MAX_SHORTFALL = 3.0
"""The ratio of a side's expected share to its observed share is capped at this value, which bounds
the lean of the split of that side."""
_MIN_FOR_A_TREND = 30
"""A split of this many events or fewer shows only noise, so its children do not lean with it."""

Values = Float[np.ndarray, "..."]


class StockDraws(NamedTuple):
    """This holds draws of one stock's parameters. The stock may also differ from draw to draw.

    Attributes:
        log_curves: The log intensity on the ordinary day's cells and, with sizes, the log of the
            mean extra lots per trade.
        typical: The stock's median daily totals, from `Cells.typical_totals`.
    """

    log_curves: Float[np.ndarray, "channels draws cells"]
    scatter: Float[np.ndarray, "channels draws parameters"]
    typical: Float[np.ndarray, "channels #draws"]
    is_binned: bool


class SplitLaw(NamedTuple):
    """This is the distribution of the left side's share: a mixture of two beta distributions.

    The first axis of `a`, `b` and `log_weights` indexes the narrow and the wide component.

    Attributes:
        log_one_sided: For bars, the log probabilities that all the volume falls on the left, and
            that all of it falls on the right.
    """

    a: Values
    b: Values
    log_weights: Values
    log_one_sided: Values | None = None

    def log_terms(self, left: Values, right: Values) -> Values:
        """Return each component's log joint probability with these counts, up to a constant."""
        fit = special.betaln(self.a + left, self.b + right) - special.betaln(self.a, self.b)
        return self.log_weights + fit

    def log_probability(self, left: Values, right: Values) -> Values:
        """Return the log probability of two counts given their sum.

        For bars, return the log density of the left side's share, which has atoms at 0 and 1.
        """
        if self.log_one_sided is None:
            return special.logsumexp(self.log_terms(left, right), 0) + log_binomial(left, right)
        is_shared = (left > 0) & (right > 0)
        x, y = (np.where(is_shared, side, 1.0) for side in (left, right))
        terms = (self.a - 1) * np.log(x / (x + y)) + (self.b - 1) * np.log(y / (x + y))
        shared = special.logsumexp(self.log_weights + terms - special.betaln(self.a, self.b), 0)
        shared += np.log(-np.expm1(np.logaddexp(*self.log_one_sided)).clip(max=-1e-300))
        return np.where(is_shared, shared, np.where(left > 0, *self.log_one_sided))

    def given(self, left: Values, right: Values) -> SplitLaw:
        """Return the conjugate posterior of the share, given these counts."""
        log_weights = special.log_softmax(self.log_terms(left, right), 0)
        return SplitLaw(self.a + left, self.b + right, log_weights)

    def draw(self, rng: np.random.Generator) -> Values:
        is_wide = rng.random(self.a.shape[1:]) < np.exp(self.log_weights[1])
        share = rng.beta(*(np.where(is_wide, x[1], x[0]) for x in (self.a, self.b)))
        if self.log_one_sided is None:
            return share
        u, (all_left, all_right) = rng.random(share.shape), np.exp(self.log_one_sided)
        return np.where(u < all_left, 1, np.where(1 - u < all_right, 0, share))


def log_binomial(left: Values, right: Values) -> Values:
    return -np.log1p(left + right) - special.betaln(left + 1, right + 1)


def masses(log_curves: Values, grid: Float[np.ndarray, " edges"]) -> Values:
    """Return each cell's expected share of each channel. The channels are on the first axis."""
    logs = np.cumsum(log_curves, 0, float)
    heights = np.exp((logs - logs.max(-1, keepdims=True)).clip(min=MIN_LOG_HEIGHT)) * np.diff(grid)
    return heights / heights.sum(-1, keepdims=True)


def mean_logits(shares: Values, splits: Splits) -> Values:
    """Return the logit of the share that the curve puts on the left of each split.

    The extra lots' logits are relative to the trades' logits.
    """
    left, right = (np.maximum(shares @ side.T, 1e-300) for side in (splits.left, splits.right))
    return np.diff(np.log(left / right), axis=0, prepend=0)


def covariates(
    channel: int, amounts: Values, width: Values, typical: Values, is_binned: bool
) -> tuple[Values, Values]:
    """Return the covariates that `Scatter.by_amount` and `Scatter.by_size` multiply."""
    if is_binned:
        relative = np.where(amounts[0] > 0, amounts[0] / (typical[0] * width), 1)
        return np.log(relative), np.zeros_like(relative)
    by_amount = np.log1p(amounts[0]) - np.log1p(typical[0] * width)
    if not channel:
        return by_amount, np.zeros_like(by_amount)
    return by_amount, np.log1p(amounts[1]) - np.log1p(typical[1] * width) - by_amount


def split_law(
    stock: StockDraws, channel: int, splits: Splits, logits: Values, amounts: Values
) -> SplitLaw:
    """Return the distribution of some splits, shaped (draws, splits), given each one's totals."""
    own = Scatter.of(stock.scatter[channel][:, None].astype(float))
    by_amount, by_size = covariates(
        channel, amounts, splits.width, stock.typical[..., None], stock.is_binned
    )
    logs = own.by_depth[:, 0, splits.depth] + own.by_amount * by_amount + own.by_size * by_size
    logs += own.at_open * splits.at_open + own.at_close * splits.at_close
    concentrations = np.exp(np.clip([logs, logs - own.log_widening], *LOG_CONCENTRATIONS))
    log_weights = special.log_expit([-own.wide_logit, own.wide_logit])
    log_sides = special.log_expit(np.clip([logits, -logits], -MAX_LOGIT, MAX_LOGIT))
    if not stock.is_binned:
        a, b = (concentrations * np.exp(x) for x in log_sides)
        return SplitLaw(a, b, log_weights)
    log_trades = own.log_trades + by_amount + np.log(splits.width)
    others = np.exp(np.maximum(-np.logaddexp(-log_trades, -own.log_max_trades), -MAX_LOGIT))
    shared = -np.exp(log_sides) * np.expm1(others * log_sides)
    a, b = (concentrations * side / shared.sum(0) for side in shared)
    return SplitLaw(a, b, log_weights, (1 + others) * log_sides)


def trade_logits(left: Values, right: Values) -> Values:
    """Return the logit of the trades' observed split, on which the extra lots' split is centred."""
    return np.log(np.maximum(left, 1) / np.maximum(right, 1))


def trend_covariates(
    splits: Splits, wholes: Values, is_binned: bool, which: Any = slice(None)
) -> tuple[Values, Values]:
    """Return the two covariates of the lean, for the splits in `which`.

    The first is a weight, signed by the side of the parent that the split divides. The second is
    the parent's amount divided by the split's own. `wholes` holds the first channel's total in
    every split.
    """
    own, above = wholes[..., which], wholes[..., splits.parent[which]]
    weight = 1 if is_binned else 1 - _MIN_FOR_A_TREND / np.maximum(above, _MIN_FOR_A_TREND)
    lean = 2.0 * splits.side[which] * weight * (own > 0)
    return lean, np.where(lean != 0, above / np.maximum(own, 1e-12 * above + 1e-300), 0)


def day_logits(
    stock: StockDraws, splits: Splits, logits: Values, wholes: Values, which: Any = slice(None)
) -> Float[np.ndarray, "channels draws some"]:
    """Return the curve's logits at the splits in `which`, plus the first channel's lean."""
    lean, inverse_share = trend_covariates(splits, wholes, stock.is_binned, which)
    expected = special.expit(splits.side[which] * logits[0][:, splits.parent[which]])
    surplus = 1 - np.minimum(expected * inverse_share, MAX_SHORTFALL)
    found = logits[..., which].copy()
    found[0] += Scatter.of(stock.scatter[0][:, None]).trend * lean * surplus
    return found


def log_likelihood(
    stock: StockDraws, layout: DayCells, amounts: Float[np.ndarray, "channels own_cells"]
) -> Float[np.ndarray, " draws"]:
    """Return the log likelihood of one day's cells given its totals, for each draw."""
    splits, found = layout.splits, np.zeros(stock.scatter.shape[1])
    left, right = splits.sides(amounts)
    logits = day_logits(stock, splits, _logits(stock, layout), left[0] + right[0])
    for channel in range(len(amounts)):
        own = logits[channel] + channel * trade_logits(left[0], right[0])
        law = split_law(stock, channel, splits, own, left + right)
        logs = law.log_probability(left[channel], right[channel])
        found += logs.sum(-1, where=is_random(channel, left, right))
    return found


def is_random(channel: int, left: Values, right: Values) -> Bool[np.ndarray, "..."]:
    """Return whether each split's outcome is random.

    It is not if there is nothing to split, nor for extra lots if all the trades are on one side.
    """
    has_amount = left[channel] + right[channel] > 0
    return has_amount & (left[0] > 0) & (right[0] > 0) if channel else has_amount


def draw_days(
    rng: np.random.Generator,
    stock: StockDraws,
    layout: DayCells,
    totals: Float[np.ndarray, "channels #draws"],
) -> Float[np.ndarray, "channels draws own_cells"]:
    """Simulate a new day with these totals for each draw."""
    logits, splits = _logits(stock, layout), layout.splits
    amounts = np.zeros((*logits.shape[:2], layout.n_cells))
    amounts[..., 0] = totals  # Until it is split, an amount stays in its first cell.
    wholes = np.zeros(logits.shape[1:])
    for generation in _generations(splits):
        some = splits.select(generation)
        whole = amounts[..., some.start]
        left, wholes[:, generation] = np.zeros_like(whole), whole[0]
        for channel, own in enumerate(day_logits(stock, splits, logits, wholes, generation)):
            own = own + channel * trade_logits(left[0], whole[0] - left[0])
            share = split_law(stock, channel, some, own, whole).draw(rng)
            if channel:
                share = np.where(left[0] == 0, 0, np.where(left[0] == whole[0], 1, share))
            if stock.is_binned:
                left[channel] = whole[channel] * share
            else:
                left[channel] = rng.binomial(whole[channel].astype(np.int64), share)
        amounts[..., some.start], amounts[..., some.middle] = left, whole - left
    return amounts


def draw_day_shares(
    key: Sequence[int],
    stock: StockDraws,
    layout: DayCells,
    amounts: Float[np.ndarray, "channels own_cells"],
    cells: Int[np.ndarray, " wanted"],
) -> Float[np.ndarray, "channels draws own_cells"]:
    """Draw a fitted day's own shares, bursts included, from their conjugate posterior.

    Only the splits that contain `cells` are drawn, so the result is valid only for those cells and
    for the running totals at their edges. Each split has its own generator under `key`, so its
    draws do not depend on which cells are wanted. The shares of bars are observed directly, so a
    day of bars needs this function only if it is empty.
    """
    splits, logits = layout.splits, _logits(stock, layout)
    shares = np.zeros((*logits.shape[:2], layout.n_cells))
    shares[..., 0] = 1
    is_wanted = ((splits.start <= cells[:, None]) & (cells[:, None] < splits.stop)).any(0)
    some, wanted = splits.select(is_wanted), np.flatnonzero(is_wanted).tolist()
    left, right = some.sides(amounts)
    wholes = np.add(*splits.sides(amounts[0]))
    for channel, own in enumerate(day_logits(stock, splits, logits, wholes, is_wanted)):
        own = own + channel * trade_logits(left[0], right[0])
        law = split_law(stock, channel, some, own, left + right)._replace(log_one_sided=None)
        law = law.given(left[channel], right[channel])
        for at, (start, middle) in enumerate(zip(some.start, some.middle, strict=True)):
            rng = np.random.default_rng([*key, channel, wanted[at]])
            share = SplitLaw(*(x[..., at] for x in law[:3])).draw(rng)
            if channel and (left[0, at] > 0) != (right[0, at] > 0):
                share = np.full(share.shape, float(left[0, at] > 0))
            shares[channel, :, middle] = shares[channel, :, start] * (1 - share)
            shares[channel, :, start] *= share
    return shares


def _logits(stock: StockDraws, layout: DayCells) -> Float[np.ndarray, "channels draws splits"]:
    return mean_logits(masses(stock.log_curves, layout.grid), layout.splits)


def _generations(splits: Splits) -> Iterator[slice]:
    """Return runs of consecutive splits that do not overlap, so that each can be drawn at once."""
    firsts = np.flatnonzero(splits.start[1:] < splits.stop[:-1]) + 1
    return itertools.starmap(slice, itertools.pairwise([0, *firsts.tolist(), len(splits.start)]))
