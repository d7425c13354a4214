"""The days that a fit has once it is updated."""

import datetime
from typing import Any

from jhpp._data.events import Events
from jhpp._data.local_data import check_processes, own_days
from jhpp._data.merge import latest, merge_events
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.process_group import ProcessGroup
from jhpp._utils.validation import check_int, flag


def updated_days(
    old: Posterior, new: Events | None, keep: Any, replace: Any, world: ProcessGroup
) -> Events:
    """This process's own old days and new ones, within a window that all the processes share."""
    if not old.tree.parents:
        raise InputError("A fit with hierarchical=False has one day. Fit again with it on.")
    check_processes(old.part, world)
    with world.fail_together():
        keep, replace = (
            None if keep is None else check_int("keep", keep, 1),
            flag("replace", replace),
        )
        events = own_days(old.events, old.part)
        events = events if new is None else merge_events(events, new, replace)
    if keep is None:
        return events
    days = world.union([date.toordinal() if date else 1 for date in set(events.dates)])
    with world.fail_together():
        if (kept := latest(events, keep, map(datetime.date.fromordinal, days.tolist()))) is None:
            raise InputError(
                f"Process {world.rank} has no day among the latest {keep:,} dates. Give it some of "
                "the new days, or a larger keep."
            )
    return kept
