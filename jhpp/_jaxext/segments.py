"""This module searches and sums segments of an array, in forms that suit a GPU if `vectorized`.

A GPU adds a scatter's terms in whatever order its threads arrive, so a sum of floats would round
differently in each run. These sums have a fixed order instead. They go through a tree with `_FAN`
branches at each node, so even millions of rows take only a few kernels.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Integer, Shaped

from jhpp._jaxext.vectorizing import is_vectorized, vectorized

_FAN = 32
RUN = 16
"""A GPU adds up to this many entries in one thread. XLA would share a longer sum between threads,
which doubles the time of an epoch on millions of trades."""


def _in_groups(rows: Shaped[Array, "rows *shape"], mode: str) -> Shaped[Array, "groups fan *shape"]:
    padding = [(0, -len(rows) % _FAN)] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode).reshape(-1, _FAN, *rows.shape[1:])


def count_up_to(
    ascending: Shaped[Array, " _entries"], values: Shaped[Array, "*shape"]
) -> Integer[Array, "*shape"]:
    """Return how many of the entries are at most each value."""
    if not is_vectorized():
        return jnp.searchsorted(ascending, values, side="right")
    if len(ascending) <= _FAN:
        return (ascending <= values[..., None]).sum(-1, dtype=jnp.int32)
    groups = _in_groups(ascending, "edge")
    group = count_up_to(groups[:-1, -1], values)
    within = (groups[group] <= values[..., None]).sum(-1, dtype=jnp.int32)
    return jnp.minimum(group * _FAN + within, len(ascending))


def _range_sums(
    rows: Shaped[Array, "_rows *shape"],
    start: Integer[Array, " ranges"],
    stop: Integer[Array, " ranges"],
) -> Shaped[Array, "ranges *shape"]:
    """Return the sum of the rows in each range from `start` up to `stop`.

    The partial groups at a range's two ends are summed here. The whole groups of `_FAN` rows
    between them are summed by a recursive call, one level up the tree.
    """

    def from_to(first: Array, end: Array) -> Array:
        index = first[:, None] + jnp.arange(min(_FAN, len(rows)), dtype=first.dtype)
        is_in = (index < end[:, None]).reshape(*index.shape, *[1] * (rows.ndim - 1))
        return jnp.where(is_in, rows.at[index].get(mode="clip"), 0)

    if len(rows) <= _FAN:
        return from_to(start, stop).sum(1, dtype=rows.dtype)
    first = jnp.minimum(start + -start % _FAN, stop)
    end = jnp.maximum(stop - stop % _FAN, first)
    ends = (from_to(start, first) + from_to(end, stop)).sum(1, dtype=rows.dtype)
    groups = _in_groups(rows, "constant").sum(1, dtype=rows.dtype)
    return ends + _range_sums(groups, first // _FAN, end // _FAN)


def segment_sum(
    rows: Shaped[Array, "rows *shape"],
    segment: Integer[Array, " rows"],
    segments: int,
    is_sorted: bool = False,
) -> Shaped[Array, "segments *shape"]:
    """Return the sum of each segment's rows. A row whose segment is past the last is left out."""
    if not is_vectorized():
        return jax.ops.segment_sum(rows, segment, segments)
    if not is_sorted:
        order = jnp.argsort(segment, stable=True)
        rows, segment = rows[order], segment[order]
    bounds = count_up_to(segment, jnp.arange(-1, segments, dtype=segment.dtype))
    return _range_sums(rows, bounds[:-1], bounds[1:])


def masked_sums(
    segment: Integer[Array, "rows width"], segments: int, *terms: Float[Array, "rows width"]
) -> list[Shaped[Array, "rows segments"]]:
    """Return how many of each row's entries are in each segment, and then their sums of the terms.

    The mask over all the entries and segments is far too large to store, so XLA must fuse it into
    the sums. A CPU does so only for one form of the code, and a GPU only for another.
    """
    forms: dict[str, Any] = {"cpu": _in_one_reduction, "default": _in_a_reduction_each}
    forms = {name: partial(form, segments) for name, form in forms.items()}
    return lax.platform_dependent(segment, *terms, **forms)


def _masked(segments: int, segment: Array, terms: Array) -> Array:
    return jnp.where(segment[..., None] == jnp.arange(segments, dtype="i4"), terms[..., None], 0)


def _in_one_reduction(segments: int, segment: Array, *terms: Array) -> list[Array]:
    # The last axis is kept short, since XLA would store the mask for a longer one.
    shape = len(segment), -1, min(segment.shape[1], _FAN)
    segment, *values = (x.reshape(shape) for x in lax.optimization_barrier((segment, *terms)))
    masked = [_masked(segments, segment, x) for x in (jnp.int32(1), *values)]
    zeros = [np.zeros((), x.dtype) for x in masked]
    return lax.reduce(masked, zeros, partial(jax.tree.map, lax.add), (1, 2))


def _in_a_reduction_each(segments: int, segment: Array, *terms: Array) -> list[Array]:
    """Sum each term separately. Barriers give each sum its own mask, and compute its terms once."""

    def summed(term: Array) -> Array:
        own, term = lax.optimization_barrier((segment, term))
        term = jnp.broadcast_to(term, own.shape)
        runs = (slice(first, first + RUN) for first in range(0, own.shape[1], RUN))
        parts = (_masked(segments, own[:, x], term[:, x]).sum(1, dtype=term.dtype) for x in runs)
        return lax.optimization_barrier(sum(parts))

    return [summed(term) for term in (jnp.int32(1), *terms)]


def take(array: Float[Array, "..."], index: Integer[Array, " taken"], axis: int = 0) -> Array:
    """Index `array` along one axis. If `vectorized`, the gradient is summed in a fixed order."""
    if is_vectorized():
        rows = jnp.moveaxis(array, axis, 0)
        return jnp.moveaxis(_take_rows(len(rows), rows, index), 0, axis)
    return array[(slice(None),) * (axis % array.ndim) + (index,)]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _take_rows(count: int, rows: Array, index: Array) -> Array:
    return rows[index]


def _take_rows_backward(count: int, index: Array, slopes: Array) -> tuple[Array, Any]:
    with vectorized():  # The caller may have left that context before it asked for the gradient.
        return segment_sum(slopes, index, count), None


_take_rows.defvjp(lambda _, rows, index: (rows[index], index), _take_rows_backward)
