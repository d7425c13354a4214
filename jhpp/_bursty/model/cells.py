"""The days summed into cells, which is all that the bursty model sees of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._bursty.model.layouts import Layout
from jhpp._data.cell_grid import cell_edges, cell_width, day_in_cells, one_day_each
from jhpp._data.events import observations, session_of
from jhpp._data.local_data import LocalData
from jhpp._utils.errors import InputError

_LEAST_SHARE = 1e-20
"""A bar with less of its day is a rounding error, and counts as empty."""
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
    def of(cls, data: LocalData, like: Cells | None = None) -> Cells:
        """Each process sums its own days, and all of them get every day's sums.

        With `like`, the cells are as wide as those, and lie on the same ordinary day.
        """
        events, world, usual = data.events, data.world, session_of(data.events)
        width = like.width if like else int(world.union([cell_width(events)])[0])
        grid = like.grid if like else cell_edges(usual, width)
        grid = grid if len(grid) > 2 else np.linspace(0, 1, 3)
        own_edges, sums = zip(*(day_in_cells(events, day, width) for day in data.own), strict=True)
        channels = [np.diff(list(by_kind.values()), axis=0, prepend=0) for by_kind in sums]
        parts = list(map(len, own_edges)), np.hstack(own_edges), np.hstack(channels)
        n_edges, edges, amounts = (np.hstack(world.gather(part)) for part in parts)

        lengths = {x: session_of(events, day).length for x, day in one_day_each(events).items()}
        layouts, numbers = [Layout(grid, 1.0, grid)], {(_key(grid), usual.length): 0}
        layout_of_day = np.zeros(len(events), int)
        for day, own in enumerate(np.split(edges, n_edges.cumsum()[:-1])):
            length = lengths[events.sessions[day]]
            layout_of_day[day] = numbers.setdefault((_key(own), length), len(layouts))
            if layout_of_day[day] == len(layouts):
                layouts.append(Layout(own, length / usual.length, grid))
        padded = np.zeros((len(amounts), len(events), max(n_edges.max(), len(grid)) - 1))
        padded[:, np.arange(padded.shape[-1]) < n_edges[:, None] - 1] = amounts
        is_binned = observations(events).is_binned
        if not is_binned and padded.sum(-1).max() > _MAX_AMOUNT:
            raise InputError(
                f"A day has over {_MAX_AMOUNT:.0e} lots, which is more than the bursty model can "
                "count. Read the events with a larger lot."
            )
        padded[padded < _LEAST_SHARE * padded.sum(-1, keepdims=True)] = 0
        return cls(width, tuple(layouts), layout_of_day, padded, is_binned)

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
