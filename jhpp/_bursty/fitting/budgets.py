"""This module gives the bursty model's default run lengths, and estimates its memory."""

import numpy as np

from jhpp._bursty.kernels.samplers import ADAPTING
from jhpp._bursty.model.cells import Cells
from jhpp._data.tree import Tree
from jhpp._inference.memory import COPIES_OF_DRAWS, Estimate
from jhpp._inference.stopping import RunLength

_DRAWS, _FEWER_DRAWS, _MANY_ROWS = 1000, 600, 50_000
_MAX_DOUBLINGS, _MAX_ROW_EPOCHS = 4, 1e9
_MIN_NORMAL_DRAWS, _MAX_NORMAL_NUMBERS = 26, 2**21
"""A chain of the normal approximation has fewer draws if they would hold more numbers than the
second value, but never fewer draws than the first."""


def mcmc_lengths(rows: int, thin: int) -> list[RunLength]:
    """Return the lengths to try until convergence. Each doubles the warm-up and the thinning."""
    draws = _DRAWS if rows < _MANY_ROWS else _FEWER_DRAWS
    lengths = [RunLength(ADAPTING * thin << n, draws, thin << n) for n in range(_MAX_DOUBLINGS + 1)]
    return lengths[:2] + [x for x in lengths[2:] if x.epochs * rows <= _MAX_ROW_EPOCHS * thin]


def normal_length(size: int, thin: int) -> RunLength:
    """Return the normal approximation's run length, where `size` is about a position's length."""
    return RunLength(
        0, min(max(_MAX_NORMAL_NUMBERS // size // 2 * 2, _MIN_NORMAL_DRAWS), _DRAWS), thin
    )


class CellsEstimate(Estimate):
    def parts(self) -> tuple[str, str]:
        return "the days' cells", "the stocks' curves"


def estimate(
    cells: Cells, tree: Tree, chains: int, running: int, draws: int, is_mcmc: bool
) -> Estimate:
    """Estimate the bytes that a fit needs, where `running` of its chains take a step at once."""
    (channels, days, _), n_cells = cells.amounts.shape, len(cells.grid) - 1
    splits = min(cells.amounts.size, 7 * int(np.count_nonzero(cells.amounts)))
    curves = channels * tree.first_day * n_cells
    a_draw = 4 * 1.2 * curves + 8 * days * is_mcmc
    return CellsEstimate(
        splits * (260 + 60 * running if is_mcmc else 130),
        60 * curves * n_cells,
        COPIES_OF_DRAWS * chains * draws * a_draw,
    )
