"""The days summed into cells, which is all that the bursty model sees of them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._bursty.model.layouts import Layout
from jhpp._data.binning import edges_of
from jhpp._data.events import Events, observations, session_of
from jhpp._data.local_data import LocalData
from jhpp._data.observations import Observations
from jhpp._data.session import MINUTE, SECOND, Session
from jhpp._utils.errors import InputError

CELL = 5 * MINUTE
_MIN_CELLS = 24
"""A session too short for this many cells of five minutes gets narrower ones."""
_MAX_AMOUNT = 1e12
"""Past this many lots in a day, float64 would round its log likelihood by over 0.001."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Every day's amounts by cell.

    A *channel* is one kind of amount. Events have their counts, and with sizes a second channel of
    extra lots: those past the first of each trade. Bars have one channel, their volume.

    Attributes:
        width: Of a cell, in nanoseconds.
        layouts: The ordinary day's comes first.
        layout_of_day: Each day's index into them.
        amounts: Padded with zeros past a day's own cells.
        is_binned: Whether the amounts are the volumes of bars, and so not counts.
    """

    width: int
    layouts: tuple[Layout, ...]
    layout_of_day: Int[np.ndarray, " days"]
    amounts: Float[np.ndarray, "channels days cells"]
    is_binned: bool

    @classmethod
    def of(cls, data: LocalData, width: int | None = None) -> Cells:
        """Each process sums its own days, and all of them get every day's sums."""
        events, observed, world = data.events, observations(data.events), data.world
        width = width or _cell_width(data)
        usual, days = session_of(events), [_bin_day(events, observed, d, width) for d in data.own]
        grid = edges_of(usual, usual.bins(width))
        grid = grid if len(grid) > 2 else np.linspace(0, 1, 3)
        parts = [[len(x) for x, _ in days], *(np.hstack(part) for part in zip(*days, strict=True))]
        n_edges, edges, amounts = (np.hstack(world.gather(part)) for part in parts)
        lengths = {
            own: session_of(events, day).length / usual.length
            for own, day in dict(zip(events.sessions, itertools.count(), strict=False)).items()
        }
        known = {(_key(grid), 1.0): (0, Layout(grid, 1.0, grid))}
        layout_of_day = [
            known.setdefault((_key(x), lengths[own]), (len(known), Layout(x, lengths[own], grid)))[
                0
            ]
            for x, own in zip(np.split(edges, n_edges.cumsum()[:-1]), events.sessions, strict=True)
        ]
        padded = np.zeros((len(amounts), len(events), max(n_edges.max(), len(grid)) - 1))
        padded[:, np.arange(padded.shape[-1]) < n_edges[:, None] - 1] = amounts
        if not observed.is_binned and padded.sum(-1).max() > _MAX_AMOUNT:
            raise InputError(
                f"A day has over {_MAX_AMOUNT:.0e} lots, which is more than the bursty model can "
                "count. Read the events with a larger lot."
            )
        layouts = tuple(layout for _, layout in known.values())
        return cls(width, layouts, np.array(layout_of_day), padded, observed.is_binned)

    @property
    def grid(self) -> Float[np.ndarray, " edges"]:
        """The edges of the ordinary day's cells."""
        return self.layouts[0].edges

    @cached_property
    def totals(self) -> Float[np.ndarray, "channels days"]:
        return self.amounts.sum(-1)

    def layout(self, day: int) -> Layout:
        return self.layouts[self.layout_of_day[day]]

    def of_day(self, day: int) -> Float[np.ndarray, "channels own_cells"]:
        return self.amounts[:, day, : self.layout(day).n_cells]

    def typical_totals(
        self, stock: Int[np.ndarray, " days"]
    ) -> Float[np.ndarray, "channels stocks"]:
        """Each stock's median total, over its days that are not empty. It is 1 if none is."""
        traded = pd.DataFrame(self.totals.T[self.totals[0] > 0])
        medians = traded.groupby(stock[self.totals[0] > 0]).median()
        return medians.reindex(range(stock.max() + 1), fill_value=1.0).to_numpy().T


def _key(edges: Float[np.ndarray, " edges"]) -> bytes:
    return edges.round(9).tobytes()


def _cell_width(data: LocalData) -> int:
    """Five minutes for events. For bars, the least whole number of the finest that is as long."""
    events, observed = data.events, observations(data.events)
    length = session_of(events).length
    wanted = min(CELL, max(length // _MIN_CELLS // SECOND, 1) * SECOND)
    if not observed.is_binned:
        return wanted
    bars = ((day, observed.own_edges(day)) for day in data.own)
    widths = {np.diff(x).max() * session_of(events, d).length for d, x in bars if x is not None}
    finest = max(round(-data.world.max(-min(widths, default=length)) / SECOND), 1) * SECOND
    return -(-wanted // finest) * finest


def _bin_day(
    events: Events, observed: Observations, day: int, width: int
) -> tuple[Float[np.ndarray, " edges"], Float[np.ndarray, "channels cells"]]:
    edges = _edges(session_of(events, day), width)
    if observed.is_binned:
        bars = observed.in_bins(day, edges)
        return bars.edges, bars.volume[None]
    amounts = [observed.amounts(day, of, edges) for of in observed.kinds]
    return edges, np.diff(amounts, axis=0, prepend=0)


@lru_cache(maxsize=64)
def _edges(session: Session, width: int) -> Float[np.ndarray, " edges"]:
    return edges_of(session, session.bins(width))
