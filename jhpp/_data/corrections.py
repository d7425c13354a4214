"""These functions correct a history: days that are given again, and misdated stock splits."""

import warnings
from collections.abc import Sequence

import numpy as np

from jhpp._data.bars import Bars, read_only
from jhpp._data.events import PAIRS, Events, rearranged
from jhpp._data.merge import day_name, old_selves
from jhpp._data.tags import Tag, as_tags, is_break
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import format_list

_WHOLE_DAY = "To replace the whole day with the correction, drop that date in the same update."
_SAME_SPLIT_DAYS = 366
"""A stock does not split twice by the same ratio within this many days."""


def completed(old: Events, new: Events) -> Events:
    """Return the new days, with the old bars filled in where a correction gives only some bars.

    Raises:
        InputError: A correction holds only some of a day's trades, which cannot be matched to the
            old trades.
    """
    bars, names = list(new.bars), []
    pairs = {name: getattr(new, name).copy() for name in PAIRS}
    for day, at in enumerate(old_selves(old, new)):
        if at is None:
            continue
        name, before, own = day_name(new.groups[day], new.dates[day]), old.bars[at], bars[day]
        if not (before and own):
            _check_all_trades(old.times[at], new.times[day], name)
        elif len(before.edges) == len(own.edges) and (is_kept := _not_given(before, own)).any():
            values = (np.where(is_kept, x, y) for x, y in zip(before[1:], own[1:], strict=True))
            bars[day] = read_only(Bars(own.edges, *values))
            pairs["prices"][day], pairs["outside"][day] = old.prices[at], old.outside[at]
            auctions = pairs["auctions"][day]
            auctions[auctions == 0] = old.auctions[at, auctions == 0]
            names.append(name)
    if names:
        message = (
            f"The correction has only some of the bars of {format_list(names)}, so the others stay "
            f"as they were. {_WHOLE_DAY}"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return rearranged(new, bars=tuple(bars), **pairs)


def corrected_tags(old: Sequence[Tag], new: Sequence[Tag]) -> tuple[Tag, ...]:
    """Merge the old and new tags, dropping any old split that the new tags give another date."""
    splits = [tag for tag in new if is_break(tag.tag) and tag.tag != "break"]

    def is_redated(tag: Tag) -> bool:
        return any(
            x[1:] == tag[1:] and abs(x.date - tag.date).days < _SAME_SPLIT_DAYS for x in splits
        )

    return as_tags([*(tag for tag in old if not is_redated(tag)), *new])


def _not_given(old: Bars, new: Bars) -> np.ndarray:
    """Mark the old bars that a correction does not cover.

    These are the traded bars before the correction's first volume or after its last. If it has
    under half as many traded bars as the old day, it covers none of the bars that it leaves empty.
    """
    had, has = old.volume > 0, new.volume > 0
    if 2 * has.sum() < had.sum():
        return had & ~has
    return had & ~(np.maximum.accumulate(has) & np.maximum.accumulate(has[::-1])[::-1])


def _check_all_trades(old: np.ndarray, new: np.ndarray, name: str) -> None:
    within = np.count_nonzero((old >= new.min(initial=1)) & (old <= new.max(initial=0)))
    if 4 * len(new) < len(old) or within < 0.8 * len(old) - 10:
        raise InputError(
            f"The correction of {name} has {len(new):,} of its {len(old):,} events, and would "
            f"erase the others. Give all of that day's rows. {_WHOLE_DAY}"
        )
