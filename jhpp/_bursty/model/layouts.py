"""A day's cells, the binary tree over them, and where they lie in an ordinary day."""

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
    """The forks of a balanced binary tree over a day's cells, parents before their children.

    A split divides the cells from `start` to `stop` at `middle`.

    Attributes:
        left, right: How much of each cell of the ordinary day lies on that side.
        width: The length of both sides together, as a share of an ordinary day.
        depth: The depth at which the ordinary day's own splits are about as wide.
        at_open, at_close: Whether it touches that end of the day. The whole day counts for neither.
        parent, side: The split above it, and 1 if it divides that one's left side or −1 if its
            right. The first split is its own parent, with a side of 0.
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
        """The amounts to the left and to the right of each split.

        They are sums, and not differences of running totals, so that an empty side is exactly 0.
        """
        cell = np.arange(amounts.shape[-1])[:, None]
        is_left = (self.start <= cell) & (cell < self.middle)
        is_right = (self.middle <= cell) & (cell < self.stop)
        return amounts @ is_left.astype(float), amounts @ is_right.astype(float)


@dataclass(frozen=True, eq=False)
class DayCells:
    """The cells of some days.

    Attributes:
        edges: From 0 at those days' own open to 1 at their close.
        length: Their session, as a share of an ordinary one.
        grid: The edges of the ordinary day's cells, on which the curves are defined.
        starts: Where in the ordinary day each of these cells starts.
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
        """How much of each ordinary cell lies in each of these."""
        widths = self.length * np.diff(self.edges)
        return clock_map.overlap(self.starts, widths, self.grid).T.toarray()

    def shared_out(
        self, edges: Float[np.ndarray, " others"]
    ) -> Float[np.ndarray, "own_cells bins"]:
        """How much of each of these cells lies in each of some other bins of the same day."""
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
    """How many depths of split have a concentration of their own."""
    return max(round(math.log2((len(grid) - 1) / 2)), 0) + 1
