"""From sizes in shares, or in coins, to whole lots."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.events import Events
from jhpp._data.limits import MAX_SIZE
from jhpp._readers.grouping import DayRows, SourceRows
from jhpp._readers.options import ReadOptions
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

REASONS = {"drop": "odd lot", "round": "odd lot rounded to zero"}
"""For each choice of `odd_lots`, what the rows that it leaves out are counted as."""

_MIN_ROWS = 20


def in_lots(
    sizes: Float[np.ndarray, " rows"], lot: float
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The whole lots in each size, and the shares that are left over."""
    if lot >= 1:
        lots = np.floor(sizes / lot)
        return lots, sizes - lots * lot
    ratio = sizes / lot  # In floating point, 0.017 / 0.001 is not quite 17.
    is_whole = np.abs(ratio - np.rint(ratio)) <= 1e-12 * ratio
    lots = np.where(is_whole, np.rint(ratio), np.floor(ratio))
    if lots.max(initial=0) >= MAX_SIZE:
        raise InputError(f"A size of {sizes.max():g} is over 2**53 lots. Give a larger lot=.")
    return lots, np.where(is_whole, 0, sizes - lots * lot)


def whole_lots(
    sizes: Float[np.ndarray, " rows"], lot: float, odd_lots: str, rng: np.random.Generator
) -> Int[np.ndarray, " rows"]:
    """The lots in each row after odd lots are dropped or rounded, with 0 for a row to leave out."""
    lots, rest = in_lots(sizes, lot)
    if odd_lots == "round":
        return (lots + (rng.random(len(rest)) * lot < rest)).astype(np.int64)
    return (lots * (rest == 0)).astype(np.int64)


def lot_warnings(rows: SourceRows, events: Events, options: ReadOptions) -> Iterator[str]:
    """Warnings that the lot is too large for the sizes, so that rows or volume were lost."""
    if not options.has_sizes:
        return
    if options.kind == "trades" and options.odd_lots == "drop":
        if names := _with_many_odd_lots(rows.days, events, options.lot):
            yield (
                "The odd lots that were left out are over a tenth of the volume of "
                f"{format_list(names)}. {advice(rows.days, options)}"
            )
        return
    sample = _sample(rows.days)
    are_fractions = bool(len(sample)) and np.mean(sample % 1 > 0) > 0.5
    lost, count = rows.left_out[REASONS["round"]], sum(len(day.sizes) for day in rows.days)
    if options.gives_bars:
        if options.kind == "bars" and are_fractions and np.median(sample) < options.lot:
            yield (
                f"Most bars hold less than one lot of {options.lot:g}, which is the least that "
                f"forecasts and schedules use. Pass lot={_small_lot(sample)}."
            )
    elif lost > count * (0.1 if are_fractions else 0.75) and (are_fractions or count >= _MIN_ROWS):
        yield (
            f"{lost:,} of {count:,} rows ({lost / count:.0%}) are under one lot of "
            f"{options.lot:g} and were rounded to zero. {advice(rows.days, options)}"
        )
    elif options.kind == "events" and options.lot == 1 and (sample % 1).any():
        yield (
            "Some sizes are not whole numbers, and were rounded up or down at random. To keep "
            "them as they are, pass a smaller unit, such as lot=0.01."
        )


def advice(days: list[DayRows], options: ReadOptions) -> str:
    """The options under which rows that are now lost as odd lots would be kept."""
    sample, fixes = _sample(days), []
    if len(sample) and np.median(sample) < options.lot:
        fixes.append(f"lot={_small_lot(sample)}")
    if options.odd_lots == "drop":
        fixes.append('odd_lots="round"')
    return f"Pass {' and '.join(fixes) or f'lot={_small_lot(sample)}'} to keep them."


def _with_many_odd_lots(days: list[DayRows], events: Events, lot: float) -> list[str]:
    kept: dict[str, float] = defaultdict(float)
    total: dict[str, float] = defaultdict(float)
    for day in days:
        total[day.name[-1]] += day.sizes.sum()
    for group, sizes, bars in zip(events.groups, events.sizes, events.bars, strict=True):
        lots = 0 if sizes is None else sizes.sum(dtype=np.float64)
        kept[group[-1]] += bars.volume.sum() if bars else lot * lots
    odd = {name: volume - kept[name] for name, volume in total.items()}
    return [f"{x} ({odd[x] / total[x]:.1%})" for x in odd if 10 * odd[x] > total[x]]


def _sample(days: list[DayRows]) -> Float[np.ndarray, " rows"]:
    """Some of the sizes above zero, spread over the days."""
    some = days[:: len(days) // 100 + 1]
    sizes = np.concatenate([[], *(day.sizes[:: len(day.sizes) // 1000 + 1] for day in some)])
    return sizes[sizes > 0]


def _small_lot(sizes: Float[np.ndarray, " rows"]) -> str:
    """As a user would type it, the largest power of ten that nine sizes in ten reach."""
    power = math.floor(
        math.log10(np.quantile(sizes, 0.1, method="lower")) + 1e-9 if len(sizes) else 0
    )
    return np.format_float_positional(10.0**power, 15, trim="-")
