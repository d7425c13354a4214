"""From a source and a request to `Events`, and the warnings that go with them."""

import difflib
from collections import Counter
from typing import Any

import numpy as np

from jhpp._data.bars import Bars
from jhpp._data.events import Events
from jhpp._data.pseudo_events import pseudo_events
from jhpp._data.session import Session, date_of
from jhpp._readers import bar_builder, data_warnings
from jhpp._readers.column_mapping import expected_header
from jhpp._readers.formats.sources import Sources
from jhpp._readers.grouping import Day, Gathered, check_days, gather
from jhpp._readers.jitter import day_generator, jittered_times, resolutions, whole_lots
from jhpp._readers.layouts import COMPANIONS
from jhpp._readers.options import Request
from jhpp._readers.row_filter import Name
from jhpp._readers.sectors import read_sectors, with_sectors
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_ODD_LOT_REASONS = {"drop": "odd lot", "round": "odd lot rounded to zero"}


def assemble(source: Any, sectors: Any, request: Request) -> tuple[Events, list[str]]:
    sector_of = read_sectors(sectors, request.encoding)
    expected = expected_header(request.overrides, request.kind)
    sources = Sources(expected, request.encoding, COMPANIONS, apart=sectors)
    found = gather(sources.tables(source), request)
    notes = [*found.notes, *_check_wanted(found, request)]
    if sources.skipped:
        notes.append(f"These files are not data, and were skipped: {format_list(sources.skipped)}.")
    if not found.days:
        raise _nothing_left(found, request)
    bars: dict[tuple[Name, int], Bars] = {}
    days = _with_empty_days(found, request) if request.kind == "events" else found.days
    if request.gives_bars:
        bars = _as_bars(found, request, notes)
        days = [day for day in days if (day.name, day.day) in bars]
    group_of = with_sectors({day.name for day in days}, sector_of, request.member)
    days = sorted(days, key=lambda day: (group_of[day.name], day.day))
    sessions = [request.hours.on(day.day) for day in days]
    groups, dates = [group_of[day.name] for day in days], [date_of(day.day) for day in days]
    has_sizes = request.kind != "events" or request.overrides.get("size") is not None
    own_bars, sizes = [bars[day.name, day.day] for day in days if bars], None
    if request.gives_bars:
        times = pseudo_events(own_bars, groups, dates, request.seed)
    else:
        times, sizes = _as_lots(days, sessions, request, found.left_out)
    if not any(map(len, times)):
        raise _nothing_left(found, request)
    if request.kind == "events" and request.lot == 1 and any((d.sizes % 1).any() for d in days):
        notes.append(
            "Some sizes are not whole numbers, and were rounded up or down at random. To keep "
            "them as they are, give them in a smaller unit, such as cents."
        )
    clocks = {session: session and session.clock for session in set(sessions)}
    traded = {name[-1] for name in group_of}
    listed = (sector_of or {}).items() if len(days[0].name) == 1 else ()
    events = Events(
        times=times,
        sizes=sizes if has_sizes else None,
        groups=groups,
        dates=dates,
        untraded=sorted((*above, name) for name, above in listed if name not in traded),
        left_out=+found.left_out,
        session=request.hours.usual(max(day.day for day in days)).clock,
        sessions=[clocks[session] for session in sessions],
        timezone=str(request.hours.zone) if request.hours.zone else None,
        calendar=request.hours.calendar,
        lot=request.lot if has_sizes else None,
        kind="bars" if request.gives_bars else request.kind,
        bars=own_bars or None,
    )
    return events, [*notes, *data_warnings.about_days(found.days, events, request)]


def _as_lots(
    days: list[Day], sessions: list[Session | None], request: Request, left_out: Counter[str]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    times, sizes = [], []
    for day, session, step in zip(days, sessions, resolutions(days, request.kind), strict=True):
        jittered, lots = np.empty(0), np.empty(0, np.int64)
        if session and len(day.clocks):
            rng = day_generator(day, request.seed)
            jittered = jittered_times(day, step, session, rng)
            lots = whole_lots(day, request.lot, request.odd_lots, rng)
        times.append(jittered[is_whole := lots > 0])
        sizes.append(lots[is_whole])
        left_out[_ODD_LOT_REASONS[request.odd_lots]] += len(lots) - len(sizes[-1])
    return times, sizes


def _as_bars(found: Gathered, request: Request, notes: list[str]) -> dict[tuple[Name, int], Bars]:
    bars: dict[tuple[Name, int], Bars] = {}
    drops = request.odd_lots == "drop"
    if request.kind == "bars":
        bars, more = bar_builder.of_rows(found, request)
        notes += more
    elif request.width:
        for day in found.days:
            if session := request.hours.on(day.day):
                own = bar_builder.of_trades(day, session, request.width, request.lot, drops)
                bars[day.name, day.day] = own
                found.left_out["odd lot"] += drops * int(np.count_nonzero(day.sizes % request.lot))
    if not bars:
        raise _nothing_left(found, request)
    return bars


def _with_empty_days(found: Gathered, request: Request) -> list[Day]:
    """Each group has every day from the first to the last that any group has."""
    first, last = (pick(day.day for day in found.days) for pick in (min, max))
    dates = [day for day in range(first, last + 1) if request.hours.on(day)]
    wanted = request.wanted
    names = [name for name in found.names if wanted is None or name[-1] in wanted]
    if len({len(name) for name in names}) > 1:
        raise InputError(f"{found.title}: their groups differ in depth. Name the same columns.")
    check_days(len(names) * len(dates), found.title)
    known, nothing = (
        {(day.name, day.day): day for day in found.days},
        (np.empty(0, int), np.empty(0)),
    )
    return [
        known.get((name, day)) or Day(name, day, (), *nothing) for name in names for day in dates
    ]


def _check_wanted(found: Gathered, request: Request) -> list[str]:
    present = {name[-1] for name in found.names}
    if not (missing := sorted((request.wanted or set()) - present)):
        return []
    spelled = {name.casefold(): name for name in sorted(present)}
    near = difflib.get_close_matches(missing[0].casefold(), spelled, 5) or list(spelled)[:5]
    message = (
        f"{found.title}: there is no row of {format_list(map(repr, missing))}. There are rows of "
        f"{format_list(repr(spelled[name]) for name in near)}, for example. Check "
        f"{request.member}s=."
    )
    if len(missing) == len(request.wanted or ()):
        raise InputError(message)
    return [message]


def _nothing_left(found: Gathered, request: Request) -> InputError:
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in (+found.left_out).items())
    usual, zone = request.hours.usual(found.dates[-1]), request.hours.zone
    options = {"trades": "session=, timezone=, lot= and odd_lots=", "events": "session="}.get(
        request.kind, "session=, timezone= and the column of volumes"
    )
    return InputError(
        f"{found.title}: no {request.kind} are left ({counts or 'all are empty'}). The session was "
        f"{usual}{f' in {zone}' if zone else ''}. Check {options}."
    )
