"""This module turns the arguments of `Forecaster.forecast` and `forecasts` into `Forecast`s."""

import datetime
import numbers
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data import arrays
from jhpp._data.binning import parse_width
from jhpp._data.events import observations, session_of
from jhpp._data.lots import lot_of
from jhpp._data.session import Session, clock_text
from jhpp._data.tags import is_break, tag_name
from jhpp._forecast.cache import ForecasterCache
from jhpp._forecast.learning.learnt import Learnt
from jhpp._forecast.live.feed_checks import implausible_feeds
from jhpp._forecast.live.plausibility import COPIED
from jhpp._forecast.live.so_far import Finished, SoFar
from jhpp._forecast.past.kinds import BUILT_IN
from jhpp._forecast.prediction.day import ForecastDay
from jhpp._forecast.prediction.forecast import Forecast
from jhpp._forecast.prediction.parts import ForecastParts
from jhpp._forecast.prediction.predictive import WithAuctions
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import format_list, name_of, plural
from jhpp._utils.validation import flag

_SILENT_SESSIONS = 3
"""A stock that has missed this many of the fit's latest sessions may be halted or delisted."""
_MAX_WARNINGS = 10
_GUESSED = (
    "The hours are New York's, so its calendar XNYS gives the holidays and half days. For another "
    "market, read the days with its calendar."
)
_FEED_FIX = "Give each bar's own volume in shares. If the stock has split, say so in tags."

Path = tuple[str, ...]


class Request:
    """A request holds the checked arguments for one day, and makes each stock's forecast of it."""

    def __init__(
        self,
        cache: ForecasterCache,
        bins: Any,
        so_far: Any,
        session: Any,
        date: Any,
        tags: Any,
        auctions: Any,
        gap: Any,
    ) -> None:
        self._cache, self._events = cache, cache.events
        self._tags, so_far, self._gap = _as_names(tags), SoFar(so_far, cache), gap
        last = cache.last_date
        self._date = _as_date(date) or so_far.date or (last and cache.calendar.after(last))
        self._notes: list[str] = []
        self._hours = hours = self._session(session)
        self._width = parse_width(bins, "bins", hours)
        self._has_opening, self._has_closing = self._auctions(auctions)
        opening, closing = [[hours.open] * 2], [[hours.close] * 2]
        between = hours.bins(self._width).tolist()
        self._clocks = np.array(opening * self._has_opening + between + closing * self._has_closing)
        self._day = self._date, hours, self._width, len(self._clocks), self._has_opening
        self._seen = so_far.seen(*self._day)

    def of_one(self, group: Any) -> Forecast:
        column, path = self._cache.column(group)
        stocks = self._seen.stocks
        if stocks and not stocks.keys() & {None, column} and not len(self._seen.others.volume):
            raise InputError(
                "so_far names stocks, but not the one in group. Add that stock's volumes to so_far."
            )
        return self._forecasts([(column, path)], is_alone=True)[0]

    def of_many(self, groups: Any) -> list[Forecast]:
        tree = self._cache.tree
        if groups is None:
            return self._forecasts(list(enumerate(tree.paths[-tree.widths[-2] :])))
        listed = [groups] if isinstance(groups, str) else groups
        if not (arrays.is_ordered_collection(listed) and len(listed := list(listed))):
            raise InputError(f"groups must be a list of stocks, such as ['AAPL'], not {groups!r}.")
        return self._forecasts(list(dict.fromkeys(map(self._cache.column, listed))))

    def _forecasts(
        self, wanted: Sequence[tuple[int, Path]], is_alone: bool = False
    ) -> list[Forecast]:
        cache, first, unseen = self._cache, int(self._has_opening), self._seen.others
        if None in self._seen.stocks and len(wanted) > 1:
            raise InputError(
                "so_far holds one stock's bins, but several stocks are forecast. Name that stock, "
                "or give so_far by symbol."
            )
        stocks = {wanted[0][0] if x is None else x: y for x, y in self._seen.stocks.items()}
        before = cache.before_the_open(self._width, self._hours, self._date, self._tags)
        gaps, has_no_prices = self._gaps(before, stocks, wanted)
        faults = implausible_feeds(before, stocks, gaps, first)
        if self._date and cache.last_date and self._date <= cache.last_date:
            faults = {x: y for x, y in faults.items() if y != COPIED}  # The day is in the history.
        if is_alone and (fault := faults.get(wanted[0][0])):
            raise InputError(
                f"so_far is implausible for {name_of(wanted[0][1])}: {fault}. {_FEED_FIX}"
            )
        for column, fault in faults.items():
            gaps[column] = np.nan
            stocks[column] = unseen._replace(note=f"so_far is left out, as {fault}. {_FEED_FIX}")
        volume = np.full((len(gaps), before.outlook.layout.bins), np.nan)
        for column, stock in stocks.items():
            continuous = stock.volume[first:][: volume.shape[1]]
            volume[column, : len(continuous)] = continuous
        day, calendar = cache.live(before, volume, gaps), cache.calendar

        shared = [*self._notes, *self._cautions(), *self._seen.notes]
        shared += _unseen(before.learnt, self._tags)
        guessed = [_GUESSED] * calendar.is_guessed
        history, surprises, found = defaultdict(list), [], []
        for note in cache.learnt(self._width)[1]:
            history[note.stock].append(note)
        for column, path in wanted:
            stock = stocks.get(column, unseen)
            is_absent = stock is unseen and len(stock.volume)
            remarks = (
                "so_far has none of its bars." if is_absent else stock.note,
                self._silence(path),
            )
            no_gap = "the history has no opening prices, so gap is not used." * (
                column in has_no_prices
            )
            live = [f"{name_of(path[-1:])}: {text}" for text in (*remarks, no_gap) if text]
            surprises += [*live, *(note.text for note in history[column] if note.is_surprising)]
            notes = (*(note.text for note in history[column]), *live, *shared, *guessed)
            parts, kinds = self._parts(before, day, column, path, stock), day.outlook.kinds[column]
            found.append(Forecast(parts, path, self._date, kinds, notes, calendar.name))
        if (more := len(surprises) - _MAX_WARNINGS) > 0:
            surprises[_MAX_WARNINGS:] = [
                f"The forecasts' notes hold {plural(more, 'more note')} like these."
            ]
        for text in (*shared, *surprises):
            warnings.warn(text, DataWarning, stacklevel=4)
        return found

    def _parts(
        self, before: ForecastDay, day: ForecastDay, column: int, path: Path, stock: Finished
    ) -> ForecastParts:
        first, done, events = int(self._has_opening), stock.volume, self._events
        if len(done) == len(self._clocks):
            raise InputError(f"so_far holds all {len(done)} bins, so none is left. Give fewer.")
        rest = day.after(len(done[first:]), column)
        opening = day.auction(0, column, rest) if first else None
        closing = day.auction(1, column, rest) if self._has_closing else None
        bins = before.outlook.layout.bins
        usual = np.append(
            [opening.expected] if opening else [], before.later(0).expected[:, column]
        )
        return ForecastParts(
            predictive=WithAuctions(None if len(done) else opening, rest, closing, bins),
            session=self._hours,
            bins=self._clocks,
            so_far=done,
            usual=usual[: len(done)],
            now=stock.now,
            lot=lot_of(events.lot or observations(events).lot_on(0), path),
            unit=observations(events).unit,
            timezone=events.timezone,
            converged=self._cache.converged,
            fitted_to=self._cache.last_dates.get(path, self._cache.last_date),
            in_bins=partial(self._actual, column),
        )

    def _actual(self, column: int, actual: Any) -> np.ndarray:
        """Return one stock's volume in each finished bin, from anything that `so_far` takes."""
        stocks = SoFar(actual, self._cache).seen(*self._day).stocks
        if (stock := stocks.get(column) or stocks.get(None)) is None:
            raise InputError("actual has no volume of this stock. Give its bins, or its bars.")
        if stock.fault:
            raise InputError(f"actual is implausible: {stock.fault}. {_FEED_FIX}")
        return stock.volume

    def _gaps(
        self,
        before: ForecastDay,
        stocks: Mapping[int, Finished],
        wanted: Sequence[tuple[int, Path]],
    ) -> tuple[np.ndarray, set[int]]:
        """Return each column's log gap or NaN, and the columns whose given gap cannot be used."""
        past, given, cache = before.learnt.gaps, self._gap, self._cache
        gaps = np.full(len(past.usual), np.nan)
        if cache.last_date and cache.calendar.after(cache.last_date) == self._date:
            for column, stock in stocks.items():
                gaps[column] = np.log(stock.opening_price / past.last_close[column])
        if isinstance(given, Mapping | pd.Series):
            named = {cache.column(name)[0]: gap for name, gap in given.items() if not pd.isna(gap)}
        elif given is not None and len(wanted) > 1:
            raise InputError('For several stocks, give gap by symbol, such as {"AAPL": -0.04}.')
        else:
            named = {} if given is None else {wanted[0][0]: given}
        for column, gap in named.items():
            if isinstance(gap, bool) or not (isinstance(gap, numbers.Real) and -1 < gap < 1):  # type: ignore[operator]
                raise InputError(
                    "gap must be the opening price over the last close, less 1, such as -0.04 for "
                    f"a fall of 4%. It is from -1 to 1, and not {gap!r}."
                )
            gaps[column] = np.log1p(float(gap))
        return gaps, {column for column in named if np.isnan(past.usual[column])}

    def _cautions(self) -> Iterator[str]:
        """Yield a warning for each reason why the whole fit is a poor basis for this day."""
        date, last = self._date, self._cache.last_date
        if not self._cache.converged:
            yield (
                "The fit has not converged, so its curves are in doubt. Forecasts use none of "
                "those curves."
            )
        if not (date and last):
            return
        if date <= last:
            yield (
                f"The fit already holds days up to {last}, so a forecast of {date} has seen that "
                "day or later ones. To test forecasts of past days, use backtest."
            )
        elif self._sessions_after(last, 1 if self._cache.calendar.name else 2) < date:
            yield (
                f"The fit is stale: it ends on {last}, and lacks the sessions from then to {date}. "
                "Add them with update."
            )

    def _silence(self, path: Path) -> str | None:
        own, last = self._cache.last_dates.get(path), self._cache.last_date
        if own and last and own < last and self._sessions_after(own, _SILENT_SESSIONS) <= last:
            return f"its history is stale, as it ends on {own}. It may be halted or delisted."
        return None

    def _sessions_after(self, date: datetime.date, count: int) -> datetime.date:
        """Return the date `count` sessions later. Without a calendar, a holiday counts as one."""
        for _ in range(count):
            date = self._cache.calendar.after(date)
        return date

    def _session(self, session: Any) -> Session:
        events, date, calendar = self._events, self._date, self._cache.calendar
        ordinary = session_of(events)
        if session is None:
            own = calendar.session(date) if date else ordinary
            if own is None and not calendar.is_guessed:
                raise InputError(
                    f"{events.calendar} has no session on {date}. Give another date, or session=."
                )
            if own is None:
                self._notes.append(f"New York has no session on {date}, so it has the usual hours.")
            return own or ordinary
        hours = Session.parse(session)
        if events.session and (hours.open < ordinary.open or hours.close > ordinary.close):
            if not (date and calendar.name and hours == calendar.session(date)):
                raise InputError(
                    f"session: {hours} reaches outside the fitted session, {ordinary}, and the fit "
                    "knows nothing of those hours. Read the days with that session, and fit again."
                )
        elif hours.open > ordinary.open:
            self._notes.append(
                f"The session is taken as a late open at {clock_text(hours.open)}, with the usual "
                "rush of an open. For a window of an ordinary day, leave session out, and give "
                "start to schedule or to total."
            )
        return hours

    def _auctions(self, wanted: Any) -> tuple[bool, bool]:
        """Return whether the forecast has an opening auction, and a closing one."""
        opening, closing = (bool(side.any()) for side in self._events.auctions.T)
        if wanted is not None and not flag("auctions", wanted):
            return False, False
        if wanted and not closing:
            raise InputError(
                "The fitted days have no closing auction. Read trades with their sale conditions, "
                'or read the files with close_window="5min", and fit again.'
            )
        return opening, closing


def _unseen(forecaster: Learnt, added: list[str]) -> list[str]:
    """Return a warning for each added tag that no past day had, since it may be misspelt."""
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
