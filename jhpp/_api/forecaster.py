"""`Forecaster`, which learns the days to come from past days alone, with no posterior."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jhpp._api.updating import Change, updated_days
from jhpp._data.binning import Width
from jhpp._data.events import Date, Events, check_events, outline
from jhpp._forecast.cache import ForecasterCache
from jhpp._forecast.prediction.forecast import Forecast
from jhpp._forecast.prediction.forecasts import Forecasts
from jhpp._forecast.request import Request
from jhpp._inference import storage
from jhpp._readers.read import Hours

Group = str | tuple[str, ...]
Path = str | os.PathLike[str]


class Forecasting:
    """The calls that a `Forecaster` and a `Fit` share. They give the same forecasts."""

    _cache: ForecasterCache

    def forecast(
        self,
        bins: Width | int = "15min",
        *,
        group: Group | None = None,
        so_far: ArrayLike | Mapping[Group, ArrayLike] | pd.DataFrame | None = None,
        date: datetime.date | str | None = None,
        session: Hours | None = None,
        tags: str | Sequence[str] | None = None,
        auctions: bool | None = None,
        gap: float | Mapping[Group, float] | None = None,
    ) -> Forecast:
        """Forecast one stock on the day after the last one, or on what is left of that day.

        The first call with a width of bin learns from the past days, which takes seconds. Later
        calls take milliseconds.

        Args:
            bins: Their width, such as `"15min"`, or their number.
            group: The stock, when there are several. A sector, or none, stands for a stock with no
                history under it.
            so_far: The shares traded in each finished bin, from the open on. A mapping from
                several stocks to theirs lets the others' surprises count too. A Series or a frame
                with timestamps, wide or as `read_bars` takes it, is aligned on its stamps.
            date: The day, which brings its weekday, its place in the calendar, its session and the
                events' tags. The default is the next session after the last day.
            session: The day's hours, such as `("09:30", "13:00")` for a half day. They must lie
                within the usual session.
            tags: More kinds of day, such as `["fomc"]`, or a break, such as `"split 10:1"`.
            auctions: Whether the auctions are bins of their own. By default they are, if the events
                have them. `so_far` then starts with any opening auction.
            gap: Today's opening price over the last close, less 1. A feed in `so_far` that has
                opening prices gives it by itself.
        """
        day = bins, so_far, session, date, tags, auctions, gap
        return Request(self._cache, *day).of_one(group)

    def forecasts(
        self,
        bins: Width | int = "15min",
        *,
        groups: Sequence[Group] | None = None,
        so_far: Any = None,
        date: datetime.date | str | None = None,
        session: Hours | None = None,
        tags: str | Sequence[str] | None = None,
        auctions: bool | None = None,
        gap: Mapping[Group, float] | None = None,
    ) -> Forecasts:
        """Return every stock's `forecast` in one call, or those of `groups`, by symbol."""
        day = bins, so_far, session, date, tags, auctions, gap
        return Forecasts(Request(self._cache, *day).of_many(groups))


class Forecaster(Forecasting):
    """Forecasts of the next day's volume, learnt from these events.

    It needs no fit. Use `jhpp.fit` for the posterior's curves, dishes and checks.
    """

    def __init__(self, events: Events) -> None:
        check_events("events", events)
        self._cache = ForecasterCache(events)

    @property
    def events(self) -> Events:
        return self._cache.events

    def update(
        self,
        new_events: Events | None,
        keep: int | None = None,
        replace: bool = False,
        *,
        drop: Date | Iterable[Date] | None = None,
        accept: str | Iterable[str] | None = None,
    ) -> Forecaster:
        """Return a new forecaster with these days or stocks after the old ones.

        Each new day is checked against its stock's history. One that is implausible, such as a day
        in another unit, is held back and named in a warning.

        Args:
            new_events: The days that it does not have yet, or None.
            keep: How many of the latest dates stay. The default is all.
            replace: Whether a day that it already has is a correction of that day.
            drop: Dates to take out, before the new days go in.
            accept: Symbols whose days go in even if they are implausible, or `"all"`.
        """
        change = Change(new_events, keep, replace, drop, accept)
        return Forecaster(updated_days(self.events, change).warned())

    def save(self, path: Path) -> None:
        """Write the events and what has been learnt to one netCDF file, which `jhpp.load` opens."""
        storage.write_forecaster(self.events, path, self._cache.groups())

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (self.events, self._cache.groups())

    def __repr__(self) -> str:
        return f"<Forecaster: {outline(self.events)}>"


def restored(
    events: Events, learnt: Mapping[str, xr.Dataset], converged: bool = True
) -> Forecaster:
    """Return a forecaster that need not learn again what these groups of a saved file hold."""
    forecaster = Forecaster(events)
    forecaster._cache = ForecasterCache(events, learnt, converged)  # noqa: SLF001
    return forecaster


def cache_of(source: Forecasting) -> ForecasterCache:
    return source._cache  # noqa: SLF001
