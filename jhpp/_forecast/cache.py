"""What a fit's forecasts share: the forecaster for each width of bin, and the calendar."""

import datetime
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jhpp._data.cell_grid import own_bar_width
from jhpp._data.events import Events, session_of
from jhpp._data.tree import is_own_path, names_in
from jhpp._forecast import saving
from jhpp._forecast.base import posterior_shares
from jhpp._forecast.day import ForecastDay, Outlook, outlook_of
from jhpp._forecast.forecaster import learn
from jhpp._forecast.history import history_of
from jhpp._forecast.kinds import TradingDays
from jhpp._forecast.layouts import Layout
from jhpp._forecast.notes import notes_of
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError

_MAX_CELLS = 40_000_000


class ForecasterCache:
    """Each forecaster is read from the `saved` groups, or learnt, when it is first wanted.

    A *column* is a fitted stock, or after those a new stock under the root or a sector.
    """

    def __init__(self, posterior: Posterior, saved: Mapping[str, xr.Dataset] | None = None) -> None:
        self.posterior, self._saved = posterior, dict(saved or {})
        self._learnt: dict[int, saving.Learnt] = {}
        self._outlook: tuple[Any, Outlook] | None = None
        self._day: tuple[Any, ForecastDay] | None = None

    @cached_property
    def events(self) -> Events:
        """Every day of the fit, whichever process read it."""
        posterior = self.posterior
        if not posterior.tree.parents:
            raise InputError("A fit with hierarchical=False has no next day. Fit again with it on.")
        if not posterior.counts.any():
            raise InputError("The fitted days are all empty, so there is no volume to forecast.")
        if (events := posterior.all_days()) is None:
            raise InputError(
                "A forecast needs every day's volume, and this fit of the paper's model is spread "
                'over several processes. Fit with model="bursty", or in one process.'
            )
        return events

    @cached_property
    def calendar(self) -> TradingDays:
        return TradingDays(self.events)

    @cached_property
    def last_dates(self) -> dict[tuple[str, ...], datetime.date]:
        """Each stock's last fitted date, if the days have dates."""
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
        """That of the last fitted day's bars, in nanoseconds."""
        return own_bar_width(self.events)

    @property
    def widths(self) -> list[int]:
        """Those that have been learnt, here or before the fit was saved."""
        return sorted({*self._learnt, *map(int, self._saved)})

    def learnt(self, width: int) -> saving.Learnt:
        """The forecaster for bins `width` nanoseconds wide, and the notes on its stocks."""
        if width not in self._learnt:
            group = self._saved.get(str(width))
            found = None if group is None else saving.from_group(group)
            self._learnt[width] = found or self._learn(width)
        return self._learnt[width]

    def groups(self) -> dict[str, xr.Dataset]:
        """All that has been learnt, as the constructor takes it."""
        return self._saved | {str(x): saving.as_group(y) for x, y in self._learnt.items()}

    def column(self, group: Any) -> tuple[int, tuple[str, ...]]:
        """A user's group as a column, and its full name."""
        tree, untraded = self.posterior.tree, self.events.untraded
        node, stocks = tree.node(group, untraded), tree.widths[-2]
        path, first = tree.paths[node], tree.first_day - stocks
        names, is_own = names_in(group), is_own_path(group, path)
        if node >= first and is_own:
            return node - first, path
        listed = (other for other in untraded if other[-len(names) :] == names)
        return stocks + node, path if is_own else next(listed, names)

    def day(
        self,
        width: int,
        layout: Layout,
        date: datetime.date | None,
        tags: list[str],
        volume: Float[np.ndarray, "columns bins"],
    ) -> ForecastDay:
        """The last one is kept, since a loop over the stocks asks for it again and again."""
        forecaster, key = (
            self.learnt(width)[0],
            (width, layout.edges.tobytes(), layout.length, date, tags),
        )
        if (outlook := self._outlook) is None or outlook[0] != key:
            outlook = (
                key,
                outlook_of(forecaster, self.calendar, layout, date, self.events.tags, tags),
            )
        if (day := self._day) is None or day[0] != (key, volume.tobytes()):
            day = (key, volume.tobytes()), ForecastDay(forecaster, outlook[1], volume)
        self._outlook, self._day = outlook, day
        return day[1]

    def _learn(self, width: int) -> saving.Learnt:
        events = self.events
        if len(events) * (session_of(events).length // width) > _MAX_CELLS:
            raise InputError(
                f"The fitted days have over {_MAX_CELLS:,} such bins in all, which is the limit. "
                "Give wider bins."
            )
        history = history_of(events, self.posterior.tree, width)
        shares = posterior_shares(self.posterior, history)
        forecaster = learn(history, shares, self.calendar, events.tags)
        return forecaster, tuple(notes_of(events, history, forecaster.breaks))
