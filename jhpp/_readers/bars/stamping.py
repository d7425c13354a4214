"""This module infers whether stamps mark bars' starts or ends, from the session's edges."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jhpp._data.bar_grid import Stamps
from jhpp._data.session import DAY, MINUTE, SECOND, Session

_MARGIN = 10
"""Evidence settles the matter if it is this many times the evidence against it."""


class Stamping(NamedTuple):
    """This says whether stamps mark the ends of their bars, and whether that is certain."""

    at_end: bool
    is_certain: bool = True


def infer_stamping(days: list[tuple[Stamps, Session]]) -> Stamping:
    """Infer whether stamps mark the start or the end of their bars.

    Start stamps have a row at the open and none at the close, and end stamps the reverse. With
    extended hours there are rows at both, and the start is the likelier.
    """
    every = np.concatenate([stamps for stamps, _ in days])
    if _mostly_last_seconds(every) or (every % SECOND == SECOND - 1).all():
        return Stamping(at_end=True)
    first, session = days[0]
    if session.length == DAY:
        return Stamping(at_end=False, is_certain=bool(first[0] == session.open))
    seen = Counter[str]()
    for stamps, session in days:
        present = set(stamps[np.isin(stamps, session.edges)].tolist())
        seen["by the open"] += int(stamps[0] <= session.open)
        seen["from the close"] += int(stamps[-1] >= session.close)
        seen["at the close"] += session.close in present
        seen["last at the close"] += int(stamps[-1] == session.close)
        seen["pause"] += len(present.intersection(session.edges[1:-1:2]))
        seen["resume"] += len(present.intersection(session.edges[2::2]))
    opens, closes = seen["by the open"], seen["at the close"]
    if opens > _MARGIN * seen["from the close"]:
        return Stamping(at_end=False)
    if closes > _MARGIN * opens:
        return Stamping(at_end=True)
    # An auction may have its own row at the open or the close. The rows at a break then decide.
    if seen["pause"] > _MARGIN * seen["resume"] and 2 * closes > opens:
        return Stamping(at_end=True)
    if seen["resume"] > _MARGIN * seen["pause"] and 2 * opens > closes:
        return Stamping(at_end=False)
    # Choose the end only if over twice as many days favour it, or more if just one is against it.
    return Stamping(seen["last at the close"] > (2 * opens if opens > 1 else opens), False)


def round_up(stamps: Stamps) -> Stamps:
    """Move end stamps that give a bar's last instant, such as 09:44:59.999, to the bar's end."""
    seconds = -(-stamps // SECOND) * SECOND
    if not _mostly_last_seconds(stamps):
        return seconds
    return np.where(seconds % MINUTE == MINUTE - SECOND, seconds + SECOND, seconds)


def are_ragged(days: list[Stamps]) -> bool:
    """Return whether stamps stray a little from the minute, as when bars are logged on arrival."""
    every = np.concatenate(days)
    strays = every - to_the_minute(every)
    if 4 * np.count_nonzero(strays) < max(len(every), 12) or len(np.unique(strays)) < 2:
        return False
    is_near = np.mean(to_the_minute(every) % MINUTE == 0) > 0.9
    stay_apart = all(np.diff(to_the_minute(stamps)).all() for stamps in days)
    return bool(is_near and stay_apart and not _mostly_last_seconds(every))


def to_the_minute(stamps: Stamps) -> Stamps:
    """Round the stamps that are within three seconds of a whole minute to that minute."""
    minutes = (stamps + MINUTE // 2) // MINUTE * MINUTE
    return np.where(np.abs(stamps - minutes) <= 3 * SECOND, minutes, stamps)


def _mostly_last_seconds(stamps: Stamps) -> bool:
    return 4 * int(np.count_nonzero(stamps % MINUTE >= MINUTE - SECOND - 1)) > 3 * len(stamps)
