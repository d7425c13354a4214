"""This module moves rows that belong to another date or stock than their own cells say."""

from collections import defaultdict

import numpy as np

from jhpp._data.session import DAY, HOUR, date_of
from jhpp._readers.rows.grouping import DayRows, SourceRows, merge_days
from jhpp._readers.rows.prints import Name
from jhpp._readers.schema.options import ReadOptions
from jhpp._utils.text import format_list

_DAWN = 6 * HOUR
"""Night sessions end by this time."""

_SATURDAY = 5


def move_friday_nights(source: SourceRows, options: ReadOptions) -> None:
    """Give Friday's night session to the next trading day, in a market that shuts at weekends."""
    if options.kind == "events" or options.hours.calendar or not source.days:
        return
    session = options.hours.usual(source.days[0].day)
    if not (session.open < 0 and session.close >= 12 * HOUR and session.length < DAY):
        return
    nights, daytimes = set(), set()
    for day in source.days:
        clocks = day.clocks[session.holds(day.clocks)]
        nights |= {day.day} if np.any(clocks <= _DAWN) else set()
        daytimes |= {day.day} if np.any(clocks > _DAWN) else set()
    if any(date_of(day).weekday() >= _SATURDAY for day in daytimes):
        return
    moves = {}
    for saturday in (day for day in nights if date_of(day).weekday() == _SATURDAY):
        later = (day for day in range(saturday + 2, saturday + 7) if day in daytimes | nights)
        if (target := next(later, saturday + 2)) in nights:
            target = saturday + 2
        if target not in nights:
            moves[saturday] = target
    source.days = merge_days([day._replace(day=moves.get(day.day, day.day)) for day in source.days])
    tally = source.tally
    tally.prints = [x._replace(day=moves.get(x.day, x.day)) for x in tally.prints]
    for name, saturday in [key for key in tally.ends if key[1] in moves]:
        tally.ends[name, moves[saturday]].add(tally.ends.pop((name, saturday)))


def resolve_daily_ids(source: SourceRows, options: ReadOptions) -> None:
    """Merge, or warn of, stocks that are named by an id that the vendor may change each day."""
    tables = {name: table for name, table in source.tables.items() if table.daily_id}
    days: list[DayRows] = [day for day in source.days if day.sources[0] in tables]
    ids: dict[int, set[Name]] = defaultdict(set)
    for day in days:
        ids[day.day].add(day.name)
    if len({frozenset(own) for own in ids.values()}) < 2 and (
        len(ids) < 2 or len(days) == len(ids)
    ):
        return
    column = next(iter(tables.values())).daily_id
    problem = f"{format_list(tables)}: there are no symbols, and {column!r} holds only for a day"
    names = {table.default_name for table in tables.values()}
    if len(days) == len(ids) and len(names) == 1 and options.wanted is None:
        name = names.pop()
        source.days = merge_days(
            [day._replace(name=name) if day.sources[0] in tables else day for day in source.days]
        )
        renamed = {day.name for day in days}
        prints = source.tally.prints
        source.tally.prints = [x._replace(name=name) if x.name in renamed else x for x in prints]
        for day in days:
            source.tally.ends[name, day.day] = source.tally.ends[day.name, day.day]
        outcome = f"Each date has one number, so all were read as one stock, {name[-1]}"
    else:
        outcome = "Each number was read as a stock, so stocks may be split or mixed"
    source.notes.append(
        f"{problem}. {outcome}. Export the data with its symbols (Databento's map_symbols), or to "
        f'go by the numbers, pass columns={{"symbol": "{column}"}}.'
    )
