"""This module builds each day's bars, and warns of rows that do not fit the stock's grid."""

from collections import defaultdict

import numpy as np

from jhpp._data import bar_grid
from jhpp._data.bar_grid import Grid, Stamps
from jhpp._data.bars import Bars, summed
from jhpp._data.binning import check_bar_count, edges_of, width_text
from jhpp._data.session import MINUTE, Session, clock_text, date_of
from jhpp._readers.bars.plans import Stocks, make_plans
from jhpp._readers.bars.stamping import are_ragged, round_up, to_the_minute
from jhpp._readers.rows.grouping import DayRows, SourceRows, by_stock
from jhpp._readers.rows.lots import REASONS, in_lots
from jhpp._readers.rows.prints import AFTER_THE_CLOSE, USUAL_WINDOW, Name, Prints
from jhpp._readers.rows.row_filter import OUTSIDE
from jhpp._readers.schema.options import ReadOptions
from jhpp._utils.text import format_list

BarsByDay = dict[tuple[Name, int], Bars]
"""This maps a stock and a date, in days since 1970, to that day's bars."""

_WARNINGS = {
    "start": "The stamps of {} do not show whether they mark each bar's start or its end. They "
    'were read as the start. Pass stamped="start" to confirm that, or stamped="end".',
    "end": "The stamps of {} do not show whether they mark each bar's start or its end. They "
    'were read as the end. Pass stamped="end" to confirm that, or stamped="start".',
    "open": "The stamps of {} mark each bar's end, and there is also a row at the open. It holds "
    'the opening auction, and was left out. Pass stamped="end" to confirm that.',
    "ragged": "The stamps of {} are up to three seconds off the minute, and were moved to it.",
    "off grid": "These rows are off the grid of their stock's bars, and each was added to the bar "
    "that holds its stamp: {}. A live quote looks like this. If a stamp is wrong, correct it.",
    "summed": "The width of the bars changes. These days have narrower bars than most, which were "
    "summed to the usual width: {}.",
    "other width": "The width of the bars changes. These days keep bars of their own width: {}. "
    "Forecast in bins that are a multiple of every width, or leave those days out.",
    "wider rows": "The width of the bars may change: rows are evenly spaced, but further apart "
    "than the width, on {}. The bars between them were read as empty. If the rows are wider bars, "
    "leave those days out.",
    "auctions inside": "The first and the last bar of {} hold the auctions, and those after the "
    "close hold only later trades. So close_window= was not used.",
    "guessed width": "No two rows are one bar apart in {}, so the width is a guess. Pass width= "
    "to confirm it. If the rows are trades, they are not for read_bars.",
}


def sum_trades(source: SourceRows, options: ReadOptions, width: int) -> BarsByDay:
    """Sum trades into bars by their unjittered stamps. A trade at a close joins the bar before."""
    days = [(day, session) for day in source.days if (session := options.hours.on(day.day))]
    check_bar_count(((session, width) for _, session in days), source.title)
    bins = {session: session.bins(width) for session in {session for _, session in days}}
    edges = {session: edges_of(session, own) for session, own in bins.items()}
    bars = {}
    for day, session in days:
        sizes = day.sizes
        if options.odd_lots == "drop":
            is_odd = in_lots(sizes, options.lot_of(day.name))[1] > 0
            source.tally.leave_out(REASONS["drop"], sizes[is_odd])
            sizes = np.where(is_odd, 0, sizes)
        which = np.searchsorted(bins[session][:, 0], day.clocks, "right") - 1
        bars[day.name, day.day] = summed(edges[session], which, sizes, day.prices)
    return bars


def place_rows(source: SourceRows, options: ReadOptions) -> BarsByDay:
    """Return each stock-day's bars, from rows that are bars. Add warnings to `source.notes`."""
    named: dict[str, list[str]] = defaultdict(list)
    stocks = _stocks(source, options, named)
    plans = make_plans(stocks, source, options.width)
    check_bar_count(
        (
            (session, grid.width)
            for name, days in stocks.items()
            for (_, session), grid in zip(days, plans[name].grids, strict=True)
        ),
        source.title,
    )
    bars = {}
    for name, days in stocks.items():
        plan = plans[name]
        for key, at, width in plan.remarks:
            date = "" if at is None else f" {date_of(days[at][0].day)}"
            named[key].append(name[-1] + date + (f" ({width_text(width)})" if width else ""))
        summed_days = {at for key, at, _ in plan.remarks if key == "summed"}
        for at, ((day, session), grid) in enumerate(zip(days, plan.grids, strict=True)):
            own, off_grid = _place_day(day, session, grid, source, options.close_window)
            if own:
                bars[name, day.day] = own
            if at not in summed_days:
                named["off grid"] += [
                    f"{name[-1]} {date_of(day.day)} {clock_text(stamp)}" for stamp in off_grid
                ]
    if plans:
        at_end = 2 * sum(plan.stamping.at_end for plan in plans.values()) > len(plans)
        source.inferred["stamped"] = "end" if at_end else "start"
    if options.close_window and any(x.holds_auctions for x in source.tables.values()):
        named["auctions inside"].append(source.title)
    source.notes += [_WARNINGS[key].format(format_list(x)) for key, x in named.items() if x]
    return bars


def _stocks(source: SourceRows, options: ReadOptions, named: dict[str, list[str]]) -> Stocks:
    stocks = {}
    for name, days in by_stock(source.days).items():
        if not (options.width or 0) % MINUTE and are_ragged([day.clocks for day in days]):
            days = [day._replace(clocks=to_the_minute(day.clocks)) for day in days]
            named["ragged"].append(name[-1])
        if open_days := [(day, hours) for day in days if (hours := options.hours.on(day.day))]:
            stocks[name] = open_days
    return stocks


def _place_day(
    day: DayRows, session: Session, grid: Grid, source: SourceRows, close_window: int | None
) -> tuple[Bars | None, Stamps]:
    """Return the day's bars, or None if no row is in the session, and any off-grid stamps."""
    stamps = round_up(day.clocks) if grid.at_end else day.clocks
    bar, is_off = bar_grid.locate(grid, session, stamps)
    inside, intervals = bar >= 0, bar_grid.intervals(grid, session)
    table = source.tables[day.sources[0]]
    if not inside.all():
        late = stamps - grid.at_end * grid.width - session.close
        source.tally.leave_out(OUTSIDE, day.sizes[~inside])
        ends = source.tally.ends[day.name, day.day]
        ends.before = float(day.sizes[~inside & (stamps <= session.open)].sum())
        ends.after = float(day.sizes[~inside & (late >= 0)].sum())
        near = ~inside & (late >= 0) & (late < (close_window or max(USUAL_WINDOW, 4 * grid.width)))
        if near.any() and not table.holds_auctions:
            marks = np.full(near.sum(), AFTER_THE_CLOSE)
            clocks = session.close + late[near]
            source.tally.prints.append(Prints(*day[:2], clocks, day.sizes[near], marks))
    middles = stamps + (-1 if grid.at_end else 1) * (grid.width // 2)
    middles = np.where(inside, intervals.clipped[bar].sum(1) // 2, middles)
    table.activity.add_day(day.day, middles, day.sizes)
    table.activity.doubt = 0 if table.stamped else grid.width * (1 if grid.at_end else -1)
    if not inside.any():
        return None, stamps[is_off]
    prices = None if day.prices is None else day.prices[inside]
    return summed(intervals.edges, bar[inside], day.sizes[inside], prices), stamps[is_off]
