"""From each day's rows to its bars: how wide they are, and which end their stamps mark."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jhpp._data.bars import Bars, summed
from jhpp._data.binning import edges_of, width_text
from jhpp._data.session import DAY, MINUTE, SECOND, Session, clock_text, date_of
from jhpp._readers.grouping import Day, Gathered
from jhpp._readers.options import Request
from jhpp._readers.row_filter import OUTSIDE, Name
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

REPEAT = "repeat of another bar"

_MAX_BARS = 50_000_000
_ENOUGH_ROWS = 13


class _Grid(NamedTuple):
    width: int
    phase: int  # of the stamps, on the clock; the open's if they count afresh after each break
    at_end: bool

    def bins(self, session: Session) -> Int[np.ndarray, "bars 2"]:
        if (self.phase - session.open) % self.width == 0:
            return session.bins(self.width)
        cuts = [
            [a, *range(a + ((self.phase - a) % self.width or self.width), b, self.width), b]
            for a, b in session.spans
        ]
        return np.array([pair for span in cuts for pair in pairwise(span)])


def of_trades(day: Day, session: Session, width: int, lot: int, drop_odd_lots: bool) -> Bars:
    """Trades are summed by their stamps as written. One at a close is in the bar before it."""
    bins = session.bins(width)
    which = np.searchsorted(bins[:, 0], day.clocks, "right") - 1
    sizes = day.sizes * (day.sizes % lot == 0) if drop_odd_lots else day.sizes
    return summed(edges_of(session, bins), which, sizes, day.prices)


def of_rows(found: Gathered, request: Request) -> tuple[dict[tuple[Name, int], Bars], list[str]]:
    """The bars of each stock and day, and the warnings to give."""
    days_of: dict[Name, list[tuple[Day, Session]]] = defaultdict(list)
    for day in found.days:
        if session := request.hours.on(day.day):
            days_of[day.name].append((_without_repeats(day, session, found.left_out), session))
    grids, doubts = {}, defaultdict(list)
    rows = {name: sum(len(day.clocks) for day, _ in days) for name, days in days_of.items()}
    fullest = days_of[max(rows, key=rows.__getitem__)] if rows else []
    for name, days in days_of.items():
        # A few rows cannot show their grid, and take that of the stock with the most.
        grids[name], doubt = _grid(days + fullest * (rows[name] < _ENOUGH_ROWS), request)
        doubts[doubt].append(name[-1])
    if sum(s.length // grids[x].width for x in grids for _, s in days_of[x]) > _MAX_BARS:
        raise InputError(
            f"{found.title}: with the empty ones, there are over {_MAX_BARS:,} bars, which is the "
            "limit. Check width=, or read fewer stocks with symbols=."
        )
    bars, notes = {}, [doubt.format(format_list(names)) for doubt, names in doubts.items() if doubt]
    for name, days in days_of.items():
        for day, session in days:
            if own := _placed(day, session, grids[name], found.left_out):
                bars[name, day.day] = own
    return bars, [*notes, *_unused_ends(bars)]


def _without_repeats(day: Day, session: Session, left_out: Counter[str]) -> Day:
    """Downloads overlap. Only a market that never closes has an hour twice, as clocks go back."""
    same_clock = np.diff(day.clocks) == 0
    is_new = np.append(True, ~same_clock | (np.diff(day.sizes) != 0))
    clashes = day.clocks[1:][same_clock & is_new[1:]]
    is_clock_change = session.length > DAY // 2 and len(clashes) and np.ptp(clashes) < 60 * MINUTE
    if len(clashes) and not (is_clock_change and len(clashes) == len(set(clashes))):
        raise InputError(
            f"{format_list(day.sources)}: {day.name[-1]} has "
            f"different rows at {clock_text(clashes[0])} "
            f"on {date_of(day.day)}. Keep one row for each bar, and name the column of symbols if "
            "there are several stocks. If the rows are trades, read them with read_trades."
        )
    left_out[REPEAT] += int((~is_new).sum())
    prices = None if day.prices is None else day.prices[is_new]
    return day._replace(clocks=day.clocks[is_new], sizes=day.sizes[is_new], prices=prices)


def _grid(days: list[tuple[Day, Session]], request: Request) -> tuple[_Grid, str]:
    """One stock's grid, and a doubt about it, with a place for the stock's name."""
    clocks = np.unique(np.concatenate([day.clocks for day, _ in days]))
    at_end, doubt = request.stamped == "end", ""
    if request.stamped is None:
        at_end, doubt = _find_stamping(days, clocks)
    # A bar may be stamped with its last instant, such as 09:44:59.999.
    moments = np.unique(_up_to_a_whole(clocks) if at_end else clocks)
    edges = {edge for _, session in days for edge in session.edges}
    inner = moments[~np.isin(moments, list(edges))]
    opens = {session.open for _, session in days}
    steps, counts = np.unique(np.diff(np.union1d(moments, list(opens))), return_counts=True)
    widths = [request.width] if request.width else steps[np.argsort(-counts, kind="stable")][:1]
    finest = np.gcd.reduce(steps) if len(steps) else 0
    for width in [*map(int, widths), *[int(finest)] * (not request.width)]:
        for phase in [min(opens), *inner[:1].tolist()]:
            if not width or width % SECOND or phase % SECOND:
                continue
            grid = _Grid(width, phase, at_end)
            known = [grid.bins(session).ravel() for session in {session for _, session in days}]
            if np.isin(inner, np.concatenate(known)).all():
                return grid, doubt
    name, sources = days[0][0].name[-1], format_list(days[0][0].sources)
    if not len(steps):
        raise InputError(f'{sources}: {name} has one bar a day. Give its length, as in width="1h".')
    apart = f"{width_text(request.width)} apart" if request.width else "on a regular grid"
    raise InputError(
        f"{sources}: the stamps of {name} are not {apart}, so the rows may not be bars. "
        "If they are trades, read them with read_trades. If not, check width=."
    )


def _up_to_a_whole(clocks: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    unit = MINUTE if (clocks % MINUTE >= MINUTE - SECOND - 1).all() else SECOND
    return -(-clocks // unit) * unit


def _find_stamping(
    days: list[tuple[Day, Session]], clocks: Int[np.ndarray, " n"]
) -> tuple[bool, str]:
    """A bar stamped at its start may have the open's stamp, and never the close's."""
    if (clocks % MINUTE >= MINUTE - SECOND).all() or (clocks % SECOND == SECOND - 1).all():
        return True, ""
    opens = sum(int(np.isin(day.clocks, session.edges[::2]).sum()) for day, session in days)
    closes = sum(int(np.isin(day.clocks, session.edges[1::2]).sum()) for day, session in days)
    first, session = days[0]
    if session.length == DAY:
        if first.clocks[0] == session.open:
            return False, ""
    elif 10 * min(opens, closes) < max(opens, closes):  # A half day may run past its close.
        return closes > opens, ""
    at_end = closes > 2 * opens
    read, other = ("end", "start") if at_end else ("start", "end")
    return at_end, (
        "The stamps of {} do not show whether they mark each bar's start or its end. They were "
        f'read as the {read}. Pass stamped="{read}" to confirm that, or stamped="{other}".'
    )


def _placed(day: Day, session: Session, grid: _Grid, left_out: Counter[str]) -> Bars | None:
    bins = grid.bins(session)
    stamps = bins[:, int(grid.at_end)]
    clocks = _up_to_a_whole(day.clocks) if grid.at_end else day.clocks
    which = np.searchsorted(stamps, clocks).clip(max=len(stamps) - 1)
    inside = stamps[which] == clocks
    left_out[OUTSIDE] += int((~inside).sum())
    if not inside.any():
        return None
    prices = None if day.prices is None else day.prices[inside]
    return summed(edges_of(session, bins), which[inside], day.sizes[inside], prices)


def _unused_ends(bars: dict[tuple[Name, int], Bars]) -> Iterator[str]:
    """A first bar that no day fills may have begun before the open, and been left out."""
    days, used = Counter[Name](), set()
    for (name, _), day in bars.items():
        days[name] += 1
        used |= {name} if day.volume[0] or np.mean(day.volume > 0) < 0.5 else set()
    if names := [name[-1] for name, count in days.items() if count > 1 and name not in used]:
        yield (
            f"The first bar of {format_list(names)} is empty on every "
            "day. If it starts before the open, "
            "or the stamps mark the other end, correct session= or stamped=."
        )
