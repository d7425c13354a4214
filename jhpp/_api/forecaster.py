"""This module defines `Forecaster`, which forecasts volume from past days with no posterior."""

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
    """This base class gives `Forecaster` and `Fit` the same methods and the same forecasts."""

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
        """Forecast one stock's volume in each bin of the next day, or of the rest of that day.

        The first call with a given width of bin learns from the past days, which takes seconds.
        Later calls take milliseconds. A `Fit` and a `Forecaster` of the same events give the same
        forecasts. A `DataWarning` says if the history is stale or already holds the day.

        Args:
            bins: The width of the bins, such as `"15min"` or a `datetime.timedelta`, or the number
                of bins in the day.
            group: The stock, as a name such as `"AAPL"` or a path such as `("tech", "AAPL")`. It
                can be left out if there is only one. With several stocks, a path such as
                `("tech", "NEW")`, a sector's name or None stands for a stock with no history in
                that sector or market.
            so_far: Today's volume so far, in shares. A list gives one volume for each finished bin,
                from the open on. A mapping from several symbols to such lists lets the other
                stocks' volumes inform the forecast too. Timestamped rows are summed into the bins,
                and may be a Series, a frame with a column for each symbol, or a frame or file that
                `read_bars` could read. By default, the whole day is forecast from before the open.
            date: The day to forecast, as a `datetime.date` or text such as `"2024-12-24"`. It
                determines the weekday, any expiry or month end, the session's hours and which of
                the events' tags apply. The default is the date of the timestamps in `so_far`, or
                else the next session after the last day of the history.
            session: The day's open and close, such as `("09:30", "13:00")` for a half day. They
                must lie within the usual session. The default is the calendar's hours for that
                date, or else the usual hours. For a window of an ordinary day, give `start` and
                `end` to `Forecast.total` or `Forecast.schedule` instead.
            tags: A name or a list of names to add to the day, such as `["fomc"]`. A tag has the
                effect that was learned from past days with that tag. `"split 10:1"` and `"break"`
                declare a lasting jump in volume.
            auctions: Whether the opening and closing auctions are bins of their own. By default
                they are, if the events have them. A list in `so_far` then starts with the opening
                auction, if there is one.
            gap: Today's opening price divided by the last closing price, less 1, such as -0.04 for
                an open 4% lower. It may also be a mapping by symbol. It is used only if the history
                has opening prices. By default, it is taken from any opening prices in `so_far`.

        Returns:
            A `Forecast` of the bins that have not finished.

        Raises:
            InputError: The stock is unknown, the date has no session, or `so_far` is implausible or
                leaves no bin to forecast.

        Examples:
            >>> forecaster = jhpp.Forecaster(jhpp.simulate(like="pzza"))
            >>> day = forecaster.forecast("15min")
            >>> day
            <Forecast: PZZA on 2013-02-01 (friday), 26 bins from 09:30 to 16:00...>

            After a busy first 45 minutes, more volume is expected in the rest of the day.

            >>> rest = forecaster.forecast("15min", so_far=[9000, 7000, 6000])
            >>> len(rest), rest.total().median > day.total(start="10:15").median
            (23, True)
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
        """Forecast many stocks' volume in each bin of the next day, or of the rest of that day.

        Each stock gets the forecast that `forecast` would give it. If a stock's rows in `so_far`
        are implausible, they are left out with a `DataWarning`, and the other stocks are
        unaffected.

        Args:
            bins: The width of the bins, such as `"15min"` or a `datetime.timedelta`, or the number
                of bins in the day.
            groups: A list of the stocks to forecast, each a name or a path such as
                `("tech", "AAPL")`. The default is every stock that has a history.
            so_far: Today's volume so far, in shares. A mapping gives each symbol a list with one
                volume for each finished bin, from the open on. Timestamped rows are summed into the
                bins, and may be a mapping of Series, a frame with a column for each symbol, or a
                frame or file that `read_bars` could read. By default, the whole day is forecast
                from before the open.
            date: The day to forecast, as a `datetime.date` or text such as `"2024-12-24"`. It
                determines the weekday, any expiry or month end, the session's hours and which of
                the events' tags apply. The default is the date of the timestamps in `so_far`, or
                else the next session after the last day of the history.
            session: The day's open and close, such as `("09:30", "13:00")` for a half day. They
                must lie within the usual session. The default is the calendar's hours for that
                date, or else the usual hours. For a window of an ordinary day, give `start` and
                `end` to `Forecast.total` or `Forecast.schedule` instead.
            tags: A name or a list of names to add to the day, such as `["fomc"]`. A tag has the
                effect that was learned from past days with that tag. `"split 10:1"` and `"break"`
                declare a lasting jump in volume.
            auctions: Whether the opening and closing auctions are bins of their own. By default
                they are, if the events have them. A list in `so_far` then starts with the opening
                auction, if there is one.
            gap: A mapping from symbols to today's opening price divided by the last closing price,
                less 1, such as `{"AAPL": -0.04}`. It is used only if the history has opening
                prices. By default, it is taken from any opening prices in `so_far`.

        Returns:
            A `Forecasts`, which maps each symbol to its `Forecast`.

        Raises:
            InputError: A stock in `groups` is unknown, or the date has no session.

        Examples:
            >>> events = jhpp.concat([jhpp.simulate(like="irbt"), jhpp.simulate(like="pzza")])
            >>> so_far = {"IRBT": [12_000, 9_000], "PZZA": [2_500, 1_800]}
            >>> rest = jhpp.Forecaster(events).forecasts("15min", so_far=so_far)
            >>> {symbol: len(forecast) for symbol, forecast in rest.items()}
            {'IRBT': 24, 'PZZA': 24}
        """
        day = bins, so_far, session, date, tags, auctions, gap
        return Forecasts(Request(self._cache, *day).of_many(groups))


class Forecaster(Forecasting):
    """A forecaster learns from past days to forecast the next day's volume, and needs no fit.

    It learns each stock's intraday profile and the effects of weekdays, expiries and tags, pooled
    over sectors and the market. A robust Kalman filter then follows the level of volume from day to
    day and during the day. Learning happens at the first forecast with each width of bin. For the
    posterior of the volume curve and for model checks, use `jhpp.fit`.

    Args:
        events: The past days of one or more stocks, as trades, bars or any log of events. Give all
            the history that you have, since older days are given less weight.

    Examples:
        >>> forecaster = jhpp.Forecaster(jhpp.simulate(like="pzza"))
        >>> order = forecaster.forecast("15min").schedule(5_000)  # shares to trade in each bin
        >>> print(len(order), order.sum())
        26 5000
    """

    def __init__(self, events: Events) -> None:
        check_events("events", events)
        self._cache = ForecasterCache(events)

    @property
    def events(self) -> Events:
        """This is the `Events` of the past days that the forecasts are learned from."""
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
        """Return a new forecaster with more days or stocks after the old ones.

        Once the history has five dates, each new day is checked against its stock's last 20 days.
        An implausible day, such as one in another unit or time zone, or a copy of an earlier day,
        is held back and named in a `DataWarning`.

        Args:
            new_events: The days to add, read with the same session, time zone and lot as the old
                days. They may include new stocks. Give None to only take days out, with `keep` or
                `drop`.
            keep: How many of the latest dates to keep, for a rolling window. The default keeps them
                all.
            replace: Whether a new day with the stock and date of an old day corrects that day. If
                it has only some of the day's bars, the other bars stay. By default, such a day
                raises an error.
            drop: A date or a list of dates, such as `"2024-01-31"`, to take out before the new days
                go in.
            accept: A symbol or a list of symbols whose new days go in even if they look
                implausible, or `"all"` for every symbol. By default, implausible days are held
                back.

        Returns:
            A new `Forecaster`. This forecaster does not change.

        Raises:
            InputError: A new day is already in the history and `replace` is False, the new days
                were read differently, or a date in `drop` is not in the history.

        Examples:
            >>> events = jhpp.simulate(like="pzza")
            >>> forecaster = jhpp.Forecaster(events.select(end="2013-01-30"))
            >>> forecaster.update(events.select(dates="2013-01-31"), keep=20)
            <Forecaster: 20 days, ... events, with sizes, PZZA, 2013-01-03 to 2013-01-31>
        """
        change = Change(new_events, keep, replace, drop, accept)
        return Forecaster(updated_days(self.events, change).warned())

    def save(self, path: Path) -> None:
        """Write the forecaster to one netCDF file, which `jhpp.load` opens.

        The file holds the events, so it contains your trades. It also holds what has been learned
        for each width of bin that was forecast, so those forecasts are immediate after `load`.

        Args:
            path: The file to write. End its name in `.nc`.

        Raises:
            InputError: The name promises another format, such as `.csv`.

        Examples:
            >>> forecaster = jhpp.Forecaster(jhpp.simulate(like="pzza"))
            >>> day = forecaster.forecast("15min")  # This learns, so do it before saving.
            >>> forecaster.save("forecaster.nc")
            >>> np.allclose(jhpp.load("forecaster.nc").forecast("15min").share, day.share)
            True
        """
        storage.write_forecaster(self.events, path, self._cache.groups())

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (self.events, self._cache.groups())

    def __repr__(self) -> str:
        return f"<Forecaster: {outline(self.events)}>"


def restored(
    events: Events, learnt: Mapping[str, xr.Dataset], converged: bool = True
) -> Forecaster:
    """Return a forecaster that reuses `learnt`, the learned groups of a saved file."""
    forecaster = Forecaster(events)
    forecaster._cache = ForecasterCache(events, learnt, converged)  # noqa: SLF001
    return forecaster


def cache_of(source: Forecasting) -> ForecasterCache:
    return source._cache  # noqa: SLF001
