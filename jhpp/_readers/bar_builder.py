"""From each day's rows to its bars, naming the rows that do not fit the stock's usual bars."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jhpp._data.bars import Bars, summed
from jhpp._data.binning import check_bar_count, edges_of, width_text
from jhpp._data.session import Session, clock_text, date_of
from jhpp._readers import bar_grid
from jhpp._readers.bar_grid import Grid, Stamps
from jhpp._readers.bar_stamping import Stamping, infer_stamping, round_up
from jhpp._readers.grouping import DayRows, SourceRows, by_stock
from jhpp._readers.kind_checks import has_bar_columns
from jhpp._readers.lots import in_lots
from jhpp._readers.options import ReadOptions
from jhpp._readers.parsers.times import EITHER_PASS
from jhpp._readers.row_filter import OUTSIDE, Name
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

REPEAT = "repeat of another bar"

BarsByDay = dict[tuple[Name, int], Bars]
"""From a stock and a date, in days since 1970, to its bars."""

_MIN_ROWS = 13
"""A stock with fewer rows in the session cannot show its own grid."""

_WARNINGS = {
    "start": "The stamps of {} do not show whether they mark each bar's start or its end. They "
    'were read as the start. Pass stamped="start" to confirm that, or stamped="end".',
    "end": "The stamps of {} do not show whether they mark each bar's start or its end. They "
    'were read as the end. Pass stamped="end" to confirm that, or stamped="start".',
    "off grid": "These rows are off the grid of their stock's bars, and each was added to the bar "
    "that holds its stamp: {}. A live quote looks like this. If a stamp is wrong, correct it.",
    "summed": "The width of the bars changes. These days have narrower bars than most, which were "
    "summed to the usual width: {}.",
    "other width": "The width of the bars changes. These days keep bars of their own width: {}. "
    "Forecast in bins that are a multiple of every width, or leave those days out.",
    "wider rows": "The width of the bars may change: rows are evenly spaced, but further apart "
    "than the width, on {}. The bars between them were read as empty. If the rows are wider bars, "
    "leave those days out.",
    "guessed width": "No two rows are one bar apart in {}, so the width is a guess. Pass width= "
    "to confirm it. If the rows are trades, they are not for read_bars.",
}


class _Plan(NamedTuple):
    """How to read one stock's days.

    Attributes:
        usual: The grid of most days.
        grids: Each day's.
        remarks: Keys of `_WARNINGS`, each with a day's position or None, and a width or None.
    """

    stamping: Stamping
    usual: Grid
    grids: list[Grid]
    remarks: list[tuple[str, int | None, int | None]]


def sum_trades(source: SourceRows, options: ReadOptions, width: int) -> BarsByDay:
    """Trades are summed by their stamps as written. One at a close is in the bar before it."""
    days = [(day, session) for day in source.days if (session := options.hours.on(day.day))]
    check_bar_count(((session, width) for _, session in days), source.title)
    bins = {session: session.bins(width) for session in {session for _, session in days}}
    edges = {session: edges_of(session, own) for session, own in bins.items()}
    bars = {}
    for day, session in days:
        sizes = day.sizes
        if options.odd_lots == "drop":
            is_odd = in_lots(sizes, options.lot)[1] > 0
            sizes = np.where(is_odd, 0, sizes)
            source.left_out["odd lot"] += int(is_odd.sum())
        which = np.searchsorted(bins[session][:, 0], day.clocks, "right") - 1
        bars[day.name, day.day] = summed(edges[session], which, sizes, day.prices)
    return bars


def without_repeats(day: DayRows, source: SourceRows) -> DayRows:
    """Count a row once where downloads overlap, and refuse different rows for one bar.

    When the clocks go back, a stamp may rightly come twice.
    """
    if day.folds is None or np.diff(day.clocks).all():
        return day
    day = day.take(np.lexsort((day.sizes, day.folds, day.clocks)))
    folds = np.asarray(day.folds)
    is_again = np.append(False, (np.diff(day.clocks) == 0) & (np.diff(folds) == 0))
    is_copy = is_again & np.append(False, np.diff(day.sizes) == 0)
    may_repeat = folds == EITHER_PASS
    if not (is_copy & ~may_repeat).any():  # With no other overlap, equal rows are the two passes.
        is_copy &= np.append(False, is_again[:-1])
    clashes = is_again & ~is_copy
    stamps, counts = np.unique(day.clocks[clashes], return_counts=True)
    if len(bad := stamps[(counts > 1) | np.isin(stamps, day.clocks[clashes & ~may_repeat])]):
        raise InputError(
            f"{format_list(day.sources)}: {day.name[-1]} has different rows at "
            f"{clock_text(round_up(bad)[0])} on {date_of(day.day)}. Keep one row for each bar. If "
            'there are several stocks, pass columns={"symbol": "NAME"}.' + _if_trades(day, source)
        )
    source.left_out[REPEAT] += int(is_copy.sum())
    return day.take(~is_copy)


def place_rows(source: SourceRows, options: ReadOptions) -> BarsByDay:
    """The bars of each stock and day, from rows that are bars. Warnings go to `source.notes`."""
    stocks = {
        name: [(day, session) for day in days if (session := options.hours.on(day.day))]
        for name, days in by_stock(source.days).items()
    }
    plans = _plans(stocks, source, options)
    check_bar_count(
        (
            (session, grid.width)
            for name, days in stocks.items()
            for (_, session), grid in zip(days, plans[name].grids, strict=True)
        ),
        source.title,
    )
    bars, named = {}, defaultdict(list)
    for name, days in stocks.items():
        plan = plans[name]
        for key, at, width in plan.remarks:
            date = "" if at is None else f" {date_of(days[at][0].day)}"
            named[key].append(name[-1] + date + (f" ({width_text(width)})" if width else ""))
        summed_days = {at for key, at, _ in plan.remarks if key == "summed"}
        for at, ((day, session), grid) in enumerate(zip(days, plan.grids, strict=True)):
            own, off_grid = _place_day(day, session, grid, source)
            if own:
                bars[name, day.day] = own
            if at not in summed_days:
                named["off grid"] += [
                    f"{name[-1]} {date_of(day.day)} {clock_text(stamp)}" for stamp in off_grid
                ]
    source.notes += [_WARNINGS[key].format(format_list(x)) for key, x in named.items() if x]
    source.notes += _empty_first_bars(bars)
    return bars


def _plans(
    stocks: dict[Name, list[tuple[DayRows, Session]]], source: SourceRows, options: ReadOptions
) -> dict[Name, _Plan]:
    """Stocks with the same stamps share a plan, and thin ones borrow from the fullest."""
    rows = {
        name: sum(int(session.holds(day.clocks).sum()) for day, session in days)
        for name, days in stocks.items()
    }
    plans: dict[Name, _Plan] = {}
    known: dict[object, _Plan] = {}
    for name in sorted(stocks, key=lambda name: -rows[name]):
        days = [(day.clocks, session) for day, session in stocks[name]]
        tables = {table for day, _ in stocks[name] for table in day.sources}
        stated = {source.tables[table].stamped for table in tables}
        stamped = stated.pop() if len(stated) == 1 else None
        key = (stamped, *((stamps.tobytes(), session) for stamps, session in days))
        fullest = next(iter(plans.values()), None) if rows[name] < _MIN_ROWS else None
        if not (plan := known.get(key) or _plan(days, stamped, options.width, fullest)):
            raise _no_grid(stocks[name], source, options.width)
        plans[name] = known[key] = plan
    return plans


def _plan(
    days: list[tuple[Stamps, Session]],
    stamped: str | None,
    width: int | None,
    fullest: _Plan | None,
) -> _Plan | None:
    if stamped:
        stamping = Stamping(stamped == "end")
    else:
        stamping = fullest.stamping if fullest else infer_stamping(days)
    remarks: list[tuple[str, int | None, int | None]] = []
    if not stamping.is_certain:
        remarks.append(("end" if stamping.at_end else "start", None, None))
    if stamping.at_end:
        days = [(round_up(stamps), session) for stamps, session in days]
    grid = fullest and fullest.usual._replace(at_end=stamping.at_end)
    if not grid or any(bar_grid.locate(grid, s, stamps)[1].any() for stamps, s in days):
        own = bar_grid.infer_grid(days, stamping.at_end, width)
        # A thin stock's stray row must not make its bars narrower than the others'.
        grid = (
            own if own and (not grid or own.width >= grid.width or _is_a_step(own, days)) else grid
        )
        if not grid:
            return None
        if grid is own and not (width or _is_a_step(grid, days)):
            remarks.append(("guessed width", None, grid.width))
    grids = [bar_grid.wider_grid(*day, grid) or grid for day in days]
    if width:
        grids = [grid] * len(days)
    regular = [at for at, own in enumerate(grids) if own == grid]
    runs = bar_grid.wider_runs([days[at] for at in regular], grid.width)
    remarks += [("wider rows", regular[at], None) for at in runs]
    counts = Counter(grids)
    usual = max(counts, key=lambda own: (counts[own], own.width))
    for at, own in enumerate(grids):
        if own.width != usual.width:
            is_summed = usual.width % own.width == 0
            grids[at] = usual if is_summed else own
            remarks.append(("summed" if is_summed else "other width", at, own.width))
    return _Plan(stamping, usual, grids, remarks)


def _is_a_step(grid: Grid, days: list[tuple[Stamps, Session]]) -> bool:
    """Whether any two rows of a day are one bar apart."""
    return any((np.diff(stamps) == grid.width).any() for stamps, _ in days)


def _no_grid(
    days: list[tuple[DayRows, Session]], source: SourceRows, width: int | None
) -> InputError:
    name, sources = days[0][0].name[-1], format_list(days[0][0].sources)
    if not width and all(len(day.clocks) == 1 for day, _ in days):
        return InputError(
            f'{sources}: {name} has one bar a day. Give its length, as in width="1h".'
        )
    apart = f"{width_text(width)} apart" if width else "on a regular grid"
    fix = " For wider bars, leave width= out, and sum them with to_bars." * bool(width)
    return InputError(
        f"{sources}: the stamps of {name} are not {apart}, so the rows may not be bars of one "
        f"length in time.{fix}{_if_trades(days[0][0], source)}"
    )


def _if_trades(day: DayRows, source: SourceRows) -> str:
    """Advice for rows that might be trades. With columns such as open and high, they are not."""
    table = source.tables[day.sources[0]]
    if has_bar_columns(table.header):
        return ""
    return (
        " If the rows are trades, read them with read_trades and "
        f'columns={{"size": "{table.size_column}"}}.'
    )


def _place_day(
    day: DayRows, session: Session, grid: Grid, source: SourceRows
) -> tuple[Bars | None, Stamps]:
    """The day's bars, if it has a row in the session, and the stamps that are off the grid."""
    stamps = round_up(day.clocks) if grid.at_end else day.clocks
    bar, is_off = bar_grid.locate(grid, session, stamps)
    inside, intervals = bar >= 0, bar_grid.intervals(grid, session)
    source.left_out[OUTSIDE] += int((~inside).sum())
    middles = stamps + (-1 if grid.at_end else 1) * (grid.width // 2)
    middles = np.where(inside, intervals.clipped[bar].sum(1) // 2, middles)
    source.tables[day.sources[0]].activity.add_day(day.day, middles, day.sizes)
    if not inside.any():
        return None, stamps[is_off]
    prices = None if day.prices is None else day.prices[inside]
    return summed(intervals.edges, bar[inside], day.sizes[inside], prices), stamps[is_off]


def _empty_first_bars(bars: BarsByDay) -> Iterator[str]:
    """A first bar that no day fills suggests the wrong open, or the wrong end for the stamps."""
    days, used = Counter[Name](), set()
    for (name, _), day in bars.items():
        days[name] += 1
        if day.volume[0] or 2 * np.count_nonzero(day.volume) < len(day.volume):
            used.add(name)
    if names := [name[-1] for name, count in days.items() if count > 1 and name not in used]:
        yield (
            f"The first bar of {format_list(names)} is empty on every day. If the market opens "
            "later, or the stamps mark the other end, correct session= or stamped=."
        )
