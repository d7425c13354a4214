"""From the arguments of `Fit.forecast` to a `Forecast`."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jhpp._data import arrays
from jhpp._data.binning import edges_of, parse_width
from jhpp._data.calendars import CalendarHours
from jhpp._data.events import observations, session_of
from jhpp._data.session import Session, date_of, parse_zone
from jhpp._data.tree import is_own_path, names_in
from jhpp._forecast.forecast import Forecast, ForecastParts
from jhpp._forecast.forecaster import ForecastDay, Forecaster
from jhpp._forecast.history import history_of
from jhpp._forecast.profile import posterior_shares
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError

_MAX_CELLS = 20_000_000
_LONGEST_CLOSURE = 60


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
        self._forecasters: dict[int, Forecaster] = {}
        self._days: dict[datetime.date | None, tuple[datetime.date | None, Session]] = {}

    def forecast(self, bins: Any, group: Any, so_far: Any, session: Any, date: Any) -> Forecast:
        """Check the arguments of `Fit.forecast`, and make the forecast."""
        events, ordinary = self._events, session_of(self._events)
        date = None if date is None else _as_date(date)
        if session is not None:
            hours = Session.parse(session)
        else:
            if date not in self._days:
                self._days[date] = self._by_calendar(date) if events.calendar else (date, ordinary)
            date, hours = self._days[date]
        width = parse_width(bins, "bins", hours)
        column, path = self._column(group)
        clocks = hours.bins(width)
        finished = self._finished(so_far, column, len(clocks))
        forecaster = self._forecaster(width)
        volume = np.full((len(clocks), len(forecaster.history.nodes)), np.nan)
        own = finished.get(column, np.empty(0))
        for other, done in finished.items():
            volume[: len(done), other] = done
        day = ForecastDay(
            forecaster, edges_of(hours, clocks), hours.length / ordinary.length, volume
        )
        lot, unit = math.ceil(observations(events).shares_in_a_lot), observations(events).unit
        parts = ForecastParts(day.after(len(own), column), hours, clocks, own, lot, unit)
        return Forecast(parts, path, date)

    def _forecaster(self, width: int) -> Forecaster:
        if width not in self._forecasters:
            if len(self._events) * (session_of(self._events).length // width) > _MAX_CELLS:
                raise InputError(
                    f"The fitted days have over {_MAX_CELLS:,} such bins in all, which is the "
                    "limit. Give wider bins."
                )
            history = history_of(self._events, self._posterior.tree, width)
            self._forecasters[width] = Forecaster(
                history, posterior_shares(self._posterior, history)
            )
        return self._forecasters[width]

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

    def _by_calendar(self, date: datetime.date | None) -> tuple[datetime.date, Session]:
        events = self._events
        zone = parse_zone(events.timezone) if events.timezone else None
        hours = CalendarHours(events.calendar, session_of(events), zone)
        last = max(day for day in events.dates if day)
        first = ((date or last + datetime.timedelta(1)) - date_of(0)).days
        for day in range(first, first + (1 if date else _LONGEST_CLOSURE)):
            hours.cover(day, day)
            if session := hours.on(day):
                return date_of(day), session
        raise InputError(
            f"{events.calendar} has no session on {date_of(first)}. Give another date, or session=."
        )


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
