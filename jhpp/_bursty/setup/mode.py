"""This module finds the posterior mode by optax's L-BFGS, rebuilding the whitening in each round.

The joint mode of a hierarchical model has its scales at 0. The whitened density, however, includes
a Jacobian, which amounts to Laplace's approximation to integrating the curves out. Its mode is
therefore near the marginal mode.

That Jacobian does not vary with the scatter. With very few days, a curve could then overfit its
days while their scatter shrank to nothing. In that case the search uses the EM algorithm: L-BFGS
moves only the curves, and the scatter follows its gradient averaged over the curves' approximate
posterior.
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
from jhpp._bursty.model.prior import Hyperparameters, Parameters
from jhpp._bursty.setup.bfgs import times
from jhpp._bursty.setup.guesses import Guess
from jhpp._bursty.setup.placement import Placement
from jhpp._bursty.setup.scales_search import refine_scales
from jhpp._bursty.setup.scatter_search import refine_scatter
from jhpp._bursty.setup.whitening import Expansion, build_whitening
from jhpp._jaxext.compiling import tuned_jit
from jhpp._jaxext.host import cpu_device
from jhpp._jaxext.vectorizing import vectorized
from jhpp._utils.threads import map_in_threads

_MAX_ROUNDS, _STEPS_A_ROUND = 12, 30
_TOLERANCE, _TYPICAL_TOLERANCE = 0.01, 0.005
"""A round ends once every entry of the gradient is under the first value. A long round also ends
once their root mean square is under the second, and each is under `_FOUND`. The coordinates are in
units of about one posterior standard deviation."""
_FOUND = 0.3
_STEPS_WHEN_FAR = 10
"""After this many steps, a round that has moved far is cut short, as the next round's whitening
will suit the new position better."""
_SETTLED, _FURTHEST = 0.03, 2.0
"""The search ends once a round's moves, in whitened coordinates, have a root mean square under the
first value and a maximum under the second."""
_SLIGHT = 0.05
"""Scales that move by less than this are exempt from `_FURTHEST`, although with thousands of stocks
such a move is many posterior standard deviations."""
_NEAR, _CAREFUL_ROUNDS = 0.25, 3
"""A skewed posterior keeps its mode away from the whitened origin, so after `_CAREFUL_ROUNDS`
rounds, the limit `_SETTLED` is relaxed to `_NEAR`."""
_LONGEST_STEP = 5.0
_SLACK = 3.0
"""New scales are accepted unless they lower the log density by this much or more. A small fall is
allowed because they change the whitening's Jacobian."""
_FEW_DAYS, _EM_ROUNDS, _EM_PAIRS = 3, 6, 8
"""EM is used if the median stock has fewer than `_FEW_DAYS` non-empty days. It takes at least
`_EM_ROUNDS` rounds, each of which averages over `_EM_PAIRS` antithetic pairs of draws."""

_PROBES, _PROBE_STEP = 24, 0.02
_ROUNDING = 0.1
"""A change in the float32 log density of less than this may be rounding error."""


class Mode(NamedTuple):
    """This records where the search for the mode ended.

    Attributes:
        position: The mode, in the whitened coordinates that are built from `expansion`.
        largest_slope: The largest absolute entry of the log density's gradient at `position`.
    """

    expansion: Expansion
    position: Float[np.ndarray, " position"]
    largest_slope: float

    @property
    def is_found(self) -> bool:
        return bool(self.largest_slope < _FOUND)


class _Point(NamedTuple):
    """This holds the log density, and its gradients in the position, the logits and the scatter."""

    value: Any
    slope: Any
    by_logit: Any
    by_scatter: Any
    parameters: Parameters


class _Objective:
    """This is the float32 log density in one whitening. Every use calls one compiled function."""

    def __init__(self, parts: list[Density], whitening: Whitening, placement: Placement) -> None:
        """Take the density as `parts` that divide the rows, and are already on the devices."""
        self.parts, self.whitening, self.size = parts, placement.copied(whitening), whitening.size
        self.placement, self.scales_root = placement, whitening.scales.root
        channels, stocks, _ = whitening.shapes.scatter
        self.shapes = (channels, stocks, parts[0].table.left.shape[1]), whitening.shapes.scatter
        self.of_curves = np.arange(self.size) < np.prod(whitening.shapes.curves)

    def at(self, position: np.ndarray) -> _Point:
        return self._call(position, np.zeros(self.shapes[0]), np.zeros(self.shapes[1]), False)

    def doubt(self, position: np.ndarray) -> Float[np.ndarray, "channels stocks parameters"]:
        """Return how the scatter's gradient changes when averaged over the curves' uncertainty."""
        noise = np.random.default_rng(0).normal(size=(_EM_PAIRS, self.size)) * self.of_curves
        mean = np.mean([self.at(position + x).by_scatter for x in (*noise, *-noise)], 0)
        return np.nan_to_num(mean - self.at(position).by_scatter, posinf=0, neginf=0)

    def slopes(self, logits: np.ndarray, scatter: np.ndarray) -> _Point:
        """Evaluate at these logits and scatter. Only `by_logit` and `by_scatter` are meaningful."""
        return self._call(np.zeros(self.size), logits, scatter, True)

    def is_near(self, position: Float[np.ndarray, " position"], typical: float) -> bool:
        """Return whether the position is near enough to the origin for the whitening to suit it.

        `typical` is the limit on the position's root mean square.
        """
        shapes, root = self.whitening.shapes, self.scales_root
        curves, scales, scatter = np.split(position, np.cumsum(np.prod(shapes[:2], 1)))
        scales = scales.reshape(shapes.scales)
        matters = np.abs(times(root, scales)).max(-1) > _SLIGHT
        furthest = max(np.abs(x).max(initial=0) for x in (curves, scales[matters], scatter))
        return bool(np.mean(position**2) < typical**2 and furthest < _FURTHEST)

    def _call(self, position: Any, logits: Any, scatter: Any, replace: bool) -> _Point:
        given = self.placement.agreed(
            [np.asarray(x, np.float32) for x in (position, logits, scatter)]
        )
        factors = np.array([not replace, 1 / len(self.parts)], np.float32)
        compiled = tuned_jit(_evaluate, **self.placement.jit_options)
        has_64_bits = jax.config.values["jax_enable_x64"]

        def of_part(part: Density) -> _Point:
            with jax.enable_x64(has_64_bits):  # Each thread has its own setting.
                found = compiled(*given, factors, part, self.whitening)
            return jax.tree.map(lambda x: np.asarray(x, float), found)

        *terms, parameters = zip(*map_in_threads(of_part, self.parts), strict=True)
        return self.placement.agreed(_Point._make([*map(sum, terms), parameters[0]]))


def _evaluate(
    position: Array, logits: Array, scatter: Array, factors: Array, part: Density, white: Whitening
) -> _Point:
    """Return one part's log density and gradients.

    `logits` and `scatter` are added to the values that the position implies. The first of `factors`
    multiplies those implied values, so 0 replaces them. The second is this part's share of the log
    prior.
    """
    keep, share_of_prior = factors

    def value(position: Array, logits: Array, scatter: Array) -> tuple[Array, Parameters]:
        own, log_prior = from_position(position, part, white)
        logits, scatter = logits + keep * stock_logits(own, part), scatter + keep * own.scatter
        return share_of_prior * log_prior + log_likelihood(logits, scatter, *part.data), own

    with vectorized(part.table.is_vectorized):
        (found, own), slopes = jax.value_and_grad(value, (0, 1, 2), True)(position, logits, scatter)
    return _Point._make([found, *slopes, own])


def find_mode(
    cells: Cells,
    stock: Int[np.ndarray, " days"],
    density: Density,
    rough: Density,
    guess: Guess,
    placement: Placement,
) -> Mode:
    """Search for the mode from `guess`. The result does not depend on the fit's seed.

    `rough` is `density` in float32.
    """
    table, hyper, parents = density.table, density.hyper, density.parents
    parts = placement.in_parts(rough)
    is_em = bool(np.median(np.bincount(stock, cells.totals[0] > 0)) < _FEW_DAYS)

    def whitened(expansion: Expansion) -> _Objective:
        whitening = placement.agreed(build_whitening(expansion, table, hyper, parents))
        return _Objective(parts, whitening, placement)

    def rescaled(old: Expansion, is_guess: bool) -> tuple[Expansion, _Objective]:
        """Refine the scales, but keep the old ones if the log density falls too far.

        Where the likelihood is far from Gaussian, its Gaussian approximation may give bad scales.
        """
        new = old._replace(scales=refine_scales(old, table, hyper, parents))
        if is_guess:  # A first guess has no likelihood gradient that could mislead the scales.
            return new, whitened(new)
        objectives = whitened(old), whitened(new)
        before, after = (x.at(np.zeros(x.size)).value for x in objectives)
        return (new, objectives[1]) if after > before - _SLACK else (old, objectives[0])

    with jax.enable_x64(placement.has_64_bits):
        # With very few days, the guessed curves fit too closely to estimate the scatter from.
        doubt = None if is_em else np.zeros(())
        expansion = _expand(whitened(guess.expansion), cells, hyper, guess.expansion, doubt)
        is_new = guess.is_new
        # A new stock is too far from its mode for a Newton step, so its gradient is set to 0.
        expansion = expansion._replace(slope=np.where(is_new[:, None], 0, expansion.slope))
        for turn in range(_MAX_ROUNDS):
            if is_em and turn < _EM_ROUNDS // 2:  # The scales wait until the scatter is known.
                objective = whitened(expansion)
            else:
                expansion, objective = rescaled(expansion, turn == 0 and bool(is_new.all()))
            position, point = _climb(objective, objective.of_curves | (not is_em))
            mode = Mode(expansion, position, float(np.abs(point.slope).max()))
            is_near = objective.is_near(position, _SETTLED if turn < _CAREFUL_ROUNDS else _NEAR)
            may_end = turn >= _EM_ROUNDS if is_em else turn > 0 or not is_new.any()
            if placement.agreed(mode.is_found and is_near and may_end):
                break
            curves, scales, scatter = point.parameters
            log_curves = curves[:, -scatter.shape[1] :] @ hyper.basis.vectors.T
            moved = expansion._replace(log_curves=log_curves, scales=scales, scatter=scatter)
            doubt = objective.doubt(position) if is_em else doubt
            expansion = _expand(objective, cells, hyper, moved, doubt)
    return Mode(placement.agreed(mode.expansion), placement.agreed(position), mode.largest_slope)


def rounding_error(mode: Mode, rough: Density, whitening: Whitening, placement: Placement) -> float:
    """Return the standard deviation of the log density's rounding error, if even sums use float32.

    Over a short step, the gradients at its two ends predict the change in the log density almost
    exactly. The remainder is rounding error, so no float64 is needed to measure it.
    """
    rng, size = np.random.default_rng(0), len(mode.position)
    steps = _PROBE_STEP * rng.normal(size=(_PROBES, size))
    positions = mode.position + rng.normal(size=size) + steps.cumsum(0)
    with jax.enable_x64(False):
        objective = _Objective([placement.split(rough)], whitening, placement)
        points = [objective.at(position) for position in positions]
    errors = [
        end.value - start.value - (start.slope + end.slope) @ step / 2
        for (start, end), step in zip(pairwise(points), steps[1:], strict=True)
    ]
    return float(np.nan_to_num(np.sqrt(np.mean(np.square(errors)) / 2), nan=np.inf))


def _expand(
    objective: _Objective,
    cells: Cells,
    hyper: Hyperparameters,
    last: Expansion,
    doubt: np.ndarray | None,
) -> Expansion:
    """Expand the log likelihood to second order at `last`'s curves, and the best scatter for them.

    The second derivatives in the logits are central differences of the gradient, over about one
    posterior standard deviation. A split shares terms only with its parent and children, so
    alternate generations of splits can be perturbed at once. `doubt` is added to the scatter's
    gradient. If it is None, the scatter is left as it is.
    """
    shares = masses(last.log_curves, cells.grid)
    logits = np.concatenate([mean_logits(shares, x.splits) for x in cells.layouts], -1)
    scatter, of_scatter = last.scatter, last.scatter_information
    if doubt is not None:
        scatter, of_scatter = refine_scatter(
            lambda x: objective.slopes(logits, x).by_scatter + doubt, scatter, of_scatter, hyper
        )

    def slope_at(shift: Any) -> np.ndarray:
        return objective.slopes(logits + shift, scatter).by_logit

    step, is_odd = (
        (last.information + 9) ** -0.5,
        np.concatenate([_is_odd(x.splits) for x in cells.layouts]),
    )
    changes = (x * (slope_at(-step * x) - slope_at(step * x)) for x in (is_odd, ~is_odd))
    information = (sum(changes, np.zeros(())) / (2 * step)).clip(min=0)
    return Expansion(last.log_curves, last.scales, scatter, slope_at(0), information, of_scatter)


def _is_odd(splits: Splits) -> Bool[np.ndarray, " splits"]:
    """Return whether each split has an odd number of ancestors."""
    found = np.zeros(len(splits.parent), bool)
    for split in range(1, len(found)):
        found[split] = ~found[splits.parent[split]]
    return found


@cache
def _lbfgs() -> tuple[Callable, Callable]:
    import optax  # slow to import

    transform = optax.scale_by_lbfgs()
    return tuned_jit(transform.init), tuned_jit(transform.update)


def _climb(
    objective: _Objective, moves: Bool[np.ndarray, " position"]
) -> tuple[Float[np.ndarray, " position"], _Point]:
    """Maximise over the coordinates in `moves` by L-BFGS from 0, halving any downhill step."""

    def at(position: np.ndarray) -> _Point:
        point = objective.at(position)
        return point._replace(slope=np.where(moves, point.slope, 0))

    (init, update), position = _lbfgs(), np.zeros(objective.size)
    point, step = at(position), None
    memory = init(jax.device_put(position, cpu_device()))
    for count in range(_STEPS_A_ROUND):
        is_flat = count >= _STEPS_WHEN_FAR and np.mean(point.slope**2) < _TYPICAL_TOLERANCE**2
        if np.abs(point.slope).max() < (_FOUND if is_flat else _TOLERANCE):
            break
        if count >= _STEPS_WHEN_FAR and not objective.is_near(position, _NEAR):
            break
        if step is None:
            direction, memory = update(-point.slope, memory, position)
            step = -np.asarray(direction)
            if not (position.any() and step @ point.slope > 0):
                step = point.slope  # In whitened coordinates, this is nearly Newton's step.
            step = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        tried = at(position + step)
        rise, rise_by_slopes = tried.value - point.value, (tried.slope + point.slope) @ step / 2
        if np.isfinite(rise_by_slopes) and (rise_by_slopes if abs(rise) < _ROUNDING else rise) > 0:
            position, point, step = position + step, tried, None
        else:
            step = step / 2
    return position, point
