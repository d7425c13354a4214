"""The bins of a day, and how those of a short day lie over an ordinary one's."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jhpp._data.binning import edges_of
from jhpp._data.session import Session

Edges = Float[np.ndarray, " edges"]

_BEFORE_THE_CUT = 0.75
_HALF_DAY = 0.8
"""A session that is shorter than this share of an ordinary one is a half day."""


class Layout(NamedTuple):
    """A day's bins.

    Attributes:
        edges: Where they start and end, from 0 at the open to 1 at the close.
        length: The session's length, as a share of an ordinary one's.
    """

    edges: Edges
    length: float

    @classmethod
    def of(cls, session: Session, ordinary: Session, width: int) -> "Layout":
        """A session in bins that are `width` nanoseconds wide."""
        return cls(edges_of(session, session.bins(width)), session.length / ordinary.length)

    @property
    def bins(self) -> int:
        return len(self.edges) - 1

    @property
    def is_half_day(self) -> bool:
        return self.length < _HALF_DAY

    def overlap(self, cells: Edges) -> "scipy.sparse.csr_array":
        """The share of each cell of an ordinary day that each bin holds, shaped (cells, bins).

        A short day is an ordinary one with its middle cut out. A long one is stretched.
        """
        kept = min(self.length, 1)
        cut = _BEFORE_THE_CUT * kept + np.array([0, 1 - kept])
        moved = kept * self.edges + (self.edges > _BEFORE_THE_CUT) * (1 - kept)
        points = np.unique(np.concatenate([moved, cells, cut]).round(12))
        middles, widths = (points[1:] + points[:-1]) / 2, np.diff(points)
        inside = ((middles < cut[0]) | (middles > cut[1])) & (widths > 1e-10)
        cell, own = (np.searchsorted(x[1:-1], middles[inside]) for x in (cells, moved))
        shares = max(self.length, 1) * widths[inside] / np.diff(cells)[cell]
        return scipy.sparse.csr_array((shares, (cell, own)), (len(cells) - 1, self.bins))

    def summed(
        self, amounts: Float[np.ndarray, "rows cells"], cells: Edges
    ) -> Float[np.ndarray, "rows bins"]:
        """Amounts in the cells of an ordinary day, added up in these bins."""
        return amounts @ self.overlap(cells)

    def averaged(
        self, values: Float[np.ndarray, "rows cells"], cells: Edges
    ) -> Float[np.ndarray, "rows bins"]:
        """Values in the cells of an ordinary day, as their mean over each of these bins."""
        overlap, widths = self.overlap(cells), np.diff(cells)
        return (values * widths) @ overlap / (widths @ overlap)

    def spread(
        self, values: Float[np.ndarray, "rows bins"], cells: Edges
    ) -> Float[np.ndarray, "rows cells"]:
        """Values in these bins, laid over the cells of an ordinary day. What is cut out has 0."""
        overlap = self.overlap(cells)
        return values @ overlap.T / overlap.sum(1).clip(min=1e-9)
