"""A layout is a day's cells, the binary tree over them, and their place in an ordinary day."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data import clock_map
from jhpp._data.session import Session


class Splits(NamedTuple):
    """Splits are the inner nodes of a balanced binary tree over a day's cells, parents first.

    A split divides the cells from `start` to `stop` at `middle`.

    Attributes:
        left, right: The fraction of each of the ordinary day's cells that lies on that side.
        width: The length of both sides together, as a share of an ordinary day.
        depth: The depth at which the ordinary day's splits are about as wide as this split.
        at_open, at_close: Whether the split touches that end of the day. Both are False for the
            split of the whole day.
        parent: The index of the split above. The first split is its own parent.
        side: 1 for a split of its parent's left side, −1 for the right, and 0 for the first split.
    """

    start: Int[np.ndarray, " splits"]
    middle: Int[np.ndarray, " splits"]
    stop: Int[np.ndarray, " splits"]
    left: Float[np.ndarray, "splits cells"]
    right: Float[np.ndarray, "splits cells"]
    width: Float[np.ndarray, " splits"]
    depth: Int[np.ndarray, " splits"]
    at_open: Bool[np.ndarray, " splits"]
    at_close: Bool[np.ndarray, " splits"]
    parent: Int[np.ndarray, " splits"]
    side: Int[np.ndarray, " splits"]

    def select(self, which: Any) -> Splits:
        return Splits._make(x[which] for x in self)

    def sides(self, amounts: Float[np.ndarray, "*rest own_cells"]) -> tuple[np.ndarray, np.ndarray]:
        """Return the amounts on the left and on the right of each split.

        They are direct sums, not differences of running totals, so that an empty side is exactly 0.
        """
        cell = np.arange(amounts.shape[-1])[:, None]
        is_left = (self.start <= cell) & (cell < self.middle)
        is_right = (self.middle <= cell) & (cell < self.stop)
        return amounts @ is_left.astype(float), amounts @ is_right.astype(float)


@dataclass(frozen=True, eq=False)
class DayCells:
    """This is the layout of cells that is shared by days with the same session and cell edges.

    Attributes:
        edges: The cells' edges, from 0 at these days' own open to 1 at their close.
        length: The length of these days' session, as a share of an ordinary session.
        grid: The edges of the ordinary day's cells, on which the curves are defined.
        starts: The time in the ordinary day at which each of these cells starts.
    """

    edges: Float[np.ndarray, " own_edges"]
    length: float
    grid: Float[np.ndarray, " edges"]
    starts: Float[np.ndarray, " own_cells"]

    @classmethod
    def of(cls, edges: np.ndarray, own: Session, ordinary: Session, grid: np.ndarray) -> DayCells:
        """Return the cells with these edges, on a day with the session `own`."""
        starts = clock_map.ordinary_starts(own, ordinary, edges)
        return cls(edges, own.length / ordinary.length, grid, starts)

    @property
    def n_cells(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def overlap(self) -> Float[np.ndarray, "own_cells cells"]:
        """Return the fraction of each ordinary cell that lies in each of this layout's cells."""
        widths = self.length * np.diff(self.edges)
        return clock_map.overlap(self.starts, widths, self.grid).T.toarray()

    def shared_out(
        self, edges: Float[np.ndarray, " others"]
    ) -> Float[np.ndarray, "own_cells bins"]:
        """Return the fraction of each cell that lies in each of the day's bins between `edges`."""
        done = (edges - self.edges[:-1, None]) / np.diff(self.edges)[:, None]
        return np.diff(done.clip(0, 1).round(6))

    @cached_property
    def splits(self) -> Splits:
        spans, forks = [(0, self.n_cells, 0, 0)], list[tuple[int, ...]]()
        for start, stop, *above in spans:
            if stop - start > 1:
                middle = (start + stop) // 2
                spans += [(start, middle, len(forks), 1), (middle, stop, len(forks), -1)]
                forks.append((start, middle, stop, *above))
        first, mid, last, parent, side = np.array(forks, int).reshape(-1, 5).T
        done = np.vstack([np.zeros(len(self.grid) - 1), self.overlap.cumsum(0)])
        width = (self.edges[last] - self.edges[first]) * min(self.length, 1.0)
        depth = np.round(-np.log2(width)).astype(int).clip(0, depths(self.grid) - 1)
        at_open, at_close = first == 0, last == self.n_cells
        sides = done[mid] - done[first], done[last] - done[mid]
        ends = at_open & ~at_close, at_close & ~at_open
        return Splits(first, mid, last, *sides, width, depth, *ends, parent, side)


def depths(grid: Float[np.ndarray, " edges"]) -> int:
    """Return the number of depths of split that have their own concentration parameter."""
    return max(round(math.log2((len(grid) - 1) / 2)), 0) + 1
