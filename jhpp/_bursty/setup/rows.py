"""Lay the days' splits out in the padded tiles that the likelihood takes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._bursty.kernels.likelihood import BLOCKS_A_BATCH, DayIndex, Rows, SplitTable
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
from jhpp._jaxext.vectorizing import MEMORY_BUDGET

PARTS = 4
"""The search for the mode cuts a large set of rows into this many equal parts, to run on threads.
"""

_LANES = (1, 2, 4, 8, 12, 16, 20)
_USUAL_LANES, _USUAL_MAY_COST = 8, 1.25
"""The usual number of lanes is chosen unless it costs over this multiple of the cheapest choice, so
that the arrays keep their shapes as days are added."""
_TILE_IN_ROWS = 1.5
"""A tile's overhead costs about as much as this many rows."""
_ROWS_A_BLOCK, _ENTRIES_AT_ONCE = 4096, 2**20
_FEW_ROWS = 1024
"""Rows are padded to about a multiple of this, so that similar data shares a compiled kernel."""
_BYTES_A_ROW = 64
"""One chain's vectorized gradient needs this many bytes for each row of a block."""


class _Entries(NamedTuple):
    """An entry is one split of one day whose outcome is random.

    The first eight fields are the same as in `Rows`.
    """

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


class _Tiles(NamedTuple):
    """This holds some stocks' rows in tiles, each tile's split, and each entry's tile and lane."""

    columns: dict[str, np.ndarray]
    split: np.ndarray
    tile: np.ndarray
    lane: np.ndarray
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
    cells: Cells,
    stock: Int[np.ndarray, " days"],
    shards: int = 1,
    is_exact: bool = True,
    chains_at_once: int = 0,
) -> tuple[Rows, DayIndex]:
    """Return the padded rows, and the index of each day's rows.

    The number of tiles in a block is a multiple of `shards`. Unless `is_exact`, the rows are
    float32 and the index has no days. If `chains_at_once` is not 0, the rows form the few large
    blocks of the vectorized path.
    """
    typical, batches, lanes = cells.typical_totals(stock), list[_Tiles](), 0
    batch = np.cumsum(np.bincount(stock)) * cells.amounts[:, 0].size // _ENTRIES_AT_ONCE
    for number in np.unique(batch):
        entries = _entries(cells, stock, typical, np.flatnonzero(batch[stock] == number))
        batches.append(_tiled(entries, cells.is_binned, lanes, is_exact))
        lanes = len(batches[0].columns["weight"])
    ends = np.cumsum([len(x.split) for x in batches])
    tiles = round_up(ends[-1], _FEW_ROWS // lanes) if len(batches) == 1 else int(ends[-1])
    blocks = max(-(-tiles * lanes // _ROWS_A_BLOCK), 2)
    if blocks >= 2 * BLOCKS_A_BATCH:
        blocks += -blocks % (BLOCKS_A_BATCH * (1 if is_exact else PARTS))
    if chains_at_once:
        blocks = -(-tiles * lanes * chains_at_once * _BYTES_A_ROW // (shards * MEMORY_BUDGET))
    width = -(-tiles // (blocks * 16 * shards)) * 16 * shards

    def in_blocks(parts: list[np.ndarray], fill: int = 0) -> np.ndarray:
        spare = np.full((len(parts[0]), blocks * width - ends[-1]), fill, parts[0].dtype)
        return np.hstack([*parts, spare]).reshape(-1, blocks, width).swapaxes(0, 1).copy()

    found = dict.fromkeys(Rows._fields) | {"split": in_blocks([x.split[None] for x in batches])}
    for name in list(batches[0].columns):
        found[name] = in_blocks([x.columns.pop(name) for x in batches], fill=name == "whole")
    days = DayIndex(np.zeros((0, 1), np.int32), np.zeros(0))
    if is_exact:
        tile = np.concatenate(
            [x.tile + end - len(x.split) for x, end in zip(batches, ends, strict=True)]
        )
        lane, day, constant = (
            np.concatenate(part) for part in zip(*(x[3:] for x in batches), strict=True)
        )
        days = _day_index(
            (tile // width * lanes + lane) * width + tile % width, day, constant, cells
        )
    return Rows(**found), days


def tiles_by_place(rows: Rows, places: int) -> Int[np.ndarray, "places most"]:
    """Return `SplitTable.tiles` for these rows. The tiles that are only padding are left out."""
    tiles = np.flatnonzero(rows.weight[:, 0] > 0)
    split = rows.split.ravel()[tiles]
    counts = np.bincount(split, minlength=places)
    found = np.full((places, round_up(counts.max(), 2)), rows.split.size, np.int32)
    found[np.arange(found.shape[1]) < counts[:, None]] = tiles[np.argsort(split, kind="stable")]
    return found


def _tiled(entries: _Entries, is_binned: bool, lanes: int, is_exact: bool) -> _Tiles:
    """Pack the entries into tiles of `lanes` rows. If `lanes` is 0, choose it by its cost."""
    names = [x for x in _Entries._fields[:8] if not (is_binned and x in ("offset", "by_size"))]
    keys = [entries.split] if is_binned else [*entries[7::-1], entries.split]
    order = np.lexsort(keys)
    is_first = np.ones(len(order), bool)
    if not is_binned:  # Small counts repeat from day to day, so equal entries share a row.
        is_first[1:] = np.any([np.diff(key[order]) != 0 for key in keys], 0)
    kept, row = order[is_first], is_first.cumsum() - 1

    splits, starts, lengths = np.unique(entries.split[kept], return_index=True, return_counts=True)
    options = (lanes,) if lanes else _LANES if len(kept) > _FEW_ROWS else (1,)
    costs = {n: (-(-lengths // n)).sum() * (n + _TILE_IN_ROWS) for n in options}
    lanes = min(options, key=lambda n: costs[n] / (_USUAL_MAY_COST if n == _USUAL_LANES else 1))
    tiles = -(-lengths // lanes)
    tile, lane = np.divmod(np.arange(len(kept)) - starts.repeat(lengths), lanes)
    tile += (tiles.cumsum() - tiles).repeat(lengths)
    values = {x: getattr(entries, x)[kept] for x in names}
    columns = {}
    for name, own in (values | {"weight": np.bincount(row, minlength=len(kept))}).items():
        columns[name] = np.full((lanes, tiles.sum()), name == "whole", "f8" if is_exact else "f4")
        columns[name][lane, tile] = own
    row, order = (row, order) if is_exact else (row[:0], order[:0])
    split = splits.repeat(tiles).astype(np.int32)
    return _Tiles(columns, split, tile[row], lane[row], entries.day[order], entries.constant[order])


def _day_index(places: np.ndarray, day: np.ndarray, constant: np.ndarray, cells: Cells) -> DayIndex:
    """Build the `DayIndex` from each entry's flat index into the rows, padding the day axis too."""
    channels, days, own_cells = cells.amounts.shape
    counts = np.bincount(day, minlength=round_up(days, 32))
    row = np.full((len(counts), channels * own_cells), np.iinfo(np.int32).max, np.int32)
    row[np.arange(row.shape[1]) < counts[:, None]] = places[np.argsort(day, kind="stable")]
    return DayIndex(row, np.bincount(day, constant, len(counts)).astype(float))


def _entries(
    cells: Cells,
    stock: Int[np.ndarray, " days"],
    typical: Float[np.ndarray, "channels stocks"],
    chosen: Int[np.ndarray, " some"],
) -> _Entries:
    parts, first = [], 0
    stocks, n_splits = typical.shape[1], sum(len(x.splits.depth) for x in cells.layouts)
    for number, layout in enumerate(cells.layouts):
        days, splits = chosen[cells.layout_of_day[chosen] == number], layout.splits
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
