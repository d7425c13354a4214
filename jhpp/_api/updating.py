"""This module works out which days a fit or a forecaster holds after an update."""

import datetime
import warnings
from collections import defaultdict
from typing import Any, NamedTuple

from jhpp._data.corrections import completed, corrected_tags
from jhpp._data.events import Events, check_events, rearranged
from jhpp._data.local_data import check_processes, own_days
from jhpp._data.merge import common_reading, day_name, in_one_tree, latest, merge_events, only
from jhpp._data.selection import checked_date, listed
from jhpp._data.whole_lots import exact
from jhpp._forecast.live.nights import absences, implausible_days
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp._utils.text import format_list, plural
from jhpp._utils.validation import check_int, flag

_REASONS_GIVEN = 20


class Change(NamedTuple):
    """This holds the unchecked arguments of `update` that say which days to add and to remove."""

    new: Any
    keep: Any
    replace: Any
    drop: Any
    accept: Any


class Updated(NamedTuple):
    """This holds the days after an update, and a message naming any that were held back."""

    events: Events
    held_back: str | None

    def warned(self) -> Events:
        """Return the days, after warning the caller of `update` about any that were held back."""
        if self.held_back:
            warnings.warn(self.held_back, DataWarning, stacklevel=3)
        return self.events


def days_to_update(old: Posterior, world: ProcessGroup) -> Events:
    """Return the days of a fit that this process read."""
    if not old.tree.parents:
        raise InputError(
            "A fit with hierarchical=False has one day, and cannot be updated. Fit again without "
            "that option."
        )
    check_processes(old.part, world)
    return own_days(exact(old.events), old.part)


def updated_days(own: Events, change: Change, world: ProcessGroup = SINGLE_PROCESS) -> Updated:
    """Return this process's days after the change. `keep` counts the dates of all the processes."""
    held_back, keep, new = None, change.keep, change.new
    known = _all_dates(own, world)
    with world.fail_together():
        keep = None if keep is None else check_int("keep", keep, 1)
        replace = flag("replace", change.replace)
        events = own if change.drop is None else _without(own, change.drop, known)
        if new is not None:
            check_events("new_events", new)
            common_reading(events, new)
            events, new = in_one_tree(events, new)
            new = completed(events, new) if replace else new
            for text in absences(events, new):
                warnings.warn(text, DataWarning, stacklevel=3)
            events = rearranged(events, tags=corrected_tags(events.tags, new.tags))
            new, held_back = _plausible(events, new, change.accept)
            events = events if new is None else merge_events(events, new, replace)
    if keep is None:
        return Updated(events, held_back)
    dates = _all_dates(events, world)
    with world.fail_together():
        if (kept := latest(events, keep, dates)) is None:
            raise InputError(
                f"Process {world.rank} has no day among the latest {keep:,} dates. Give it some of "
                "the new days, or a larger keep."
            )
    if new is not None and (too_old := set(new.dates) - set(kept.dates) - known):
        message = (
            f"These new dates are not among the latest {keep:,}, so they were not taken in: "
            f"{format_list(sorted(filter(None, too_old)))}. Check them, or give a larger keep."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return Updated(kept, held_back)


def _all_dates(events: Events, world: ProcessGroup) -> set[datetime.date]:
    days = world.union([date.toordinal() if date else 1 for date in set(events.dates)])
    return set(map(datetime.date.fromordinal, days.tolist()))


def _without(events: Events, drop: Any, known: set[datetime.date]) -> Events:
    dates = {checked_date(date, "drop") for date in listed(drop)}
    if unknown := sorted(dates - known):
        raise InputError(f"There is no day on {format_list(unknown)} to drop. Check the dates.")
    if (kept := only(events, [date not in dates for date in events.dates])) is None:
        raise InputError("drop would leave no day. Fit again with the right days instead.")
    return kept


def _plausible(history: Events, new: Events, accept: Any) -> tuple[Events | None, str | None]:
    """Return the new days that are plausible or accepted, and a message that names the others."""
    accepted = set() if accept is None else set(map(str, listed(accept)))
    if "all" in accepted:
        return new, None
    found = implausible_days(history, new)
    found = {day: why for day, why in sorted(found.items()) if accepted.isdisjoint(new.groups[day])}
    if not found:
        return new, None
    by_reason = defaultdict(list)
    for day, reason in found.items():
        by_reason[reason].append(day_name(new.groups[day][-1:], new.dates[day]))
    reasons = [f"{format_list(names)}: {reason}." for reason, names in by_reason.items()]
    if len(reasons) > _REASONS_GIVEN:
        symbols = sorted({"".join(new.groups[day][-1:]) for day in found})
        reasons[_REASONS_GIVEN:] = [f"The symbols are {', '.join(symbols)}."]
    message = (
        f"Held back {plural(len(found), 'new day')} of {len(new):,}. {' '.join(reasons)} Mend the "
        'file and update again. If the rows are right, name their symbols in accept=, or "all".'
    )
    passed = [day not in found for day in range(len(new))]
    return new.select(passed) if any(passed) else None, message
