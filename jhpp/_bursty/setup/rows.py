"""Lay the days' splits out in the padded tiles that the likelihood takes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import special

from jhpp._bursty.kernels.likelihood import DayIndex, Rows, SplitTable
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.days import (
    covariates,
    is_random,
    log_binomial,
    trade_logits,
    trend_covariates,
)
from jhpp._bursty.model.layouts import Splits, depths
from jhpp._bursty.model.prior import N_NAMED, Scatter
from jhpp._jaxext.padding import round_up

_LANES = (1, 2, 4, 8, 16)
_USUAL_LANES, _USUAL_MAY_COST = 8, 1.25
"""These lanes are taken even at this much more cost, so that shapes last for several days."""
_TILE_IN_ROWS = 1.0
"""About what a tile costs beyond its rows."""
_ROWS_A_BLOCK = 4096
_FEW_ROWS = 1024
"""Rows are padded to a multiple of this, so that similar data shares a compiled kernel."""


class _Entries(NamedTuple):
    """Every split of every day that is random. The first eight fields are those of `Rows`."""

    left: np.ndarray
    right: np.ndarray
    whole: np.ndarray
    offset: np.ndarray
    by_amount: np.ndarray
    by_size: np.ndarray
    lean: np.ndarray
    inverse_share: np.ndarray
    split: np.ndarray
    day: np.ndarray
    constant: np.ndarray


def split_table(cells: Cells) -> SplitTable:
    splits = Splits(*map(np.concatenate, zip(*(x.splits for x in cells.layouts), strict=True)))
    ends = np.zeros((N_NAMED, len(splits.depth)))
    ends[Scatter._fields.index("at_open")] = splits.at_open
    ends[Scatter._fields.index("at_close")] = splits.at_close
    by_depth = splits.depth == np.arange(depths(cells.grid))[:, None]
    left, right = ((side * np.diff(cells.grid)).T for side in (splits.left, splits.right))
    sizes = [len(x.splits.depth) for x in cells.layouts]
    parent = splits.parent + np.repeat(np.cumsum(sizes) - sizes, sizes)
    return SplitTable(left, right, np.vstack([ends, by_depth]), parent, splits.side.astype(float))


def lay_out_rows(
    cells: Cells, stock: Int[np.ndarray, " days"], shards: int = 1
) -> tuple[Rows, DayIndex]:
    """The rows, and which days they are of. `shards` divides the tiles of a block."""
    entries = _entries(cells, stock)
    keys = [entries.split] if cells.is_binned else [*entries[7::-1], entries.split]
    order = np.lexsort(keys)
    is_first = np.ones(len(order), bool)
    if not cells.is_binned:  # Small counts repeat from day to day.
        is_first[1:] = np.any([np.diff(key[order]) != 0 for key in keys], 0)
    kept, row = order[is_first], is_first.cumsum() - 1

    indices, starts, lengths = np.unique(entries.split[kept], return_index=True, return_counts=True)
    costs = {n: (-(-lengths // n)).sum() * (n + _TILE_IN_ROWS) for n in _LANES}
    lanes = min(_LANES, key=lambda n: costs[n] / (_USUAL_MAY_COST if n == _USUAL_LANES else 1))
    lanes = lanes if len(kept) > _FEW_ROWS else 1
    tiles = -(-lengths // lanes)
    n_tiles = round_up(tiles.sum(), _FEW_ROWS // lanes)
    blocks = max(-(-n_tiles * lanes // _ROWS_A_BLOCK), 2)
    width = -(-n_tiles // (blocks * 16 * shards)) * 16 * shards
    within = np.arange(len(kept)) - starts.repeat(lengths)
    block, column = np.divmod((tiles.cumsum() - tiles).repeat(lengths) + within // lanes, width)
    place = (block * lanes + within % lanes) * width + column

    def padded(values: np.ndarray) -> np.ndarray:
        array = np.zeros((blocks, lanes, width))
        array.ravel()[place] = values
        return array

    split = np.pad(indices.repeat(tiles), (0, blocks * width - tiles.sum())).astype(np.int32)
    columns = [*(x[kept] for x in entries[:8]), np.bincount(row, minlength=len(kept))]
    rows = Rows._make([*map(padded, columns), split.reshape(blocks, 1, width)])
    if cells.is_binned:
        rows.whole[rows.weight == 0] = 1
    return rows, _day_index(entries, order, place[row], cells)


def _day_index(entries: _Entries, order: np.ndarray, places: np.ndarray, cells: Cells) -> DayIndex:
    """`places` are those of the entries in this `order`. The days are padded too."""
    channels, days, own_cells = cells.amounts.shape
    by_day, padded = np.argsort(entries.day[order], kind="stable"), round_up(days, 32)
    counts = np.bincount(entries.day, minlength=padded)
    row = np.full((padded, channels * own_cells), np.iinfo(np.int32).max, np.int32)
    row[np.arange(row.shape[1]) < counts[:, None]] = places[by_day]
    return DayIndex(row, np.bincount(entries.day, entries.constant, padded).astype(float))


def _entries(cells: Cells, stock: Int[np.ndarray, " days"]) -> _Entries:
    typical, parts, first = cells.typical_totals(stock), [], 0
    stocks, n_splits = typical.shape[1], sum(len(x.splits.depth) for x in cells.layouts)
    for number, layout in enumerate(cells.layouts):
        days, splits = np.flatnonzero(cells.layout_of_day == number), layout.splits
        sides = splits.sides(cells.amounts[:, days, : layout.n_cells])
        trends = trend_covariates(splits, sides[0][0] + sides[1][0], cells.is_binned)
        for channel in range(len(typical)):
            at, split = np.nonzero(is_random(channel, *sides))
            (left, right), day = (side[:, at, split] for side in sides), days[at]
            whole, usual = left + right, typical[:, stock[day]]
            slopes = covariates(channel, whole, splits.width[split], usual, cells.is_binned)
            shares = left[channel] / whole[channel], right[channel] / whole[channel]
            if cells.is_binned:
                own = *shares, whole[0] / usual[0], np.zeros(len(day))
                is_shared = np.minimum(*shares) > 0
                constant = -1.5 * np.log(np.where(is_shared, shares, 1)).sum(0)
            else:
                own = *shares, whole[channel], channel * trade_logits(left[0], right[0])
                constant = log_binomial(left[channel], right[channel])
                constant -= whole[channel] * special.entr(shares).sum(0)
            index = (channel * stocks + stock[day].astype(np.int64)) * n_splits + first + split
            trend = (x[at, split] * (channel == 0) for x in trends)
            parts.append((*own, *slopes, *trend, index, day, constant))
        first += len(splits.depth)
    return _Entries._make(map(np.concatenate, zip(*parts, strict=True)))
