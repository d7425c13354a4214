"""This module sums each day into cells. The bursty model sees only those sums."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._bursty.model.layouts import DayCells
from jhpp._data.cell_grid import StackedCells, cell_edges, cell_width, days_in_cells
from jhpp._data.events import observations, session_of
from jhpp._data.local_data import LocalData
from jhpp._utils.errors import InputError
from jhpp._utils.process_group import ProcessGroup

_LEAST_SHARE = 1e-20
"""A cell with less than this share of its day's total is rounding error, and counts as empty."""
_MAX_AMOUNT = 1e12
"""With more lots than this in a day, float64 would round its log likelihood by over 0.001."""


@dataclass(frozen=True, eq=False)
class Cells:
    """This holds every day's amount in each cell.

    A *channel* is one kind of amount. Events have a channel of counts. If they have sizes, they
    have a second channel of *extra lots*, which are the lots beyond the first of each trade. Bars
    have one channel, their volume.

    Attributes:
        width: The width of a cell, in nanoseconds.
        layouts: The distinct layouts of cells. The ordinary day's layout comes first.
        layout_of_day: Each day's index into `layouts`.
        amounts: The sum in each cell, padded with zeros after a day's last cell.
        is_binned: Whether the amounts are the volumes of bars, rather than counts.
    """

    width: int
    layouts: tuple[DayCells, ...]
    layout_of_day: Int[np.ndarray, " days"]
    amounts: Float[np.ndarray, "channels days cells"]
    is_binned: bool

    @classmethod
    def of(cls, data: LocalData, like: Cells | None = None) -> Cells:
        """Sum the days into cells. Each process sums its own days, then receives all the others.

        If `like` is given, the new cells take its width and its ordinary day's grid.
        """
        events, world, usual = data.events, data.world, session_of(data.events)
        width = like.width if like else int(world.union([cell_width(events)])[0])
        grid = like.grid if like else cell_edges(usual, width)
        grid = grid if len(grid) > 2 else np.linspace(0, 1, 3)
        stacks = _of_all_processes(list(days_in_cells(events, data.own, width)), world)

        layouts, numbers = [DayCells.of(grid, usual, usual, grid)], {(_key(grid), usual): 0}
        layout_of_day, most = np.zeros(len(events), int), max(len(x.edges) for x in stacks)
        padded = np.zeros((len(stacks[0].amounts), len(events), max(most, len(grid)) - 1))
        for days, edges, amounts in sorted(stacks, key=lambda stack: stack.days[0]):
            own = session_of(events, int(days[0]))
            layout_of_day[days] = number = numbers.setdefault((_key(edges), own), len(layouts))
            if number == len(layouts):
                layouts.append(DayCells.of(edges, own, usual, grid))
            padded[:, days, : len(edges) - 1] = np.diff(amounts, axis=0, prepend=0)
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
        """Return the edges of the ordinary day's cells."""
        return self.layouts[0].edges

    @cached_property
    def totals(self) -> Float[np.ndarray, "channels days"]:
        return self.amounts.sum(-1)

    def layout(self, day: int) -> DayCells:
        return self.layouts[self.layout_of_day[day]]

    def of_day(self, day: int) -> Float[np.ndarray, "channels own_cells"]:
        return self.amounts[:, day, : self.layout(day).n_cells]

    def typical_totals(
        self, stock: Int[np.ndarray, " days"]
    ) -> Float[np.ndarray, "channels stocks"]:
        """Return each stock's median daily total over its non-empty days, or 1 if it has none."""
        traded = pd.DataFrame(self.totals.T[self.totals[0] > 0])
        medians = traded.groupby(stock[self.totals[0] > 0]).median()
        return medians.reindex(range(stock.max() + 1), fill_value=1.0).to_numpy().T


def _of_all_processes(own: list[StackedCells], world: ProcessGroup) -> list[StackedCells]:
    """Gather every process's stacks. Each process sends their shapes, and then one flat array."""
    if world.size == 1:
        return own
    shapes = np.concatenate(world.gather([stack.amounts.shape for stack in own]))
    flat = np.concatenate(world.gather(np.concatenate([x.ravel() for stack in own for x in stack])))
    stacks = []
    for kinds, count, cells in shapes:
        days, edges, amounts, flat = np.split(
            flat, np.cumsum([count, cells + 1, kinds * count * cells])
        )
        stacks.append(
            StackedCells(days.astype(int), edges.copy(), amounts.reshape(kinds, count, cells))
        )
    return stacks


def _key(edges: Float[np.ndarray, " edges"]) -> bytes:
    return edges.round(9).tobytes()
