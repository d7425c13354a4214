"""All the forecasts from one `Events` share a calendar and what is learned at each bin width."""

import datetime
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jhpp._data.cell_grid import own_bar_width
from jhpp._data.events import Events, is_traded, session_of
from jhpp._data.session import Session
from jhpp._data.tree import Tree, is_own_path, names_in
from jhpp._forecast.learning import saving
from jhpp._forecast.learning.learnt import learn
from jhpp._forecast.past.day_bins import DayBins
from jhpp._forecast.past.history import history_of
from jhpp._forecast.past.notes import notes_of
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._forecast.prediction.day import ForecastDay, outlook_of
from jhpp._utils.errors import InputError

_MAX_CELLS = 40_000_000


class ForecasterCache:
    """This holds what is learned at each bin width, and computes or loads it on first use.

    A *column* is an index into the forecaster's arrays. The stocks with a history come first, and
    then one new stock for the root and for each sector. `saved` holds the groups of a saved file.
    `converged` is the verdict of the fit that the events came from, if there was one.
    """

    def __init__(
        self, events: Events, saved: Mapping[str, xr.Dataset] | None = None, converged: bool = True
    ) -> None:
        self.events, self._saved, self.converged = events, dict(saved or {}), converged
        self._learnt: dict[int, saving.WithNotes] = {}
        self._before: tuple[Any, ForecastDay] | None = None
        self._live: tuple[Any, ForecastDay] | None = None

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.events.groups)

    @cached_property
    def calendar(self) -> TradingDays:
        return TradingDays(self.events)

    @cached_property
    def last_dates(self) -> dict[tuple[str, ...], datetime.date]:
        """Return each stock's last date. Days without dates are left out."""
        found: dict[tuple[str, ...], datetime.date] = {}
        for group, date in zip(self.events.groups, self.events.dates, strict=True):
            if date and date >= found.get(group, date):
                found[group] = date
        return found

    @cached_property
    def last_date(self) -> datetime.date | None:
        return max(self.last_dates.values(), default=None)

    @cached_property
    def bar_width(self) -> int | None:
        """Return the width of the last day's bars in nanoseconds, or None if there are no bars."""
        return own_bar_width(self.events)

    @property
    def widths(self) -> list[int]:
        """Return the bin widths, in nanoseconds, that were learned here or were saved."""
        return sorted({*self._learnt, *map(int, self._saved)})

    def learnt(self, width: int) -> saving.WithNotes:
        """Return what is learned for bins `width` nanoseconds wide, and the notes on the stocks."""
        if width not in self._learnt:
            group = self._saved.get(str(width))
            found = None if group is None else saving.from_group(group)
            self._learnt[width] = found or self._learn(width)
        return self._learnt[width]

    def groups(self) -> dict[str, xr.Dataset]:
        """Return everything that has been learned, in the form of the constructor's `saved`."""
        return self._saved | {str(x): saving.as_group(y) for x, y in self._learnt.items()}

    def column(self, group: Any) -> tuple[int, tuple[str, ...]]:
        """Return the column and the full name of the group that a user names."""
        tree, untraded = self.tree, self.events.untraded
        node, stocks = tree.node(group, untraded), tree.widths[-2]
        path, first = tree.paths[node], tree.first_day - stocks
        names, is_own = names_in(group), is_own_path(group, path)
        if node >= first and is_own:
            return node - first, path
        listed = (other for other in untraded if other[-len(names) :] == names)
        return stocks + node, path if is_own else next(listed, names)

    def before_the_open(
        self, width: int, hours: Session, date: datetime.date | None, tags: list[str]
    ) -> ForecastDay:
        """Return the forecast of all the stocks before the open.

        The latest result is cached, since a loop over the stocks asks for it repeatedly.
        """
        key, kept = (width, hours, date, tags), self._before
        if kept is None or kept[0] != key:
            learnt, layout = (
                self.learnt(width)[0],
                DayBins.of(hours, session_of(self.events), width),
            )
            outlook = outlook_of(learnt, self.calendar, layout, date, self.events.tags, tags)
            self._before = kept = key, ForecastDay(learnt, outlook)
        return kept[1]

    def live(
        self,
        before: ForecastDay,
        volume: Float[np.ndarray, "columns bins"],
        gap: Float[np.ndarray, " columns"],
    ) -> ForecastDay:
        """Return `before` updated with these volumes and opening gaps, and cache the result."""
        if np.isnan(volume).all() and np.isnan(gap).all():
            return before
        key, kept = (before, volume.tobytes(), gap.tobytes()), self._live
        if kept is None or kept[0] != key:
            self._live = kept = key, ForecastDay(before.learnt, before.outlook, volume, gap)
        return kept[1]

    def _learn(self, width: int) -> saving.WithNotes:
        if not is_traded(self.events).any():
            raise InputError("The days are all empty, so there is no volume to forecast.")
        if len(self.events) * (session_of(self.events).length // width) > _MAX_CELLS:
            raise InputError(
                f"The days have over {_MAX_CELLS:,} such bins in all at this width, which is the "
                "limit. Give wider bins."
            )
        events = self.calendar.with_half_days(self.events)
        history = history_of(events, width)
        learnt = learn(history, self.calendar, events.tags)
        return learnt, tuple(notes_of(events, history, learnt.breaks))
