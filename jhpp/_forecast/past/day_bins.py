"""This module describes a day's bins, and maps a day with other hours onto an ordinary day."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jhpp._data import clock_map
from jhpp._data.binning import edges_of
from jhpp._data.session import Session

Edges = Float[np.ndarray, " edges"]

_HALF_DAY_LENGTH = 0.8
"""A session that is shorter than this share of an ordinary one is a half day."""


class DayBins(NamedTuple):
    """This holds one day's bins and their place in an ordinary day.

    Attributes:
        edges: The edges of the bins, from 0 at the open to 1 at the close.
        length: The session's length, as a share of an ordinary one's.
        starts: Where in an ordinary day each bin starts.
    """

    edges: Edges
    length: float
    starts: Float[np.ndarray, " bins"]

    @classmethod
    def of(cls, session: Session, ordinary: Session, width: int) -> "DayBins":
        """Divide a session into bins that are `width` nanoseconds wide."""
        return cls.between(edges_of(session, session.bins(width)), session, ordinary)

    @classmethod
    def between(cls, edges: Edges, session: Session, ordinary: Session) -> "DayBins":
        starts = clock_map.ordinary_starts(session, ordinary, edges)
        return cls(edges, session.length / ordinary.length, starts)

    @classmethod
    def ordinary(cls, edges: Edges) -> "DayBins":
        return cls(edges, 1.0, edges[:-1])

    @property
    def bins(self) -> int:
        return len(self.edges) - 1

    @property
    def is_half_day(self) -> bool:
        return self.length < _HALF_DAY_LENGTH

    def overlap(self, cells: Edges) -> "scipy.sparse.csr_array":
        """Return the share of each ordinary day's cell that each bin holds, as (cells, bins)."""
        return clock_map.overlap(self.starts, self.length * np.diff(self.edges), cells)

    def summed(
        self, amounts: Float[np.ndarray, "rows cells"], cells: Edges
    ) -> Float[np.ndarray, "rows bins"]:
        """Sum amounts from the cells of an ordinary day into these bins."""
        return amounts @ self.overlap(cells)

    def averaged(
        self, values: Float[np.ndarray, "rows cells"], cells: Edges
    ) -> Float[np.ndarray, "rows bins"]:
        """Average values from the cells of an ordinary day over each of these bins."""
        overlap, widths = self.overlap(cells), np.diff(cells)
        return (values * widths) @ overlap / (widths @ overlap)

    def spread(
        self, values: Float[np.ndarray, "rows bins"], cells: Edges
    ) -> Float[np.ndarray, "rows cells"]:
        """Map values from these bins onto an ordinary day's cells. A cell in no bin gets 0."""
        overlap = self.overlap(cells)
        return values @ overlap.T / overlap.sum(1).clip(min=1e-9)
