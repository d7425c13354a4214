"""This module detects stamps in the wrong zone, from trading that is offset from the session."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float

from jhpp._data.session import DAY, HOUR, Session, clock_text
from jhpp._readers.parsers.zones import COMMON_ZONES, utc_offsets
from jhpp._readers.rows.activity import SLOT
from jhpp._readers.rows.row_filter import TableSummary
from jhpp._readers.schema.options import ReadOptions
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_SLOTS = DAY // SLOT
_SHIFTS = sorted(range(-12 * HOUR, 12 * HOUR, HOUR // 2), key=lambda x: (x % HOUR, abs(x)))
_MIN_ROWS = {"trades": 20, "events": 20, "bars": 6}


def zone_warnings(tables: Mapping[str, TableSummary], options: ReadOptions) -> list[str]:
    """Return at most one warning that the stamps and the session do not go together.

    Raises:
        InputError: The stamps are plainly hours off, and no option has said what is meant.
    """
    if options.stamp_zone and not any(table.has_local_stamps for table in tables.values()):
        return ["Every stamp has its own zone, so stamp_timezone= was not used."]
    alike = defaultdict(list)
    for name, table in tables.items():
        alike[table.header, table.has_local_stamps].append(name)
    # Files with the same header are judged together, and large ones also on their own.
    large = [
        [name] for name, x in tables.items() if x.activity.rows >= 10 * _MIN_ROWS[options.kind]
    ]
    for names in [*alike.values(), *large * (len(tables) > 1)]:
        warning, is_plain = _warning([tables[name] for name in names], options)
        if is_plain and options.kind != "events" and not options.is_night:
            raise InputError(f"{format_list(names)}: {warning}")
        if warning:
            return [f"{format_list(names)}: {warning}"]
    return []


def _warning(tables: list[TableSummary], options: ReadOptions) -> tuple[str | None, bool]:
    """Return a warning or None, and whether the evidence is strong enough for an error.

    Summer and winter are judged apart, since UTC is London's time in only one of them.
    """
    if sum(table.activity.rows for table in tables) < _MIN_ROWS[options.kind]:
        return None, False
    slots, weights = map(np.concatenate, zip(*(x.activity.totals() for x in tables), strict=True))
    session = options.hours.usual(int(slots.max()) // _SLOTS)
    if session.length == DAY:
        return None, False
    offsets = utc_offsets(slots // _SLOTS * DAY + 12 * HOUR, options.hours.zone or "UTC")
    for offset in np.unique(offsets):
        own = offsets == offset
        if np.count_nonzero(own) < min(len(own) / 20, 100):
            continue
        profile = np.bincount(slots[own] % _SLOTS, weights[own], _SLOTS)
        if shifts := _shifts(profile, session, options.kind):
            noon = int(np.median(slots[own])) // _SLOTS * DAY + 12 * HOUR
            others = [shift + tables[0].activity.doubt for shift in shifts]
            likely = _zone_with([*shifts, *others], int(offset), noon)
            # The user's session may be only part of the trading day. Then neither end is empty.
            is_plain = options.session is None or _has_an_empty_end(profile, session)
            message = _message(shifts[0], session, likely, tables[0].has_local_stamps, options)
            return message, is_plain and options.stamp_zone is not options.hours.zone
    if 3 * weights[_inside(session)[slots % _SLOTS]].sum() < weights.sum():
        return (
            f"Most {'of the volume is' if options.kind == 'bars' else 'rows are'} outside the "
            f"session, {session}. If the market has other hours, pass session=."
        ), False
    return None, False


def _has_an_empty_end(profile: Float[np.ndarray, " slots"], session: Session) -> bool:
    """Return whether the session's first or last half hour has next to none of the activity."""
    own = np.roll(profile, -(session.open // SLOT))[: (session.close - session.open) // SLOT]
    return bool(min(own[:6].sum(), own[-6:].sum()) < 0.002 * profile.sum())


def _inside(session: Session) -> Bool[np.ndarray, " slots"]:
    """Return which five-minute slots of a day lie between the open and the close."""
    length = session.close - session.open
    return (np.arange(_SLOTS) - session.open // SLOT) % _SLOTS <= length // SLOT


def _shifts(profile: Float[np.ndarray, " slots"], session: Session, kind: str) -> list[int]:
    """Return the session's shifts that fit the activity far better than none, best first."""
    inside, held = _inside(session), {}
    for shift in filter(None, _SHIFTS):
        moved = np.roll(inside, shift // SLOT)
        total, gained, lost = (profile[x].sum() for x in (moved, moved & ~inside, inside & ~moved))
        # A shift fits if the slots it gains trade at a third of the usual pace or more, and those
        # it loses are nearly empty. Extended hours are quieter, and leave neither end empty.
        is_busy = 3 * gained * inside.sum() >= total * np.count_nonzero(moved & ~inside)
        is_offset = kind != "events" and is_busy and 10 * lost < gained
        if is_offset or total > 2 * profile[inside].sum():
            held[shift] = total
    best = max(held.values(), default=0)
    return sorted((x for x in held if held[x] >= 0.9 * best), key=lambda x: -held[x])


def _zone_with(shifts: list[int], offset: int, moment: int) -> tuple[str, int] | None:
    """Return a common zone that is one of these shifts from the exchange's, and that shift."""
    gaps = {x: int(utc_offsets(np.array([moment]), x)[0]) - offset for x in COMMON_ZONES}
    gaps = {name: (gap + 12 * HOUR) % DAY - 12 * HOUR for name, gap in gaps.items()}
    if gaps["UTC"] in shifts:
        return "UTC", gaps["UTC"]
    return next(((x, shift) for shift in shifts for x in gaps if gaps[x] == shift), None)


def _message(
    shift: int,
    session: Session,
    likely: tuple[str, int] | None,
    has_local_stamps: bool,
    options: ReadOptions,
) -> str:
    name, shift = likely or ("ZONE", shift)
    start, end = (clock_text(edge + shift) for edge in (session.open, session.close))
    seen = (
        f"Most rows fit the hours from {start} to {end} better than the session, {session}, so "
        "the time zone may be wrong, and the rows outside the session do not count."
    )
    if not has_local_stamps or options.stamp_zone:
        given = " and stamp_timezone=" * bool(options.stamp_zone)
        return f"{seen} Check session= and timezone={given}."
    return (
        f"{seen} A stamp with no offset is taken as the exchange's time. If these are in "
        f'{name if likely else "another zone"}, pass stamp_timezone="{name}". If not, check '
        "session= and timezone=."
    )
