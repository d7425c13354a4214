"""The posterior's mode, by optax's L-BFGS in coordinates that are whitened again as it goes.

The joint mode of a hierarchy has its scales at 0. But the whitened density carries a Jacobian, which
is Laplace's approximation to integrating the curves out. So its mode is near the marginal one.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._bursty.kernels.likelihood import log_likelihood
from jhpp._bursty.kernels.target import Density, Whitening, from_position, log_density
from jhpp._bursty.model import days
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.days import masses
from jhpp._bursty.model.prior import Parameters
from jhpp._bursty.setup.whitening import Expansion, build_whitening

_MAX_ROUNDS, _STEPS_A_ROUND = 12, 30
_TOLERANCE = 0.02
"""A round ends once no slope is this large. The unit is about a posterior deviation."""
_SETTLED = 0.5
"""The search ends once a round moves no coordinate by this much."""
_SCATTER_STEP = 0.2
_LONGEST_STEP = 5.0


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


def find_mode(cells: Cells, stock: Int[np.ndarray, " days"], density: Density, device: Any) -> Mode:
    """`density` is on the host. The search is the same for any seed."""
    table, hyper, parents = density.table, density.hyper, density.parents
    with jax.enable_x64(True):
        placed = jax.device_put(density, device)
        log_curves, channels = _rough_curves(cells, stock), len(cells.amounts)
        scales = np.tile(hyper.scales_mean, (channels, 1, 1))
        scatter = np.tile(hyper.scatter_mean, (*log_curves.shape[:2], 1))
        expansion = _expand(placed, cells, log_curves, scales, scatter, None)
        expansion = expansion._replace(slope=np.zeros_like(expansion.slope))
        for turn in range(_MAX_ROUNDS):
            whitening = jax.device_put(build_whitening(expansion, table, hyper, parents), device)
            position, slope, found = jax.device_get(_climb(placed, whitening))
            mode = Mode(expansion, position, float(slope))
            if turn and mode.is_found and np.abs(position).max() < _SETTLED:
                break
            log_curves = found.curves[:, -scatter.shape[1] :] @ hyper.basis.vectors.T
            expansion = _expand(placed, cells, log_curves, found.scales, found.scatter, expansion)
    return mode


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


def _expand(
    density: Density,
    cells: Cells,
    log_curves: np.ndarray,
    scales: np.ndarray,
    scatter: np.ndarray,
    last: Expansion | None,
) -> Expansion:
    """Second derivatives are secants, about a posterior deviation long.

    Each split, and each stock's scatter, has a likelihood of its own. So all can be moved at once.
    """
    shares = masses(log_curves, cells.grid)
    logits = np.concatenate([days.mean_logits(shares, x.splits) for x in cells.layouts], -1)

    def slopes(logit_shift: Any, scatter_shift: Any) -> tuple[np.ndarray, np.ndarray]:
        return jax.device_get(_slopes(logits + logit_shift, scatter + scatter_shift, density))

    step = 0.2 if last is None else (last.information + 9) ** -0.5
    information = (slopes(-step, 0)[0] - slopes(step, 0)[0]) / (2 * step)
    shifts = _SCATTER_STEP * np.eye(scatter.shape[-1])
    hessian = np.stack([slopes(0, -x)[1] - slopes(0, x)[1] for x in shifts], -1)
    values, vectors = np.linalg.eigh((hessian + hessian.mT) / (4 * _SCATTER_STEP))
    of_scatter = (vectors * values.clip(min=0)[..., None, :]) @ vectors.mT
    return Expansion(
        log_curves, scales, scatter, slopes(0, 0)[0], information.clip(min=0), of_scatter
    )


@jax.jit
def _slopes(logits: Array, scatter: Array, density: Density) -> tuple[Array, Array]:
    data = density.table, density.rows, density.is_binned
    return jax.grad(log_likelihood, (0, 1))(logits, scatter, *data)


@jax.jit
def _climb(density: Density, whitening: Whitening) -> tuple[Array, Array, Parameters]:
    """From the origin: the position that L-BFGS reaches, its largest slope, and its parameters.

    A step that goes downhill is halved. Each turn of the loop takes one slope, so that the
    likelihood is compiled once.
    """
    import optax  # slow to import

    direction_of = optax.scale_by_lbfgs(scale_init_precond=True)
    cost = jax.value_and_grad(lambda position: -log_density(position, density, whitening))

    class Search(NamedTuple):
        turn: Array
        position: Array
        value: Array
        slope: Array
        step: Array
        memory: Any

    def unfinished(search: Search) -> Array:
        return (search.turn < _STEPS_A_ROUND) & (jnp.abs(search.slope).max() > _TOLERANCE)

    def try_step(search: Search) -> Search:
        position = search.position - search.step
        value, slope = cost(position)
        direction, memory = direction_of.update(slope, search.memory, position)
        direction = jnp.where(search.turn == 0, slope, direction)
        direction = jnp.where(direction @ slope > 0, direction, slope)
        direction /= jnp.maximum(jnp.abs(direction).max() / _LONGEST_STEP, 1)
        taken = Search(search.turn + 1, position, value, slope, direction, memory)
        halved = search._replace(turn=search.turn + 1, step=search.step / 2)
        return jax.tree.map(partial(jnp.where, value < search.value), taken, halved)

    origin = jnp.zeros(whitening.size)
    start = Search(
        jnp.asarray(0),
        origin,
        jnp.asarray(jnp.inf),
        origin + jnp.inf,
        origin,
        direction_of.init(origin),
    )
    end = lax.while_loop(unfinished, try_step, start)
    parameters, _ = from_position(end.position, density, whitening)
    return end.position, jnp.abs(end.slope).max(), parameters
