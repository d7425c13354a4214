"""The posterior's mode, by optax's L-BFGS in coordinates that are whitened again as it goes.

The joint mode of a hierarchy has its scales at 0. But the whitened density carries a Jacobian,
which is Laplace's approximation to integrating the curves out. So its mode is near the marginal
one.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jhpp._bursty.kernels.likelihood import log_likelihood
from jhpp._bursty.kernels.target import Density, Whitening, from_position, stock_logits
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.days import masses, mean_logits
from jhpp._bursty.model.layouts import Splits
from jhpp._bursty.model.prior import Parameters
from jhpp._bursty.setup.whitening import Expansion, build_whitening
from jhpp._jaxext.compiling import tuned_jit

_MAX_ROUNDS, _STEPS_A_ROUND = 12, 30
_TOLERANCE = 0.02
"""A round ends once no slope is this large. The unit is about a posterior deviation."""
_SETTLED = 0.5
"""The search ends once a round moves no coordinate by this much."""
_SCATTER_STEP = 0.2
_LONGEST_STEP = 5.0
_PROBES, _PROBE_STEP = 24, 0.02
_ROUNDING = 0.1
"""A fall of the float32 log density by less than this may be rounding."""


class Mode(NamedTuple):
    """Where the search ended.

    Attributes:
        position: The mode, in the coordinates that `expansion` gives.
        largest_slope: Of the log density there.
    """

    expansion: Expansion
    position: Float[np.ndarray, " position"]
    largest_slope: float

    @property
    def is_found(self) -> bool:
        return bool(self.largest_slope < 10 * _TOLERANCE)


class _Point(NamedTuple):
    """The log density at a position, and its slopes in the position, the logits and the scatter."""

    value: Any
    slope: Any
    by_logit: Any
    by_scatter: Any
    parameters: Parameters


class _Objective:
    """The float32 density in one whitening. Each use of it calls the same compiled function."""

    def __init__(self, density: Density, whitening: Whitening, device: Any) -> None:
        self.arrays, self.size = jax.device_put((density, whitening), device), whitening.size
        channels, stocks, _ = whitening.shapes.scatter
        self.shapes = (channels, stocks, density.table.left.shape[1]), whitening.shapes.scatter

    def at(self, position: np.ndarray) -> _Point:
        return self._call(position, np.zeros(self.shapes[0]), np.zeros(self.shapes[1]), False)

    def slopes(self, logits: np.ndarray, scatter: np.ndarray) -> _Point:
        """Only `by_logit` and `by_scatter` mean anything."""
        return self._call(np.zeros(self.size), logits, scatter, True)

    def _call(self, position: Any, logits: Any, scatter: Any, replace: bool) -> _Point:
        given = (np.asarray(x, np.float32) for x in (position, logits, scatter))
        found = tuned_jit(_evaluate)(*given, np.float32(not replace), *self.arrays)
        return jax.tree.map(lambda x: np.asarray(x, float), found)


def _evaluate(
    position: Array, logits: Array, scatter: Array, keep: Array, density: Density, white: Whitening
) -> _Point:
    """`logits` and `scatter` are added to the position's own, or with `keep` at 0 replace them."""

    def value(position: Array, logits: Array, scatter: Array) -> tuple[Array, Parameters]:
        own, log_prior = from_position(position, density, white)
        logits, scatter = logits + keep * stock_logits(own, density), scatter + keep * own.scatter
        return log_prior + log_likelihood(logits, scatter, *density.data), own

    (found, own), slopes = jax.value_and_grad(value, (0, 1, 2), True)(position, logits, scatter)
    return _Point._make([found, *slopes, own])


def find_mode(
    cells: Cells,
    stock: Int[np.ndarray, " days"],
    density: Density,
    rough: Density,
    device: Any,
    has_64_bits: bool = True,
) -> Mode:
    """`rough` is `density` in float32. The search is the same for any seed."""
    table, hyper, parents = density.table, density.hyper, density.parents

    def whitened(expansion: Expansion) -> _Objective:
        return _Objective(rough, build_whitening(expansion, table, hyper, parents), device)

    with jax.enable_x64(has_64_bits):
        rough = jax.device_put(rough, device)
        first = _first_guess(cells, stock, density)
        expansion = _expand(whitened(first), cells, first)._replace(slope=first.slope)
        for turn in range(_MAX_ROUNDS):
            objective = whitened(expansion)
            position, point = _climb(objective)
            mode = Mode(expansion, position, float(np.abs(point.slope).max()))
            if turn and mode.is_found and np.abs(position).max() < _SETTLED:
                break
            curves, scales, scatter = point.parameters
            log_curves = curves[:, -scatter.shape[1] :] @ hyper.basis.vectors.T
            moved = expansion._replace(log_curves=log_curves, scales=scales, scatter=scatter)
            expansion = _expand(objective, cells, moved)
    return mode


def rounding_error(mode: Mode, rough: Density, whitening: Whitening, device: Any) -> float:
    """The deviation of the noise in the log density, where even its sums are in float32.

    Over a short step, the slopes at its ends give the change almost exactly. So what is left over
    is rounding, and no float64 is needed to find it.
    """
    rng, size = np.random.default_rng(0), len(mode.position)
    steps = _PROBE_STEP * rng.normal(size=(_PROBES, size))
    positions = mode.position + rng.normal(size=size) + steps.cumsum(0)
    with jax.enable_x64(False):
        objective = _Objective(rough, whitening, device)
        points = [objective.at(position) for position in positions]
    errors = [
        end.value - start.value - (start.slope + end.slope) @ step / 2
        for (start, end), step in zip(pairwise(points), steps[1:], strict=True)
    ]
    return float(np.nan_to_num(np.sqrt(np.mean(np.square(errors)) / 2), nan=np.inf))


def _first_guess(cells: Cells, stock: Int[np.ndarray, " days"], density: Density) -> Expansion:
    """Rough curves and the prior's means, with a likelihood that says little."""
    log_curves, hyper = _rough_curves(cells, stock), density.hyper
    scales = np.tile(hyper.scales_mean, (len(log_curves), 1, 1))
    scatter = np.tile(hyper.scatter_mean, (*log_curves.shape[:2], 1))
    slope = np.zeros((*log_curves.shape[:2], density.table.left.shape[1]))
    of_scatter = np.zeros((*scatter.shape, scatter.shape[-1]))
    return Expansion(log_curves, scales, scatter, slope, slope + 16, of_scatter)


def _rough_curves(
    cells: Cells, stock: Int[np.ndarray, " days"]
) -> Float[np.ndarray, "channels stocks cells"]:
    """The mean of each stock's shares, drawn a little toward the market's. Sizes start flat."""
    widths = np.diff(cells.grid)
    sums = np.zeros((stock.max() + 1, len(widths)))
    weights = (cells.totals[0] > 0) * 1.0 if cells.is_binned else np.minimum(cells.totals[0], 50)
    for number, layout in enumerate(cells.layouts):
        chosen = np.flatnonzero((cells.layout_of_day == number) & (weights > 0))
        shares = cells.amounts[0, chosen, : layout.n_cells] / cells.totals[0, chosen, None]
        spread = layout.overlap * widths
        spread /= spread.sum(1, keepdims=True)
        np.add.at(sums, stock[chosen], weights[chosen, None] * shares @ spread)
    sums *= 50 if cells.is_binned else 1
    market = sums.sum(0) + 10 * widths
    logs = np.log((sums + 20 * market / market.sum()) / widths)
    return np.stack([logs, np.zeros_like(logs)][: len(cells.amounts)])


def _expand(objective: _Objective, cells: Cells, last: Expansion) -> Expansion:
    """The derivatives at `last`'s parameters. The second are secants, about a deviation long.

    Stocks share no terms, and a split shares some only with its parent and children. So every
    other generation of splits can be moved at once.
    """
    shares = masses(last.log_curves, cells.grid)
    logits = np.concatenate([mean_logits(shares, x.splits) for x in cells.layouts], -1)

    def at(logit_shift: Any, scatter_shift: Any) -> _Point:
        return objective.slopes(logits + logit_shift, last.scatter + scatter_shift)

    step = (last.information + 9) ** -0.5
    is_odd, information = np.concatenate([_is_odd(x.splits) for x in cells.layouts]), np.zeros(())
    for moved in (is_odd, ~is_odd):
        change = at(-step * moved, 0).by_logit - at(step * moved, 0).by_logit
        information = information + moved * change / (2 * step)
    shifts = _SCATTER_STEP * np.eye(last.scatter.shape[-1])
    hessian = np.stack([at(0, -x).by_scatter - at(0, x).by_scatter for x in shifts], -1)
    values, vectors = np.linalg.eigh((hessian + hessian.mT) / (4 * _SCATTER_STEP))
    return last._replace(
        slope=at(0, 0).by_logit,
        information=information.clip(min=0),
        scatter_information=(vectors * values.clip(min=0)[..., None, :]) @ vectors.mT,
    )


def _is_odd(splits: Splits) -> Bool[np.ndarray, " splits"]:
    """Whether each split has an odd number of ancestors."""
    found = np.zeros(len(splits.parent), bool)
    for split in range(1, len(found)):
        found[split] = ~found[splits.parent[split]]
    return found


@cache
def _lbfgs() -> tuple[Callable, Callable]:
    import optax  # slow to import

    transform = optax.scale_by_lbfgs()
    return tuned_jit(transform.init), tuned_jit(transform.update)


def _climb(objective: _Objective) -> tuple[Float[np.ndarray, " position"], _Point]:
    """From the origin, by L-BFGS. A step that goes downhill is halved."""
    (init, update), position = _lbfgs(), np.zeros(objective.size)
    point, step = objective.at(position), None
    memory = init(jax.device_put(position))
    for _ in range(_STEPS_A_ROUND):
        if np.abs(point.slope).max() <= _TOLERANCE:
            break
        if step is None:
            direction, memory = update(-point.slope, memory, position)
            step = -np.asarray(direction)
            if not (position.any() and step @ point.slope > 0):
                step = point.slope  # In whitened coordinates, this is nearly Newton's step.
            step = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        tried = objective.at(position + step)
        rise, rise_by_slopes = tried.value - point.value, (tried.slope + point.slope) @ step / 2
        if np.isfinite(rise_by_slopes) and (rise_by_slopes if abs(rise) < _ROUNDING else rise) > 0:
            position, point, step = position + step, tried, None
        else:
            step = step / 2
    return position, point
