"""This module checks new days against each stock's history, before an update takes them in."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.binning import edges_of
from jhpp._data.events import Events, observations, session_of
from jhpp._data.session import MINUTE
from jhpp._data.tags import is_break
from jhpp._forecast.live import plausibility
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._utils.text import format_list, plural

_LEAST_DATES, _LEAST_DAYS, _LATEST_DAYS = 5, 3, 20
"""The checks need this many dates in the history, and this many days of a stock. They use only the
stock's `_LATEST_DAYS` latest days."""
_LONGEST_GAP = 16
"""No exchange closes for more days than this. A longer gap is allowed if the history has long
ones."""
_ON_NEWS, _NEWS = 3.0, np.log(1.1)
"""A day whose log price moved by `_NEWS` may be `_ON_NEWS` times further from its usual volume."""
_FEW_BARS, _ODDS = 0.15, 1e6
_SHIFT, _OUTSIDE = 25 * MINUTE, 0.04


class _Day(NamedTuple):
    """This is one day's volume, in its own bars or in five-minute ones, and its closing price."""

    date: datetime.date
    edges: Float[np.ndarray, " bars+1"]
    volume: Float[np.ndarray, " bars"]
    outside: Float[np.ndarray, " 2"]
    close: float


def implausible_days(history: Events, new: Events) -> dict[int, str]:
    """Return the reason to hold back each implausible new day. Both `Events` must share a tree."""
    dates = sorted(filter(None, set(history.dates)))
    if len(dates) < _LEAST_DATES or None in new.dates or None in history.dates:
        return {}
    found = dict(_stray_dates(dates, new))
    if (
        history.read_with.get("reader", history.kind) == "events"
    ):  # An event log may have quiet days.
        return found
    past, latest = defaultdict(list), set(dates[-2 * _LATEST_DAYS :])
    wanted = set(new.groups)
    for day, (group, date) in enumerate(zip(history.groups, history.dates, strict=True)):
        if date in latest and group in wanted:
            past[group].append(day)
    splits = {(x.date, x.symbol) for x in (*history.tags, *new.tags) if is_break(x.tag)}
    ratios = defaultdict[datetime.date, dict[int, float]](dict)
    known: dict[tuple[str, ...], list[_Day]] = {}
    for day in sorted(
        set(range(len(new))) - found.keys(), key=lambda day: (new.groups[day], new.dates[day])
    ):
        group, today = new.groups[day], _day(new, day)
        if group not in known:
            days = sorted(past[group], key=lambda day: history.dates[day])[-_LATEST_DAYS:]  # type: ignore[arg-type,return-value]
            known = {group: [_day(history, day) for day in days]}
        before = [x for x in known[group] if x.date != today.date and x.volume.any()]
        is_split = any((today.date, name) in splits for name in (None, *group))
        reason = _of_its_rows(new, day, today, before)
        if not reason and not is_split and len(before) >= _LEAST_DAYS and today.volume.any():
            ratio, limit = _ratio(today, before)
            reason, ratios[today.date][day] = plausibility.other_unit(ratio, limit), ratio
        if reason:
            found[day] = reason
        else:
            known[group] = [*known[group], today][-_LATEST_DAYS:]
    for own in ratios.values():
        market = float(np.median(list(own.values())))
        if len(own) >= plausibility.LEAST_STOCKS and plausibility.other_unit(
            market, plausibility.ALL_AT_ONCE
        ):
            reasons = {
                day: plausibility.other_unit(x, plausibility.ALL_AT_ONCE / 2)
                for day, x in own.items()
            }
            found |= {day: reason for day, reason in reasons.items() if reason}
    return found


def absences(history: Events, new: Events) -> Iterator[str]:
    """Yield warnings about any skipped sessions, and about any stocks that stopped arriving."""
    old, fresh = set(filter(None, history.dates)), set(filter(None, new.dates))
    if not (old and fresh) or (last := max(old)) >= max(fresh):
        return
    calendar, skipped, date = TradingDays(history), [], last
    while (date := calendar.after(date)) < max(fresh):
        skipped += [date] * (date not in fresh)
    if skipped:
        doubt = "" if calendar.name else " A holiday looks like this too."
        yield f"No rows have come for {format_list(skipped)}. Add them with another update.{doubt}"
    before = {x for x, date in zip(history.groups, history.dates, strict=True) if date == last}
    if silent := sorted("".join(group[-1:]) for group in before - set(new.groups)):
        yield (
            f"{plural(len(silent), 'symbol')} had rows on {last}, and none since: "
            f"{format_list(silent)}. Those days count as missing, and not as empty."
        )


def _stray_dates(dates: list[datetime.date], new: Events) -> Iterator[tuple[int, str]]:
    """Yield each new day that is far from the history and from the dates of most new stocks."""
    longest = max(_LONGEST_GAP, *(2 * (b - a).days for a, b in pairwise(dates[-_LATEST_DAYS:])))
    counts, stocks = Counter(filter(None, new.dates)), len(set(new.groups))
    common = sorted(date for date, count in counts.items() if 2 * count > stocks)
    first, last, reach = dates[0], dates[-1], longest
    for date in common:
        if 0 < (date - last).days <= longest:
            last, reach = date, 4 if stocks > 2 else longest  # A weekend and a holiday are 4 days.
    for date in reversed(common):
        first = date if 0 < (first - date).days <= longest else first
    for day, date in enumerate(new.dates):  # type: ignore[assignment]
        if (date - last).days > reach or (first - date).days > longest:
            yield day, f"its date is far from the others, which run from {first} to {last}"


def _day(events: Events, day: int) -> _Day:
    if (bars := events.bars[day]) is None:
        session = session_of(events, day)
        bars = observations(events).in_bins(day, edges_of(session, session.bins(5 * MINUTE)))
    date = events.dates[day] or datetime.date.min
    return _Day(date, bars.edges, bars.volume, events.outside[day], events.prices[day, 1])


def _of_its_rows(new: Events, day: int, today: _Day, before: list[_Day]) -> str | None:
    """Return a reason to hold back a day that does not depend on its total volume, or None."""
    volume, sizes = today.volume, new.sizes[day]
    filled = np.flatnonzero(volume)
    if not len(filled):
        return None
    if reason := plausibility.running_totals(volume if sizes is None else sizes * 1.0, _ODDS):
        return reason
    length = session_of(new, day).length
    empty = length * np.array([1 - today.edges[filled[-1] + 1], today.edges[filled[0]]])
    usual = np.median([x.outside / x.volume.sum() for x in before], 0) if before else 0
    if ((empty > _SHIFT) & (today.outside > np.maximum(_OUTSIDE, 3 * usual) * volume.sum())).any():
        return "its rows leave one end of the session empty and pass the other, as in another zone"
    alike = np.array([x.volume for x in before if len(x.volume) == len(volume)])
    if len(alike) < _LEAST_DAYS:
        return None
    usually = float(np.median(np.count_nonzero(alike, 1)))
    step = int(np.gcd.reduce(np.diff(filled)))
    if (
        step > 1
        and (len(filled) - 1) * np.log(step) > np.log(_ODDS) / 2
        and usually > 1.5 * len(filled)
    ):
        return f"only one bar in {step} has volume, as when the bars are wider than the fit's"
    if len(filled) < _FEW_BARS * usually:
        return f"it has volume in only {plural(len(filled), 'bar')}, and usually in {usually:.0f}"
    return plausibility.copied(volume, alike)


def _ratio(today: _Day, before: list[_Day]) -> tuple[float, float]:
    """Return the ratio of the day's volume to the usual for its hours, and the limit on the ratio.

    The usual volume is the nearest of three: the median day's, the last day's, and the median day's
    after a split that matches the move in the price.
    """
    filled, totals = np.flatnonzero(today.volume), np.array([x.volume.sum() for x in before])
    span = today.edges[filled[-1] + 1] - today.edges[filled[0]]
    ratios = today.volume.sum() / span / np.array([np.median(totals), totals[-1]])
    move = np.nan_to_num(np.log(today.close / before[-1].close))
    ratios = np.append(ratios, ratios[0] * np.exp(move))
    limit = plausibility.FAR_OFF * (_ON_NEWS if abs(move) > _NEWS else 1)
    return float(ratios[np.abs(np.log(ratios)).argmin()]), limit
