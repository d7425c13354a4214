"""This module chooses and grows the number of slots for dishes and tables in a chain's arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jhpp._jaxext.padding import round_up
from jhpp._jaxext.random import LOG_ZERO
from jhpp._poisson.kernels.state import Measure, Overflow, Precision, State, Tables
from jhpp._poisson.model.prior import Prior
from jhpp._utils.errors import InputError

_MIN_SLOTS = 64
MAX_SLOTS = 2**15


class Capacity(NamedTuple):
    """This counts the slots for dishes, and for one day's tables (0 if the state keeps none)."""

    dishes: int
    tables: int

    @classmethod
    def of(cls, state: State) -> "Capacity":
        return cls(len(state.dishes), 0 if state.tables is None else state.tables.dish.shape[1])


def default_capacity(
    trades: int, prior: Prior, sampler: str, at_start: int = 0, is_vectorized: bool = False
) -> Capacity:
    """Return a capacity that is ample for most data of this size.

    Spare slots are cheap, while growing means compiling again. The vectorized path computes on
    every slot, used or not, so it may get fewer.
    """
    dishes = _MIN_SLOTS if trades <= 128 else 128 if trades <= 4096 else 256
    if sampler == "accelerated" and trades > 4096:  # Dishes multiply where trades cluster.
        dishes = round_up(max(2 * at_start, at_start + 32), _MIN_SLOTS)
    if sampler == "collapsed" and trades > 4096 and (trades <= 2**17 or is_vectorized):
        dishes = 128
    if prior.min_sharpness and trades > 128:  # All stocks' batches then share one kernel.
        dishes = 128
    if sampler != "paper":
        return Capacity(dishes, 0)
    # The rest of a day's stick shrinks by a factor of e for every γ_d tables, and tables are added
    # until it is below the smallest slice, which is near e^-15.
    gamma = prior.gamma_day
    large = (gamma[0] + 2 * gamma[0] ** 0.5) / gamma[1] if isinstance(gamma, tuple) else gamma
    return Capacity(2 * dishes, max(4 * dishes, 256 if 20 * large <= 256 else 1024))


def kept_capacity(before: Sequence[State], after: Sequence[State]) -> Capacity | None:
    """Return the old chains' capacity, to reuse their kernel, or None if an update needs more."""
    slots, dishes = max(map(Capacity.of, before)), max(int(state.n_dishes) for state in after)
    return slots if 1.25 * dishes + 16 <= slots.dishes else None


def in_one_shape(states: Sequence[State]) -> list[State]:
    """Return the states with the most slots and the highest precision that any of them has."""
    capacity = Capacity(*np.max([Capacity.of(state) for state in states], 0).tolist())
    precision = Precision.DOUBLE if any(x.is_precise for x in states) else Precision.SINGLE
    return [with_capacity(state._replace(precision=precision), capacity) for state in states]


def enlarged(state: State, overflow: Overflow) -> State:
    """Return the state with twice the slots of each kind that ran out, or with more precision."""
    have, short = Capacity.of(state), (overflow.dishes, overflow.tables)
    slots = (max(2 * n, _MIN_SLOTS) if more else n for n, more in zip(have, short, strict=True))
    if overflow.precision:
        state = state._replace(precision=Precision.DOUBLE)
    return with_capacity(state, Capacity(*slots))


def with_capacity(state: State, minimum: Capacity) -> State:
    """Pad the state to `minimum` slots, doubling that number until the state's own slots fit."""
    have = Capacity.of(state)
    dishes = _doubled(minimum.dishes, have.dishes, "dishes", "gamma_root") - have.dishes
    tables = state.tables
    if tables is not None:
        more = _doubled(minimum.tables, have.tables, "tables in one day", "gamma_day") - have.tables
        tables = Tables(_widened(tables.dish, more), _widened(tables.n_trades, more))
    return state._replace(
        tables=tables,
        dishes=_widened(np.asarray(state.dishes).T, dishes).T,
        counts=_widened(state.counts, dishes),
        weights=tuple(Measure(_widened(w.dishes, dishes, LOG_ZERO), w.rest) for w in state.weights),
    )


def _doubled(slots: int, needed: int, what: str, concentration: str) -> int:
    while slots < needed:
        slots *= 2
    if slots > MAX_SLOTS:
        raise InputError(
            f"The chain needs more than {MAX_SLOTS:,} {what}, which is the limit in jhpp. "
            f"Give Prior({concentration}=) a smaller value or mean."
        )
    return slots


def _widened(array: Any, columns: int, fill: float = 0) -> Any:
    return np.pad(np.asarray(array), [(0, 0), (0, columns)], constant_values=fill)
