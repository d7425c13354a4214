"""This module puts the days and the prior in the form that the kernels take, still on the host."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jhpp._bursty.kernels.likelihood import DayIndex
from jhpp._bursty.kernels.samplers import Start, Target
from jhpp._bursty.kernels.target import Density, Whitening, in_precision
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.prior import Draws, hyperparameters_of
from jhpp._bursty.setup.mode import Mode
from jhpp._bursty.setup.rows import lay_out_rows, split_table, tiles_by_place
from jhpp._bursty.setup.whitening import build_whitening
from jhpp._data.session import Session
from jhpp._data.tree import Tree


class Inputs(NamedTuple):
    """These are the kernels' inputs. `rough` is `density` in float32."""

    density: Density
    rough: Density
    days: DayIndex

    @classmethod
    def of(
        cls,
        cells: Cells,
        tree: Tree,
        session: Session,
        shards: int,
        is_exact: bool,
        chains_at_once: int = 0,
    ) -> "Inputs":
        """Build the inputs from the days' cells.

        Unless `is_exact`, the rows are float32 and serve only to find the mode. If `chains_at_once`
        is not 0, they are laid out for the vectorized path with that many chains.
        """
        *parents, stock = tree.parents
        hyper = hyperparameters_of(cells.grid, session, tree)
        rows, days = lay_out_rows(cells, stock, shards, is_exact, chains_at_once)
        table = split_table(cells)
        if chains_at_once:
            places = len(cells.amounts) * tree.widths[-2] * len(table.parent)
            table = table._replace(tiles=tiles_by_place(rows, places))
        density = Density(rows, table, hyper, tuple(parents), cells.is_binned)
        return cls(density, in_precision(density, np.float32), days)

    def whitening(self, mode: Mode) -> Whitening:
        density = self.density
        return build_whitening(mode.expansion, density.table, density.hyper, density.parents)

    def target(self, mode: Mode, whitening: Whitening) -> Target:
        both = self.density, self.rough
        if not len(self.days.constant):
            both = replace(both[0], rows=None), replace(both[1], rows=None)  # type: ignore[arg-type]
        checksum = 0
        for array in jax.tree.leaves(whitening):
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return Target(
            both[0], both[1], whitening, mode.position, self.days, np.int32(checksum >> 1)
        )

    def start(self, mode: Mode) -> Start:
        channels, _, cells = mode.expansion.log_curves.shape
        nodes = 1 + sum(map(len, self.density.parents))
        shapes = (channels, nodes, cells), mode.expansion.scales.shape, mode.expansion.scatter.shape
        by_day = np.zeros(len(self.days.constant))
        return Start(mode.position, Draws._make([*(np.zeros(x, "f4") for x in shapes), by_day]))
