"""From the arguments of `Fit.forecast` and `Fit.forecasts` to each stock's `Forecast`."""

import datetime
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jhpp._data import arrays
from jhpp._data.binning import parse_width
from jhpp._data.events import observations, session_of
from jhpp._data.session import Session
from jhpp._data.tags import is_break, tag_name
from jhpp._forecast.cache import ForecasterCache
from jhpp._forecast.forecast import Forecast, ForecastParts
from jhpp._forecast.forecaster import Forecaster
from jhpp._forecast.kinds import BUILT_IN
from jhpp._forecast.layouts import Layout
from jhpp._forecast.predictive import WithAuctions
from jhpp._forecast.so_far import SoFar
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import format_list, name_of, plural
from jhpp._utils.validation import flag

_SILENT_SESSIONS = 3
"""A stock that has missed this many of the fit's latest sessions may be halted or delisted."""
_MAX_WARNINGS = 10

Path = tuple[str, ...]


class Request:
    """One day to forecast, with its arguments checked."""

    def __init__(
        self,
        cache: ForecasterCache,
        converged: bool,
        bins: Any,
        so_far: Any,
        session: Any,
        date: Any,
        tags: Any,
        auctions: Any,
    ) -> None:
        self._cache, self._events, self._converged = cache, cache.events, converged
        self._tags, seen = _as_names(tags), SoFar(so_far, cache)
        self._date = (
            _as_date(date)
            or seen.date
            or (cache.last_date and cache.calendar.after(cache.last_date))
        )
        self._hours = hours = self._session(session)
        self._width = parse_width(bins, "bins", hours)
        self._has_opening, self._has_closing = self._auctions(flag("auctions", auctions))
        opening, closing = (
            [[hours.open] * 2] * self._has_opening,
            [[hours.close] * 2] * self._has_closing,
        )
        self._clocks = np.array([*opening, *hours.bins(self._width), *closing])
        day = self._date, hours, self._width, len(self._clocks), self._has_opening
        self._finished = seen.finished(*day)

    def of_one(self, group: Any) -> Forecast:
        column, path = self._cache.column(group)
        volumes = self._finished.volumes
        if volumes and not volumes.keys() & {None, column} and not self._finished.elapsed:
            raise InputError("so_far names stocks, but not the one in group. Add that one.")
        return self._forecasts([(column, path)])[0]

    def of_many(self, groups: Any) -> list[Forecast]:
        tree = self._cache.posterior.tree
        if groups is None:
            return self._forecasts(list(enumerate(tree.paths[-tree.widths[-2] :])))
        listed = [groups] if isinstance(groups, str) else groups
        if not (arrays.is_ordered_collection(listed) and len(listed := list(listed))):
            raise InputError(f"groups must be a list of stocks, such as ['AAPL'], not {groups!r}.")
        return self._forecasts(list(dict.fromkeys(map(self._cache.column, listed))))

    def _forecasts(self, wanted: Sequence[tuple[int, Path]]) -> list[Forecast]:
        cache, finished, first = self._cache, self._finished, int(self._has_opening)
        if None in finished.volumes and len(wanted) > 1:
            raise InputError("so_far holds one stock's bins. Name that stock, or name each one's.")
        volumes, gaps = (
            {wanted[0][0] if x is None else x: y for x, y in own.items()}
            for own in (finished.volumes, finished.gaps)
        )
        forecaster, history = cache.learnt(self._width)
        layout = Layout.of(self._hours, session_of(self._events), self._width)
        volume = np.full((len(forecaster.stocks.nodes), layout.bins), np.nan)
        for column, done in volumes.items():
            continuous = done[first:][: layout.bins]
            volume[column, : len(continuous)] = continuous
        day = cache.day(self._width, layout, self._date, self._tags, volume)

        shared = [*self._cautions(), *finished.notes, *_unseen(forecaster, self._tags)]
        notes_of, surprises, found = defaultdict(list), [], []
        for note in history:
            notes_of[note.stock].append(note)
        observed, unseen = observations(self._events), np.full(finished.elapsed, np.nan)
        facts = (
            math.ceil(observed.shares_in_a_lot),
            observed.unit,
            self._events.timezone,
            self._converged,
        )
        for column, path in wanted:
            own = volumes.get(column, unseen)
            if len(own) == len(self._clocks):
                raise InputError(f"so_far holds all {len(own)} bins, so none is left. Give fewer.")
            rest = day.after(len(own[first:]), column)
            predictive = WithAuctions(
                day.auction(0, column, rest) if first and not len(own) else None,
                rest,
                day.auction(1, column, rest) if self._has_closing else None,
            )
            gap = gaps.get(column) or (
                "so_far has none of its bars." if own is unseen and len(own) else None
            )
            live = [f"{name_of(path[-1:])}: {text}" for text in (gap, self._silence(path)) if text]
            surprises += [*live, *(note.text for note in notes_of[column] if note.is_surprising)]
            notes = (*(note.text for note in notes_of[column]), *live, *shared)
            fitted_to = cache.last_dates.get(path, cache.last_date)
            parts = ForecastParts._make(
                [predictive, self._hours, self._clocks, own, *facts, fitted_to]
            )
            found.append(Forecast(parts, path, self._date, day.outlook.kinds[column], notes))
        if (more := len(surprises) - _MAX_WARNINGS) > 0:
            surprises[_MAX_WARNINGS:] = [
                f"{plural(more, 'more note')} like these are in each forecast's notes."
            ]
        for text in (*shared, *surprises):
            warnings.warn(text, DataWarning, stacklevel=4)
        return found

    def _cautions(self) -> Iterator[str]:
        """What makes the whole fit a poor basis for this day."""
        date, last = self._date, self._cache.last_date
        if not self._converged:
            yield "The fit has not converged, so its forecasts may be off. Its verdict says why."
        if not (date and last):
            return
        if date <= last:
            yield (
                f"The fit already holds days up to {last}, so a forecast of {date} has seen that "
                "day or later ones. To test forecasts of past days, use backtest."
            )
        elif self._sessions_after(last, 1 if self._events.calendar else 2) < date:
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
        """Without a calendar, a holiday looks like a session."""
        for _ in range(count):
            date = self._cache.calendar.after(date)
        return date

    def _session(self, session: Any) -> Session:
        events, date = self._events, self._date
        ordinary = session_of(events)
        own = self._cache.calendar.session(date) if date else ordinary
        if session is None:
            if own is None:
                raise InputError(
                    f"{events.calendar} has no session on {date}. Give another date, or session=."
                )
            return own
        hours = Session.parse(session)
        if events.session and (hours.open < ordinary.open or hours.close > ordinary.close):
            raise InputError(
                f"session: {hours} reaches outside the fitted session, {ordinary}, and the fit "
                "knows nothing of those hours. Read the days with that session, and fit again."
            )
        return hours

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
