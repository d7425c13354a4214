"""This module maps the bins of a day with unusual hours onto an ordinary day.

A bin maps to the same time on the clock. The exceptions are the first and the last hour, which map
to the ordinary open and close wherever they fall. So a half day is treated as an ordinary morning
followed by an ordinary close.
"""

import numpy as np
import scipy
from jaxtyping import Float

from jhpp._data.session import HOUR, Session

_END_SHARE = 0.25
"""On a day under four hours long, the open and the close each last this share of the session."""


def ordinary_starts(
    own: Session, ordinary: Session, edges: Float[np.ndarray, " bins+1"]
) -> Float[np.ndarray, " bins"]:
    """Return the time of the ordinary day, from 0 to 1, at which each of a day's bins starts."""
    if own == ordinary:
        return edges[:-1]
    scale, end = own.length / ordinary.length, min(_END_SHARE, HOUR / own.length)
    moved = own.open - ordinary.open
    # A day whose open and close are shifted by the same amount keeps the ordinary shape.
    moved *= moved == own.close - ordinary.close
    clocks = own.to_clocks(edges[:-1] + 1000 / own.length) - 1000 - moved
    earliest = end * scale * (own.open - moved < ordinary.open)
    latest = 1 - end * scale * (own.close - moved > ordinary.close) - scale * np.diff(edges)
    starts = np.clip(ordinary.to_times(clocks), earliest, latest)
    opening, closing = (int(np.abs(edges - x).argmin()) for x in (end, 1 - end))
    closing = max(min(closing, len(starts) - 1), 1)
    starts[: max(opening, 1)] = scale * edges[: max(opening, 1)]
    starts[closing:] = 1 - scale * (1 - edges[closing:-1])
    return starts.clip(min=0)


def overlap(
    starts: Float[np.ndarray, " bins"],
    widths: Float[np.ndarray, " bins"],
    cells: Float[np.ndarray, " edges"],
) -> "scipy.sparse.csr_array":
    """Return the share of each cell of the ordinary day that each bin holds, as (cells, bins)."""
    ends, inner = starts + widths, cells[1:-1]
    first = np.searchsorted(inner, starts + 1e-11)
    counts = np.searchsorted(inner, ends - 1e-11) - first + 1
    own = np.arange(len(starts)).repeat(counts)
    cell = np.arange(len(own)) - (counts.cumsum() - counts - first)[own]
    shared = np.minimum(ends[own], cells[cell + 1]) - np.maximum(starts[own], cells[cell])
    shape = len(cells) - 1, len(starts)
    return scipy.sparse.csr_array((shared / np.diff(cells)[cell], (cell, own)), shape)
