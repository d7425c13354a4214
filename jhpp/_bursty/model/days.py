"""The distribution of a day around its stock's curve, written plainly with NumPy.

A day's total is halved again and again down a binary tree, as in a Pólya tree. Each split is a
mixture of two beta distributions, a narrow and a wide one, that have the same mean: the curve's own
split, leaning a little the way that the split above it did. The lean averages to nothing, so a
day's expected shares are the curve's.

This is the reference for the jitted likelihood, and it simulates days and gives their posterior.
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
"""A split's logit and log concentration are held within these, where float32 cannot overflow."""
MIN_LOG_HEIGHT = -40.0
"""A cell's log intensity counts as no further than this below the day's highest."""
MAX_SHORTFALL = 3.0
"""A side with under a third of its expected share makes its split lean no further."""
_MIN_FOR_A_TREND = 30
"""A split of fewer events than this shows only chance, and its children do not follow it."""

Values = Float[np.ndarray, "..."]


class StockDraws(NamedTuple):
    """Some draws of the parameters of one stock, or of a stock for each draw.

    Attributes:
        log_curves: The log intensity on the ordinary day's cells, and any log extra lots a trade.
        typical: The stock's `Cells.typical_totals`.
    """

    log_curves: Float[np.ndarray, "channels draws cells"]
    scatter: Float[np.ndarray, "channels draws parameters"]
    typical: Float[np.ndarray, "channels #draws"]
    is_binned: bool


class SplitLaw(NamedTuple):
    """The distribution of the left side's share. The first axis is the narrow and the wide part.

    Attributes:
        log_one_sided: For bars, the log chances that all is on the left, and all on the right.
    """

    a: Values
    b: Values
    log_weights: Values
    log_one_sided: Values | None = None

    def log_terms(self, left: Values, right: Values) -> Values:
        """The log of each part's weight times its probability of these counts, less a constant."""
        fit = special.betaln(self.a + left, self.b + right) - special.betaln(self.a, self.b)
        return self.log_weights + fit

    def log_probability(self, left: Values, right: Values) -> Values:
        """Of counts, given their sum. Of volumes, it is the density of the left side's share."""
        if self.log_one_sided is None:
            return special.logsumexp(self.log_terms(left, right), 0) + log_binomial(left, right)
        is_shared = (left > 0) & (right > 0)
        x, y = (np.where(is_shared, side, 1.0) for side in (left, right))
        terms = (self.a - 1) * np.log(x / (x + y)) + (self.b - 1) * np.log(y / (x + y))
        shared = special.logsumexp(self.log_weights + terms - special.betaln(self.a, self.b), 0)
        shared += np.log(-np.expm1(np.logaddexp(*self.log_one_sided)).clip(max=-1e-300))
        return np.where(is_shared, shared, np.where(left > 0, *self.log_one_sided))

    def given(self, left: Values, right: Values) -> SplitLaw:
        """The posterior of the share, once these counts are seen."""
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
    """Each cell's share of each channel. The channels are on the first axis."""
    logs = np.cumsum(log_curves, 0, float)
    heights = np.exp((logs - logs.max(-1, keepdims=True)).clip(min=MIN_LOG_HEIGHT)) * np.diff(grid)
    return heights / heights.sum(-1, keepdims=True)


def mean_logits(shares: Values, splits: Splits) -> Values:
    """The curve's own splits. Those of the extra lots are relative to those of the trades."""
    left, right = (np.maximum(shares @ side.T, 1e-300) for side in (splits.left, splits.right))
    return np.diff(np.log(left / right), axis=0, prepend=0)


def covariates(
    channel: int, amounts: Values, width: Values, typical: Values, is_binned: bool
) -> tuple[Values, Values]:
    """What `Scatter.by_amount` and `Scatter.by_size` multiply, given what is being split."""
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
    """The law of some splits, shaped (draws, splits), whose amounts in each channel are known."""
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
    """The logit of the trades' own split, on which that of their extra lots is centred."""
    return np.log(np.maximum(left, 1) / np.maximum(right, 1))


def trend_covariates(
    splits: Splits, wholes: Values, is_binned: bool, which: Any = slice(None)
) -> tuple[Values, Values]:
    """For some splits: a signed weight, and the parent's amount over their own.

    `wholes` are the amounts of the first channel in all the splits.
    """
    own, above = wholes[..., which], wholes[..., splits.parent[which]]
    weight = 1 if is_binned else 1 - _MIN_FOR_A_TREND / np.maximum(above, _MIN_FOR_A_TREND)
    lean = 2.0 * splits.side[which] * weight * (own > 0)
    return lean, np.where(lean != 0, above / np.maximum(own, 1e-12 * above + 1e-300), 0)


def day_logits(
    stock: StockDraws, splits: Splits, logits: Values, wholes: Values, which: Any = slice(None)
) -> Float[np.ndarray, "channels draws some"]:
    """The curve's logits of some splits, with the first channel's leaning as their parents did."""
    lean, inverse_share = trend_covariates(splits, wholes, stock.is_binned, which)
    expected = special.expit(splits.side[which] * logits[0][:, splits.parent[which]])
    surplus = 1 - np.minimum(expected * inverse_share, MAX_SHORTFALL)
    found = logits[..., which].copy()
    found[0] += Scatter.of(stock.scatter[0][:, None]).trend * lean * surplus
    return found


def log_likelihood(
    stock: StockDraws, layout: DayCells, amounts: Float[np.ndarray, "channels own_cells"]
) -> Float[np.ndarray, " draws"]:
    """Of one day's cells, given its totals."""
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
    """False where there is nothing to split, or where extra lots must follow the only trades."""
    has_amount = left[channel] + right[channel] > 0
    return has_amount & (left[0] > 0) & (right[0] > 0) if channel else has_amount


def draw_days(
    rng: np.random.Generator,
    stock: StockDraws,
    layout: DayCells,
    totals: Float[np.ndarray, "channels #draws"],
) -> Float[np.ndarray, "channels draws own_cells"]:
    """A new day for each draw, with these totals."""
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
    """A fitted day's own shares, bursts included, from their conjugate posterior.

    Only the splits above `cells` are drawn, so only those cells and the running totals at their
    edges are right. Each split has its own generator under `key`, whichever cells are wanted.
    Bars are their own shares, so this is for them only if the day is empty.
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
    """Runs of splits that do not overlap, so that each run can be drawn at once."""
    firsts = np.flatnonzero(splits.start[1:] < splits.stop[:-1]) + 1
    return itertools.starmap(slice, itertools.pairwise([0, *firsts.tolist(), len(splits.start)]))
