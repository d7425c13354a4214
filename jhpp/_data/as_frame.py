"""These functions convert events to a pandas frame, and exchange clock times to timestamps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data.observations import EventTimes, Observations
from jhpp._data.session import Clocks, Session


def timestamps(dates: Any, clocks: Clocks, timezone: str | None) -> pd.DatetimeIndex:
    """Return the timestamps of these clock times on these dates, in the given time zone.

    When the clocks change, a time that occurs twice means its first occurrence, and a time that is
    skipped moves forward to the next time that exists.
    """
    stamps = np.asarray(dates, "datetime64[ns]") + np.asarray(clocks, "timedelta64[ns]")
    local = pd.DatetimeIndex(stamps, name="timestamp")
    is_first = np.ones(len(local), bool)
    return local.tz_localize(timezone, ambiguous=is_first, nonexistent="shift_forward")


def as_frame(events: Any, observed: Observations, sessions: Sequence[Session]) -> pd.DataFrame:
    """Build the frame that `Events.to_frame` returns. `sessions` has each day's session."""
    bars = [day for day in events.bars if day]
    starts = [day.edges[:-1] if day else np.empty(0) for day in events.bars]
    times = starts if observed.is_binned else events.times
    day = np.arange(len(events)).repeat([len(x) for x in times])
    *above, last = np.array(events.groups, object).reshape(len(events), -1).T.tolist() or [None]
    levels = {"group" if events.kind == "events" else "symbol": last} if last else {}
    levels |= {f"sector_{at + 1}" if at else "sector": x for at, x in enumerate(above)}
    columns: dict[str, Any] = {name: np.array(x, object)[day] for name, x in levels.items()}
    if None in events.dates:
        columns |= {"day": day, "t": np.concatenate(times)}
    else:
        own = zip(sessions, times, strict=True)
        clocks = np.concatenate([_clocks(session, x, observed.is_binned) for session, x in own])
        columns["date"] = np.array(events.dates, "datetime64[ns]")[day]
        columns["timestamp"] = timestamps(columns["date"], clocks, events.timezone)
    if observed.is_binned:
        columns |= {x: np.concatenate([getattr(y, x) for y in bars]) for x in ("volume", "price")}
    elif isinstance(observed, EventTimes) and observed.has_sizes:
        shares = np.concatenate([observed.shares(day) for day in range(len(events))])
        columns["size"] = shares if (shares % 1).any() else shares.astype(np.int64)
    return pd.DataFrame(columns)


def _clocks(session: Session, times: np.ndarray, are_starts: bool) -> Clocks:
    """Convert times to clock times. A bar that would start at a break starts when it ends."""
    nudge = 1000 * are_starts
    return session.to_clocks(times + nudge / session.length) - nudge
