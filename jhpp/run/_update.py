"""This module carries out `jhpp update` on a fit's folder."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import jhpp
from jhpp._api.fit import posterior_of, refitted, result_of, run_options
from jhpp._api.forecaster import cache_of
from jhpp._api.updating import Change, Updated, days_to_update, updated_days
from jhpp._data.events import outline
from jhpp._data.selection import checked_date
from jhpp._inference.storage import gathered
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp.run import _folder
from jhpp.run._new_days import (
    is_changed,
    read_new_days,
    with_sectors,
    with_tag_file,
    without_known_days,
)
from jhpp.run._reading import file_of

Reader = Callable[[jhpp.Events], jhpp.Events | None]
"""A reader is given the days that the folder already holds, and returns the new days or None."""


def update_folder(arguments: Namespace, world: ProcessGroup) -> None:
    """Apply the update that the arguments ask for to the folder's fit or forecaster.

    Every process takes part in updating a fit. Only process 0 holds a forecaster, so any other
    processes just read their files and send it the days.
    """
    given, is_first = vars(arguments).keys(), world.rank == 0
    if ("undo" in given) == bool(arguments.files or given & {"drop", "keep", "tags", "sectors"}):
        raise jhpp.InputError(
            "Give the files of the new days, or --drop with dates to take out. To undo the last "
            "change, give --undo alone."
        )
    with world.fail_together():
        path = _folder.saved_file(arguments.folder) if is_first else None
    if world.size == 1 or not world.max(bool(path and path.name == "forecaster.nc")):
        return _change(arguments, world, partial(read_new_days, arguments))
    with world.fail_together():
        last_day = jhpp.load(path).events.select([-1]) if path else None
    (example,) = gathered(last_day, world)
    with world.fail_together():
        own = read_new_days(arguments, example)
    parts = gathered(own, world)
    with world.fail_together():
        if is_first:
            _change(arguments, SINGLE_PROCESS, lambda _: jhpp.concat(parts) if parts else None)
    return None


def _change(arguments: Namespace, world: ProcessGroup, read: Reader) -> None:
    folder = arguments.folder
    with world.fail_together():
        _folder.saved_file(folder, world)
        _folder.make_folder(folder, "DIR")
    with _folder.locked(folder, world):
        if "undo" in arguments:
            print(f"{folder} is back to {outline(_folder.undo(folder, world).events)}.")
            return
        with world.fail_together():
            saved = jhpp.load(_folder.saved_file(folder, world))
        own = (
            days_to_update(posterior_of(saved), world)
            if isinstance(saved, jhpp.Fit)
            else saved.events
        )
        (events, held_back), is_known = _days_after(arguments, own, world, read)
        if world.max(is_changed(own, events)):
            saved, widths = _relearnt(arguments, saved, events)
            del own
            written = _folder.write_saved(saved, folder, world, widths)
            print(f"The {type(saved).__name__.lower()} now has {outline(saved.events)}.")
            if isinstance(saved, jhpp.Fit):
                print(result_of(saved).verdict.text)
            print(f"Wrote {', '.join(map(str, written))}.")
        else:
            with world.fail_together():
                # An earlier run may have been killed after saving the fit but before its curves.
                if world.rank == 0:
                    _folder.mend_curves(saved, folder)
            print(f"The fit in {folder} {'already has these days, and ' * is_known}is unchanged.")
    with world.fail_together():
        if held_back:
            raise jhpp.InputError(held_back)
    _folder.check_verdict(saved, arguments)


def _days_after(
    arguments: Namespace, own: jhpp.Events, world: ProcessGroup, read: Reader
) -> tuple[Updated, bool]:
    """Return the days after the update, and whether the fit already had every day in the files."""
    keep, drop, accept = (getattr(arguments, name, None) for name in ("keep", "drop", "accept"))
    with world.fail_together():
        own, new = with_sectors(arguments, own, read(own))
        own = with_tag_file(own, getattr(arguments, "tags", None) or file_of("tags", own))
        dropped = {str(checked_date(date, "--drop")) for date in drop or ()}
        new = new and without_known_days(new, own, "replace" in arguments, dropped)
    change = Change(new, keep, "replace" in arguments, drop, accept)
    return updated_days(own, change, world), bool(arguments.files) and new is None


def _relearnt(
    arguments: Namespace, old: _folder.Saved, events: jhpp.Events
) -> tuple[_folder.Saved, list[int]]:
    """Return the fit or forecaster of these days, and the bin widths that the old one learned."""
    if isinstance(old, jhpp.Forecaster):
        return jhpp.Forecaster(events), cache_of(old).widths or [_folder.USUAL_BINS]
    progress, devices = getattr(arguments, "progress", True), getattr(arguments, "devices", None)
    fitted = refitted(old, events, None, None, run_options(progress, None, devices))
    if result_of(fitted).interrupted:
        raise KeyboardInterrupt
    return fitted, sorted(map(int, result_of(old).learnt)) or [_folder.USUAL_BINS]
