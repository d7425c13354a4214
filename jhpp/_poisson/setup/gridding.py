"""This module builds the grid of times and sizes that approximates the HMC move's gradient."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._poisson.kernels.grid import SIZE_ORDER, Grid
from jhpp._utils.process_group import ProcessGroup

_MAX_ROWS = 48


_KNOTS_A_LOGIT = 1.0


_KNOTS_A_DEVIATION = 2.0


class GridResolution(NamedTuple):
    """This says how fine a grid is, which limits the dishes that the marginal HMC move can take.

    Attributes:
        times: The number of columns, each of which is a time. The rows are sizes.
        free: The capacity of the active set: the most dishes that one trajectory moves.
        loose: How many of each day's largest trades stay off the grid.
        tolerance: The largest total error that interpolating sizes from the rows may leave.
        narrowest_sizes: The rτ/(1 + τ) past which a dish stays out of the active set. Trades in
            round lots give rise to such narrow distributions of size.
        padding: The number of rows is a multiple of this, so that similar data shares a kernel.
        rows, knots: The numbers of rows and of size knots to have if possible, or 0 for any.
    """

    times: int
    free: int
    loose: int = 12
    tolerance: float = 8.0
    narrowest_sizes: float = 4.0
    padding: int = 2
    rows: int = 0
    knots: int = 0


def build_grid(
    t: Float[np.ndarray, " trades"],
    code: Int[np.ndarray, " trades"],
    sizes: Float[np.ndarray, " sizes"],
    day_counts: Int[np.ndarray, " days"],
    places: Int[np.ndarray, " trades"],
    shape: tuple[int, ...],
    resolution: GridResolution,
    world: ProcessGroup,
) -> Grid:
    """Build the grid for trades in order of day. `code` is each trade's index into `sizes`."""
    day = np.repeat(np.arange(len(day_counts)), day_counts)
    by_size = np.lexsort([-code, day])
    rank = np.arange(len(t)) - (day_counts.cumsum() - day_counts)[day]
    is_off_grid = rank < resolution.loose
    loose, on_grid = np.full((len(day_counts), resolution.loose), -1), by_size[~is_off_grid]
    loose[day[is_off_grid], rank[is_off_grid]] = places[by_size[is_off_grid]]

    size_counts = world.sum(np.bincount(code[on_grid], minlength=len(sizes)))
    rows = _rows(sizes, size_counts, resolution.tolerance, resolution.rows or _MAX_ROWS)
    spare = _spare(len(rows), resolution.rows, resolution.padding)
    above = max(int(np.log2((sizes.max() + 1) / (rows[-1] + 1))) + 1 - spare, 1)
    above += spare + _spare(above, resolution.knots - len(rows) - spare, 2 * resolution.padding)
    knots = np.append(rows, (rows[-1] + 1) * 2.0 ** np.arange(1, above + 1) - 1)
    column = np.full(shape, -1, np.float32)
    logits, column.ravel()[places[on_grid]], per_angle = _time_knots(
        t[on_grid], resolution.times, world
    )
    arrays = (
        column,
        loose,
        special.log_expit(logits),
        special.log_expit(-logits),
        knots,
        np.pad(_size_weights(sizes, rows), [(0, 0), (0, spare)]),
        _size_weights(sizes, knots),
        np.log([(per_angle / 2 / _KNOTS_A_DEVIATION) ** 2, resolution.narrowest_sizes]),
    )
    return Grid(*arrays, resolution.free)  # type: ignore[arg-type]


def _spare(count: int, wanted: int, multiple: int) -> int:
    return wanted - count if wanted >= count else -count % multiple


def _time_knots(
    t: Float[np.ndarray, " trades"], count: int, world: ProcessGroup
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " trades"], float]:
    """Return the columns' logit times, each trade's fractional column, and columns per radian.

    A dish's standard deviation in the angle arcsin √t is 1 / (2√(α + β)) wherever it lies, but at
    the very ends of the day its log density follows logit t. The columns are therefore evenly
    spaced in a blend of the two scales.
    """
    logits = special.logit(t)
    below, above = world.max([-logits.min(initial=-1), logits.max(initial=1)])
    fine = np.linspace(-below, above, 2**16)
    per_logit = min(_KNOTS_A_LOGIT, count / 4 / np.ptp(fine))
    angles = np.arctan(np.exp(fine / 2))
    per_angle = (count - 1 - per_logit * np.ptp(fine)) / np.ptp(angles)
    columns = per_angle * (angles - angles[0]) + per_logit * (fine - fine[0])
    return np.interp(np.arange(count), columns, fine), np.interp(logits, fine, columns), per_angle


def _rows(
    sizes: Float[np.ndarray, " sizes"],
    on_grid: Int[np.ndarray, " sizes"],
    tolerance: float,
    most: int,
) -> Float[np.ndarray, " rows"]:
    """Return the sizes that get a row of the grid.

    The first rows are a factor of about 3 apart. The size that adds most to the interpolation
    error, such as the common 10 lots, is then added until the total error is under `tolerance`.
    """
    top = sizes.max(initial=0, where=on_grid > 0)
    knots = np.unique([0, *np.geomspace(1, top, 2 + int(np.log(top))).round()] if top else [0.0])
    while len(knots) < most:
        errors = on_grid * np.abs(_gaps(sizes, knots)[1].prod(1)) * (sizes > 0)
        if errors.sum() < tolerance:
            break
        knots = np.union1d(knots, sizes[errors.argmax()])
    return knots


def _gaps(
    sizes: Float[np.ndarray, " sizes"], knots: Float[np.ndarray, " knots"]
) -> tuple[Int[np.ndarray, "sizes order"], Float[np.ndarray, "sizes order"]]:
    """Return the indices of the knots around each size, and their distances from it in log q.

    The knot for one lot is left out, because a small r makes that size's probability very different
    from its neighbours'.
    """
    order = min(SIZE_ORDER, len(knots) - 1)
    first = np.clip(np.searchsorted(knots, sizes) - order // 2, 1, len(knots) - order)
    near = first[:, None] + np.arange(order)
    return near, np.log1p(sizes)[:, None] - np.log1p(knots)[near]


def _size_weights(
    sizes: Float[np.ndarray, " sizes"], knots: Float[np.ndarray, " knots"]
) -> Float[np.ndarray, "sizes knots"]:
    """Return the weights that interpolate each size from the knots, by Lagrange's rule in log q."""
    (near, gaps), weights = _gaps(sizes, knots), np.zeros((len(sizes), len(knots)))
    for i in range(near.shape[1]):
        others = np.delete(gaps, i, 1)
        weights[np.arange(len(sizes)), near[:, i]] = (others / (others - gaps[:, [i]])).prod(1)
    weights[sizes == 0] = np.eye(1, len(knots))
    return weights
