"""Each process knows every day's group and trade count, but holds only its own days' trades."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jhpp._data.events import PAIRS, READING, Events
from jhpp._utils.errors import InputError
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup

_COMMON = ("has_sizes", *READING)


class ProcessSlice(NamedTuple):
    """This records which days' trades one of several processes holds.

    Attributes:
        process, processes: The process's rank, and the number of processes.
        first_day, end_day: The half-open range of the process's days. All other days are empty in
            its events.
        counts: Every day's number of trades, whichever process holds them.
    """

    process: int
    processes: int
    first_day: int
    end_day: int
    counts: tuple[int, ...]


class LocalData(NamedTuple):
    """This is one process's view of all the processes' days, which are in order of rank.

    Attributes:
        events: All the days. The days that other processes hold are empty here.
        counts: Every day's true number of trades.
        own: The indices of the days whose trades this process holds.
        world: The group of processes that run the fit.
    """

    events: Events
    counts: Int[np.ndarray, " days"]
    own: range
    world: ProcessGroup

    @classmethod
    def of(cls, events: Events, world: ProcessGroup = SINGLE_PROCESS) -> LocalData:
        """Join the days that this process has read to those of the others."""
        counts = world.gather(np.array([len(day) for day in events.times]))
        first = sum(map(len, counts[: world.rank]))
        own = range(first, first + len(events))
        everyone = events if world.size == 1 else _with_empty_days(events, own, world)
        return cls(everyone, np.concatenate(counts), own, world)

    @classmethod
    def again(cls, events: Events, part: ProcessSlice | None, world: ProcessGroup) -> LocalData:
        """Rebuild the data of an earlier fit, which must have run on as many processes."""
        check_processes(part, world)
        if part is None:
            return cls.of(events)
        return cls(events, np.array(part.counts), range(part.first_day, part.end_day), world)

    @property
    def trades(self) -> int:
        """Return the total number of trades in all the processes."""
        return int(self.counts.sum())

    @property
    def part(self) -> ProcessSlice | None:
        """Return the record of this process's days for a saved fit, or None if it runs alone."""
        world, own = self.world, self.own
        if world.size == 1:
            return None
        return ProcessSlice(
            world.rank, world.size, own.start, own.stop, tuple(self.counts.tolist())
        )


def check_processes(part: ProcessSlice | None, world: ProcessGroup) -> None:
    """Refuse to continue a fit unless this process has the rank and group size that saved it."""
    ran_as = SINGLE_PROCESS if part is None else ProcessGroup(part.process, part.processes)
    with world.fail_together():
        if ran_as != world:
            raise InputError(
                f"This fit holds the trades of process {ran_as.rank} of {ran_as.size}, and this"
                f" is process {world.rank} of {world.size}. Go on with as many processes as "
                "before, each with the fit that it saved."
            )


def own_days(events: Events, part: ProcessSlice | None) -> Events:
    """Return the days of a fit that this process read."""
    return events if part is None else events.select(slice(part.first_day, part.end_day))


def _with_empty_days(events: Events, own: range, world: ProcessGroup) -> Events:
    sent = {name: getattr(events, name) for name in (*_COMMON, "groups", "sessions", "untraded")}
    sent["tags"] = [(str(date), *rest) for date, *rest in events.tags]
    received = world.gather_json(sent | {"dates": [date and str(date) for date in events.dates]})
    for name in _COMMON:
        if any(other[name] != received[0][name] for other in received):
            raise InputError(
                f"The processes' events differ in {name}: {[other[name] for other in received]}. "
                "Read them all with the same options."
            )
    _refuse_repeats(received)
    by_day = ("groups", "dates", "sessions")
    groups, dates, sessions = ([x for other in received for x in other[name]] for name in by_day)
    before, after = [()] * own.start, [()] * (len(groups) - own.stop)
    details = {name: getattr(events, name) for name in ("left_out", "shares_left_out", "read_with")}
    details |= {name: getattr(events, name) for name in READING}
    details |= {name: np.vstack(world.gather(getattr(events, name))) for name in PAIRS}
    listed = {tuple(path) for other in received for path in other["untraded"]}
    details["untraded"] = sorted(listed - set(map(tuple, groups)))
    return Events(
        times=[*before, *events.times, *after],
        sizes=[*before, *events.sizes, *after] if events.has_sizes else None,
        bars=[*[None] * len(before), *events.bars, *[None] * len(after)],
        tags=[tag for other in received for tag in other["tags"]],
        groups=groups,
        dates=dates,
        sessions=sessions,
        **details,
    )


def _refuse_repeats(received: list[dict[str, Any]]) -> None:
    readers: dict[tuple[str, str], int] = {}
    for rank, other in enumerate(received):
        for group, date in zip(other["groups"], other["dates"], strict=True):
            name = "/".join(group)
            if date and readers.setdefault((name, date), rank) != rank:
                raise InputError(
                    f"Processes {readers[name, date]} and {rank} both read {name} on {date}. "
                    "Give each day of a stock to one process only."
                )
