"""This module runs the steps that turn a source into `Events`, and collects their warnings."""

import difflib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jhpp._data import limits
from jhpp._data.bars import Bars, read_only
from jhpp._data.events import NO_TIMES, Events, is_traded, rearranged
from jhpp._data.session import MINUTE, Session, date_of
from jhpp._data.tags import Tag
from jhpp._readers.bars import builder
from jhpp._readers.bars.builder import BarsByDay
from jhpp._readers.bars.repeats import without_repeats
from jhpp._readers.checks import data_warnings
from jhpp._readers.checks.zone_check import zone_warnings
from jhpp._readers.extras.sectors import Sectors, read_sectors, with_sectors
from jhpp._readers.extras.tags import read_tags, warn_of_strangers
from jhpp._readers.formats.frames import as_long
from jhpp._readers.formats.sources import Sources
from jhpp._readers.rows import copies, lots, regrouping, running_totals
from jhpp._readers.rows.auctions import Auctions, take_auctions
from jhpp._readers.rows.grouping import DayRows, SourceRows, check_days, gather
from jhpp._readers.rows.jitter import day_generator, jittered_times, resolutions
from jhpp._readers.rows.prints import DayEnds, Tally
from jhpp._readers.schema.column_mapping import header_hints
from jhpp._readers.schema.options import ReadOptions
from jhpp._readers.schema.vendors import COMPANIONS
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_PROMPT = 5 * MINUTE


def assemble(
    source: Any, sectors: Any, tags: Any, lots_file: Any, options: ReadOptions
) -> tuple[Events, list[str]]:
    """Read a source, and return its `Events` with the text of each warning to give."""
    sector_of = read_sectors(sectors, options.encoding)
    tagged = read_tags(tags, options.encoding, options.date_order)
    hints = header_hints(options.overrides, options.kind)
    sources = Sources(hints, options.encoding, COMPANIONS, apart=(sectors, tags, lots_file))
    if options.kind == "bars" and not options.overrides:
        source = list(map(as_long, source)) if isinstance(source, list | tuple) else as_long(source)
    is_open = isinstance(source, io.IOBase)
    source = list(source) if isinstance(source, Iterator) and not is_open else source
    rows = gather(sources.tables(source), options)
    if not options.keeps_all_rows and copies.may_hold_copies(rows):
        sources.skipped.clear()
        rows = gather(sources.tables(source), options._replace(identifies=True))
        copies.drop_copies(rows)
    if sources.skipped:
        rows.notes.append(
            f"These files are not data, and were skipped: {format_list(sources.skipped)}."
        )
    rows.notes += _check_wanted(rows, options)
    _correct(rows, options)
    bars = builder.place_rows(rows, options) if options.kind == "bars" else None
    rows.hints += zone_warnings(rows.tables, options)
    auctions = take_auctions(rows, options)
    if options.kind == "trades" and options.width:
        bars = builder.sum_trades(rows, options, options.width)
    events = _as_events(rows, bars, auctions, sector_of, tagged, options)
    rows.notes += warn_of_strangers(tagged, events.groups)
    return events, [*rows.notes, *rows.hints, *data_warnings.about_days(rows, events, options)]


def _correct(rows: SourceRows, options: ReadOptions) -> None:
    """Put rows under their true stock and date, count each bar once, and undo running totals."""
    regrouping.resolve_daily_ids(rows, options)
    regrouping.move_friday_nights(rows, options)
    if options.kind == "bars":
        rows.days = [without_repeats(day, rows) for day in rows.days]
    if options.cumulative:
        running_totals.take_differences(rows, options)
    else:
        rows.notes += running_totals.warn_of_totals(rows.days, options)


def _as_events(
    rows: SourceRows,
    bars: BarsByDay | None,
    auctions: Auctions,
    sector_of: Sectors | None,
    tags: list[Tag],
    options: ReadOptions,
) -> Events:
    days = [day for day in rows.days if bars is None or (day.name, day.day) in bars]
    if not days:
        raise _nothing_left(rows, options)
    if options.kind == "events":
        days = _with_empty_days(rows, options)
    group_of = with_sectors({day.name for day in days}, sector_of, options.member)
    days.sort(key=lambda day: (group_of[day.name], day.day))
    groups, dates = [group_of[day.name] for day in days], [date_of(day.day) for day in days]
    sessions = [options.hours.on(day.day) for day in days]
    clocks = {session: session and session.clock for session in set(sessions)}
    traded, tally = {name[-1] for name in group_of}, rows.tally
    listed = (sector_of or {}).items() if len(days[0].name) == 1 else ()
    lot = options.lot if options.has_sizes else None
    by_day: dict[str, Any] = dict.fromkeys(("sizes", "bars"), (None,) * len(days))
    if bars is None:
        times, sizes = _times_and_lots(days, options, tally)
        checked = Events(times=times, sizes=sizes if lot else None, lot=lot)
        by_day |= {"times": checked.times, "sizes": checked.sizes}
    else:
        own = tuple(read_only(bars[day.name, day.day]) for day in days)
        by_day |= {"times": (NO_TIMES,) * len(days), "bars": own}
    shared = Events(
        times=[()],
        untraded=sorted((*above, name) for name, above in listed if name not in traded),
        left_out=+tally.rows,
        shares_left_out={x: y for x, y in tally.shares.items() if tally.rows[x] and y > 1e-9},
        session=options.hours.usual(max(day.day for day in days)).clock,
        timezone=str(options.hours.zone) if options.hours.zone else None,
        calendar=options.hours.calendar,
        lot=lot,
        kind="bars" if options.gives_bars else options.kind,
        tags=tags,
        read_with={"inferred": rows.inferred},
    )
    ends = [tally.ends.get(day[:2]) or DayEnds() for day in days]
    events = rearranged(
        shared,
        groups=tuple(groups),
        dates=tuple(dates),
        sessions=tuple(clocks[session] for session in sessions),
        auctions=np.array([auctions.get(day[:2], (0.0, 0.0)) for day in days]),
        prices=np.array(list(map(_prices, ends, sessions, by_day["bars"]))),
        outside=np.array([(x.before, x.after) for x in ends]).clip(min=0),
        **by_day,
    )
    if not is_traded(events).any():
        raise _nothing_left(rows, options)
    return events


def _prices(ends: DayEnds, session: Session | None, bars: Bars | None) -> tuple[float, float]:
    """Return a day's opening and closing prices. The first is NaN if trading started late."""
    clock, first = ends.first
    is_prompt = session and (clock < session.open + _PROMPT or (bars and bars.volume[0] > 0))
    return first if is_prompt else np.nan, ends.last[1]


def _times_and_lots(
    days: list[DayRows], options: ReadOptions, tally: Tally
) -> tuple[list[Float[np.ndarray, " _events"]], list[Float[np.ndarray, " _events"]]]:
    """Return each day's jittered times and its lots, without the rows that `odd_lots` drops."""
    times, sizes = [], []
    for day, step in zip(days, resolutions(days, options.kind), strict=True):
        jittered = own = np.empty(0)
        if len(day.clocks) and (session := options.hours.on(day.day)):
            rng = day_generator(day, options.seed)
            lot = options.lot_of(day.name) if options.has_sizes else 1
            jittered = jittered_times(day, step, session, rng)
            own = lots.as_lots(day.sizes, lot, options.odd_lots, rng)
            if not own.all():
                tally.leave_out(lots.REASONS[options.odd_lots], day.sizes[own == 0])
        times.append(jittered[own > 0])
        sizes.append(own[own > 0])
    return times, sizes


def _with_empty_days(rows: SourceRows, options: ReadOptions) -> list[DayRows]:
    """Give each group every day from the first to the last that any group has."""
    first, last = (pick(day.day for day in rows.days) for pick in (min, max))
    dates = [day for day in range(first, last + 1) if options.hours.on(day)]
    names = [name for name in rows.names if options.wanted is None or name[-1] in options.wanted]
    if len({len(name) for name in names}) > 1:
        raise InputError(f"{rows.title}: their groups differ in depth. Name the same columns.")
    check_days(len(names) * len(dates), rows.title)
    empty = len(names) * len(dates) - len(rows.days)
    if empty > (most := max(limits.EMPTY_DAYS, limits.EMPTY_RATIO * len(rows.days))):
        raise InputError(
            f"{rows.title}: each of its {len(names):,} groups has every day from {date_of(first)} "
            f"to {date_of(last)}, and {empty:,} of those are empty, over the limit of "
            f"{most:,}. Correct or remove stray dates, or read fewer with groups=."
        )
    known = {(day.name, day.day): day for day in rows.days}
    nothing = (np.empty(0, int), np.empty(0))
    return [known.get((x, day)) or DayRows(x, day, (), *nothing) for x in names for day in dates]


def _check_wanted(rows: SourceRows, options: ReadOptions) -> list[str]:
    """Return a warning if some requested stocks are missing, or raise an error if all are."""
    present = {name[-1] for name in rows.names}
    if not (missing := sorted((options.wanted or set()) - present)):
        return []
    spelled = {name.casefold(): name for name in sorted(present)}
    near = difflib.get_close_matches(missing[0].casefold(), spelled, 5) or list(spelled)[:5]
    message = (
        f"{rows.title}: there is no row of {format_list(map(repr, missing))}. There are rows of "
        f"{format_list(repr(spelled[name]) for name in near)}, for example. Check "
        f"{options.member}s=."
    )
    if len(missing) == len(options.wanted or ()):
        raise InputError(message)
    return [message]


def _nothing_left(rows: SourceRows, options: ReadOptions) -> InputError:
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in (+rows.tally.rows).items())
    problem = f"{rows.title}: no {options.kind} are left ({counts or 'all are empty'})."
    if any(rows.tally.rows[reason] for reason in lots.REASONS.values()):
        return InputError(f"{problem} {lots.advice(rows.days, options)}")
    if rows.hints or not rows.dates:
        hint = "".join(rows.hints[:1]).removeprefix(f"{rows.title}: ") or "Check columns=."
        return InputError(f"{problem} {hint[0].upper()}{hint[1:]}")
    usual, zone = options.hours.usual(rows.dates[-1]), options.hours.zone
    return InputError(
        f"{problem} The session was {usual}{f' in {zone}' if zone else ''}. Check session= and "
        "timezone=, and give stamp_timezone= if the stamps are in another zone."
    )
