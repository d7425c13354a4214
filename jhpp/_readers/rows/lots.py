"""This module converts sizes from shares, or coins, to lots."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Float

from jhpp._data.limits import MAX_SIZE
from jhpp._data.lots import DEFAULT_LOT
from jhpp._readers.rows.grouping import DayRows, SourceRows
from jhpp._readers.schema.options import ReadOptions
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

REASONS = {"drop": "odd lot", "round": "odd lot rounded to zero"}
"""This maps each `odd_lots` choice that leaves rows out to the reason they are counted under."""

_MIN_ROWS = 20


def in_lots(
    sizes: Float[np.ndarray, " rows"], lot: float
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Return the whole lots in each size, and the fraction of a lot that is left over."""
    ratio = sizes / lot  # In floating point, 0.017 / 0.001 is not quite 17.
    if ratio.max(initial=0) >= MAX_SIZE:
        raise InputError(f"A size of {sizes.max():g} is over 2**53 lots. Give a larger lot=.")
    is_whole = np.abs(ratio - np.rint(ratio)) <= 1e-12 * ratio * (lot < 1)
    lots = np.where(is_whole, np.rint(ratio), np.floor(ratio))
    return lots, np.where(is_whole, 0, ratio - lots)


def as_lots(
    sizes: Float[np.ndarray, " rows"], lot: float, odd_lots: str, rng: np.random.Generator
) -> Float[np.ndarray, " rows"]:
    """Return each row's lots, with odd shares kept, rounded or dropped. A dropped row has 0."""
    lots, rest = in_lots(sizes, lot)
    if odd_lots == "round":
        return lots + (rng.random(len(rest)) < rest)
    return np.where(rest == 0, lots, sizes / lot if odd_lots == "keep" else 0)


def lot_warnings(rows: SourceRows, options: ReadOptions) -> Iterator[str]:
    """Yield warnings that the lot does not suit the sizes."""
    if not options.has_sizes:
        return
    lots = options.lot if isinstance(options.lot, Mapping) else None
    if unlisted := lots and sorted({day.name[-1] for day in rows.days} - lots.keys()):
        yield f"lot= does not list {format_list(unlisted)}, so their lot is {DEFAULT_LOT}."
    sample, lot = _sample(rows.days), options.lot_of(rows.days[0].name)
    are_fractions = bool(len(sample)) and np.mean(sample % 1 > 0) > 0.5
    lost, count = rows.tally.rows[REASONS["round"]], sum(len(day.sizes) for day in rows.days)
    if options.kind == "trades" and options.odd_lots == "drop":
        if names := _with_many_odd_lots(rows.days, options):
            yield (
                "The odd lots that were left out are over a tenth of the volume of "
                f"{format_list(names)}. {advice(rows.days, options)}"
            )
    elif options.gives_bars or options.odd_lots == "keep":
        if are_fractions and np.median(sample) < lot and not lots:
            yield (
                f"Most {options.kind} hold less than one lot of {lot:g}, which is the least that "
                f"schedules use. Pass lot={_small_lot(sample)}."
            )
    elif lost > count * (0.1 if are_fractions else 0.75) and (are_fractions or count >= _MIN_ROWS):
        yield (
            f"{lost:,} of {count:,} rows ({lost / count:.0%}) are under one lot of "
            f"{lot:g} and were rounded to zero. {advice(rows.days, options)}"
        )
    elif options.kind == "events" and lot == 1 and (sample % 1).any():
        yield (
            "Some sizes are not whole numbers, and were rounded up or down at random. To keep "
            "them as they are, pass a smaller unit, such as lot=0.01."
        )


def advice(days: list[DayRows], options: ReadOptions) -> str:
    """Return a sentence naming the option that would keep the rows that are lost as odd lots."""
    sample = _sample(days)
    is_too_large = options.kind == "events" or np.mean(sample % 1 > 0) > 0.5
    fix = f"lot={_small_lot(sample)}" if is_too_large else 'odd_lots="keep"'
    return f"Pass {fix} to keep them."


def _with_many_odd_lots(days: list[DayRows], options: ReadOptions) -> list[str]:
    odd, total = defaultdict[str, float](float), defaultdict[str, float](float)
    for day in days:
        total[day.name[-1]] += day.sizes.sum()
        odd[day.name[-1]] += day.sizes @ (in_lots(day.sizes, options.lot_of(day.name))[1] > 0)
    return [f"{x} ({odd[x] / total[x]:.1%})" for x in odd if 10 * odd[x] > total[x]]


def _sample(days: list[DayRows]) -> Float[np.ndarray, " rows"]:
    """Return a sample of the positive sizes, spread over the days."""
    some = days[:: len(days) // 100 + 1]
    sizes = np.concatenate([[], *(day.sizes[:: len(day.sizes) // 1000 + 1] for day in some)])
    return sizes[sizes > 0]


def _small_lot(sizes: Float[np.ndarray, " rows"]) -> str:
    """Return, as text, the largest power of ten that at least 90% of the sizes reach."""
    power = math.floor(
        math.log10(np.quantile(sizes, 0.1, method="lower")) + 1e-9 if len(sizes) else 0
    )
    return np.format_float_positional(10.0**power, 15, trim="-")
