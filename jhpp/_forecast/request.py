"""From the arguments of `Fit.forecast` to a `Forecast`."""

import datetime
import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jhpp._data import arrays
from jhpp._data.binning import parse_width
from jhpp._data.events import observations, session_of
from jhpp._data.session import Session
from jhpp._data.tags import is_break, tag_name
from jhpp._data.tree import is_own_path, names_in
from jhpp._forecast.base import posterior_shares
from jhpp._forecast.day import ForecastDay, outlook_of
from jhpp._forecast.forecast import Forecast, ForecastParts
from jhpp._forecast.forecaster import Forecaster, learn
from jhpp._forecast.history import history_of
from jhpp._forecast.kinds import BUILT_IN, TradingDays
from jhpp._forecast.layouts import Layout
from jhpp._forecast.notes import Note, notes_of
from jhpp._forecast.predictive import WithAuctions
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import format_list
from jhpp._utils.validation import flag

_MAX_CELLS = 40_000_000


class ForecasterCache:
    """A fit's forecasters, one for each width of bin, and each made when it is first wanted."""

    def __init__(self, posterior: Posterior) -> None:
        if not posterior.tree.parents:
            raise InputError("A fit with hierarchical=False has no next day. Fit again with it on.")
        if posterior.part is not None:
            raise InputError(
                "A forecast needs every day's volume, and this fit is spread over several "
                "processes. Fit events.to_bars('15min') in one process, and forecast from that."
            )
        if not posterior.counts.any():
            raise InputError("The fitted days are all empty, so there is no volume to forecast.")
        self._posterior, self._events = posterior, posterior.events
        self._learnt: dict[int, tuple[Forecaster, list[Note]]] = {}

    def forecast(
        self, bins: Any, group: Any, so_far: Any, session: Any, date: Any, tags: Any, auctions: Any
    ) -> Forecast:
        """Check the arguments of `Fit.forecast`, and make the forecast."""
        events, added = self._events, _as_names(tags)
        date, hours = self._day(date, session)
        width = parse_width(bins, "bins", hours)
        column, path = self._column(group)
        has_opening, has_closing = self._auctions(flag("auctions", auctions))
        layout = Layout.of(hours, session_of(events), width)
        clocks = np.array(
            [
                *[[hours.open] * 2] * has_opening,
                *hours.bins(width),
                *[[hours.close] * 2] * has_closing,
            ]
        )
        finished = self._finished(so_far, column, len(clocks))
        forecaster, notes = self.learnt(width)
        volume = np.full((len(forecaster.stocks.nodes), layout.bins), np.nan)
        for other, done in finished.items():
            continuous = done[has_opening:][: layout.bins]
            volume[other, : len(continuous)] = continuous
        outlook = outlook_of(forecaster, self._calendar, layout, date, events.tags, added)
        day, own = ForecastDay(forecaster, outlook, volume), finished.get(column, np.empty(0))
        rest = day.after(len(own[has_opening:]), column)
        predictive = WithAuctions(
            day.auction(0, column, rest) if has_opening and not len(own) else None,
            rest,
            day.auction(1, column, rest) if has_closing else None,
        )
        notes = [note for note in notes if note.stock == column]
        notes += [Note(column, text, True) for text in _unseen(forecaster, added)]
        for note in (note for note in notes if note.is_surprising):
            warnings.warn(note.text, DataWarning, stacklevel=3)
        observed = observations(events)
        lot = math.ceil(observed.shares_in_a_lot)
        parts = ForecastParts(predictive, hours, clocks, own, lot, observed.unit)
        return Forecast(parts, path, date, outlook.kinds[column], tuple(x.text for x in notes))

    def learnt(self, width: int) -> tuple[Forecaster, list[Note]]:
        """The forecaster for bins `width` nanoseconds wide, and the notes on its stocks."""
        if width not in self._learnt:
            events = self._events
            if len(events) * (session_of(events).length // width) > _MAX_CELLS:
                raise InputError(
                    f"The fitted days have over {_MAX_CELLS:,} such bins in all, which is the "
                    "limit. Give wider bins."
                )
            history = history_of(events, self._posterior.tree, width)
            shares = posterior_shares(self._posterior, history)
            forecaster = learn(history, shares, self._calendar, events.tags)
            self._learnt[width] = forecaster, notes_of(events, history, forecaster.breaks)
        return self._learnt[width]

    @cached_property
    def _calendar(self) -> TradingDays:
        return TradingDays(self._events)

    @cached_property
    def _next_date(self) -> datetime.date | None:
        last = max(filter(None, self._events.dates), default=None)
        return last and self._calendar.after(last)

    def _day(self, date: Any, session: Any) -> tuple[datetime.date | None, Session]:
        """The date and the hours, where either may be left to the other or to the calendar."""
        date = self._next_date if date is None else _as_date(date)
        if session is not None:
            return date, Session.parse(session)
        hours = self._calendar.session(date) if date else session_of(self._events)
        if hours is None:
            raise InputError(
                f"{self._events.calendar} has no session on {date}. Give another date, or session=."
            )
        return date, hours

    def _auctions(self, wanted: bool) -> tuple[bool, bool]:
        """Whether the forecast has an opening auction, and a closing one."""
        if not wanted:
            return False, False
        opening, closing = (bool(side.any()) for side in self._events.auctions.T)
        if not closing:
            raise InputError(
                "The fitted days have no closing auction. Read trades with their sale conditions, "
                'or read the files with close_window="5min", and fit again.'
            )
        return opening, closing

    def _column(self, group: Any) -> tuple[int, tuple[str, ...]]:
        """The fitted stocks come first, and then a new stock under the root and each sector."""
        tree, untraded = self._posterior.tree, self._events.untraded
        node, stocks = tree.node(group, untraded), tree.widths[-2]
        path, first = tree.paths[node], tree.first_day - stocks
        names, is_own = names_in(group), is_own_path(group, path)
        if node >= first and is_own:
            return node - first, path
        listed = (other for other in untraded if other[-len(names) :] == names)
        return stocks + node, path if is_own else next(listed, names)

    def _finished(self, so_far: Any, column: int, bins: int) -> dict[int, Float[np.ndarray, " _n"]]:
        if so_far is None:
            return {}
        if not (isinstance(so_far, Mapping) or hasattr(so_far, "columns")):
            found = {column: _as_volumes(so_far, bins)}
        else:
            found = {self._column(name)[0]: _as_volumes(so_far[name], bins) for name in so_far}
            if column not in found:
                raise InputError("so_far names stocks, but not the one in group. Add that one.")
        if len(found[column]) == bins:
            raise InputError(f"so_far holds all {bins} bins, so none is left. Give fewer.")
        return found


def _unseen(forecaster: Forecaster, added: list[str]) -> list[str]:
    """A sentence for each added tag that no past day had, since it may be misspelt."""
    known = forecaster.profile.kinds[:-1]
    return [
        f"No fitted day has the tag {name!r}, so it changes nothing. The kinds of day are "
        f"{format_list([*known[len(BUILT_IN) :], *BUILT_IN])}."
        for name in added
        if name not in known and not is_break(name)
    ]


def _as_names(tags: Any) -> list[str]:
    listed = [] if tags is None else tags if isinstance(tags, list | tuple | set) else [tags]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(
            f"tags must be a name or a list of names, such as ['fomc'], not {type(tags).__name__}. "
            "A file or a frame of dates goes to the reader's tags."
        )
    return sorted(set(map(tag_name, listed)))


def _as_date(date: Any) -> datetime.date | None:
    try:
        return arrays.as_date(date, 0)
    except InputError:
        raise InputError(f"date must be a date, such as '2024-12-24', not {date!r}.") from None


def _as_volumes(so_far: Any, bins: int) -> Float[np.ndarray, " finished"]:
    fix = "Give the shares traded in each finished bin, from the open on, with 0 for an empty one."
    try:
        volumes = np.array(so_far, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"so_far must hold numbers. {fix}") from None
    if volumes.ndim != 1 or not (np.isfinite(volumes) & (volumes >= 0)).all():
        raise InputError(f"so_far must be a list of finite numbers, 0 or more. {fix}")
    if len(volumes) > bins:
        raise InputError(f"so_far holds {len(volumes):,} bins, and the day has {bins:,}. {fix}")
    return volumes
