"""This module chooses the grid of each stock's bars on each day, and notes what to warn of."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jhpp._data import bar_grid
from jhpp._data.bar_grid import Grid, Stamps
from jhpp._data.binning import width_text
from jhpp._data.session import Session
from jhpp._readers.bars.repeats import advice_for_trades
from jhpp._readers.bars.stamping import Stamping, infer_stamping, round_up
from jhpp._readers.rows.grouping import DayRows, SourceRows
from jhpp._readers.rows.prints import Name
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

Stocks = dict[Name, list[tuple[DayRows, Session]]]
"""This maps each stock to its days, each paired with its session."""

_Days = list[tuple[Stamps, Session]]

_MIN_ROWS = 13
"""A stock with fewer rows than this in the session is too thin to reveal its own grid."""


class Remark(NamedTuple):
    """A remark holds a key of `builder._WARNINGS`, and the day index and width concerned."""

    key: str
    day: int | None = None
    width: int | None = None


class BarPlan(NamedTuple):
    """A plan says how to read one stock's days as bars.

    Attributes:
        usual: The grid of most days.
        grids: Each day's grid.
    """

    stamping: Stamping
    usual: Grid
    grids: list[Grid]
    remarks: list[Remark]


def make_plans(stocks: Stocks, source: SourceRows, width: int | None) -> dict[Name, BarPlan]:
    """Return each stock's plan. A thin stock borrows the grid of the one with the most rows."""
    rows = {
        name: sum(int(session.holds(day.clocks).sum()) for day, session in days)
        for name, days in stocks.items()
    }
    plans: dict[Name, BarPlan] = {}
    known: dict[object, BarPlan] = {}
    for name in sorted(stocks, key=lambda name: -rows[name]):
        days = [(day.clocks, session) for day, session in stocks[name]]
        tables = {table for day, _ in stocks[name] for table in day.sources}
        stated = {source.tables[table].stamped for table in tables}
        stamped = stated.pop() if len(stated) == 1 else None
        key = (stamped, *((stamps.tobytes(), session) for stamps, session in days))
        fullest = next(iter(plans.values()), None) if rows[name] < _MIN_ROWS else None
        if not (plan := known.get(key) or _plan(days, stamped, width, fullest)):
            raise _no_grid([day for day, _ in stocks[name]], source, width)
        plans[name] = known[key] = plan
    return plans


def _plan(
    days: _Days, stamped: str | None, width: int | None, fullest: BarPlan | None
) -> BarPlan | None:
    if stamped:
        stamping = Stamping(stamped == "end")
    else:
        stamping = fullest.stamping if fullest else infer_stamping(days)
    if stamping.at_end:
        days = [(round_up(stamps), session) for stamps, session in days]
    borrowed = fullest.usual._replace(at_end=stamping.at_end) if fullest else None
    if not (grid := _narrowest_grid(days, stamping.at_end, width, borrowed)):
        return None
    remarks = []
    if not stamping.is_certain:
        remarks.append(Remark("end" if stamping.at_end else "start"))
    elif stamping.at_end and not stamped and any(x[0] == session.open for x, session in days):
        remarks.append(Remark("open"))
    if grid is not borrowed and not (width or _is_a_step(grid, days)):
        remarks.append(Remark("guessed width", width=grid.width))
    grids = [grid if width else bar_grid.wider_grid(*day, grid) or grid for day in days]
    regular = [at for at, own in enumerate(grids) if own == grid]
    runs = bar_grid.wider_runs([days[at] for at in regular], grid.width)
    remarks += [Remark("wider rows", regular[at]) for at in runs]
    counts = Counter(grids)
    usual = max(counts, key=lambda own: (counts[own], own.width))
    for at, own in enumerate(grids):
        if own.width != usual.width:
            is_summed = usual.width % own.width == 0
            grids[at] = usual if is_summed else own
            remarks.append(Remark("summed" if is_summed else "other width", at, own.width))
    return BarPlan(stamping, usual, grids, remarks)


def _narrowest_grid(
    days: _Days, at_end: bool, width: int | None, borrowed: Grid | None
) -> Grid | None:
    """Return a grid that fits nearly all of a stock's rows, trying the borrowed grid first."""
    if borrowed and not any(bar_grid.locate(borrowed, s, stamps)[1].any() for stamps, s in days):
        return borrowed
    own = bar_grid.infer_grid(days, at_end, width)
    # A thin stock's stray row must not make its bars narrower than the others'.
    is_stray = own and borrowed and own.width < borrowed.width and not _is_a_step(own, days)
    return borrowed if is_stray or not own else own


def _is_a_step(grid: Grid, days: _Days) -> bool:
    """Return whether any day has two rows that are exactly one bar apart."""
    return any((np.diff(stamps) == grid.width).any() for stamps, _ in days)


def _no_grid(days: list[DayRows], source: SourceRows, width: int | None) -> InputError:
    name, sources = days[0].name[-1], format_list(days[0].sources)
    if not width and all(len(day.clocks) == 1 for day in days):
        return InputError(
            f'{sources}: {name} has one bar a day. Give its length, as in width="1h".'
        )
    apart = f"{width_text(width)} apart" if width else "on a regular grid"
    fix = " For wider bars, leave width= out, and sum them with to_bars." * bool(width)
    return InputError(
        f"{sources}: the stamps of {name} are not {apart}, so the rows may not be bars of one "
        f"length in time.{fix}{advice_for_trades(days[0], source)}"
    )
