"""These functions parse and format the width of a session's bins, and find the bins' edges."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._data import limits
from jhpp._data.session import DAY, MINUTE, SECOND, Session
from jhpp._utils.errors import InputError
from jhpp._utils.validation import is_integer

Width = str | datetime.timedelta | np.timedelta64

_BYTES_A_BAR = 50


def parse_width(width: Any, name: str, session: Session | None = None) -> int:
    """Return a width in nanoseconds. If a session is given, `width` may be a number of bins."""
    if session is not None and is_integer(width) and 1 <= width <= session.length // SECOND:
        return -(-session.length // int(width))
    is_text = isinstance(width, str) and re.fullmatch(r"\s*(\d+(\.\d+)?\s*[A-Za-z]+\s*)+", width)
    nanoseconds = 0
    if is_text or isinstance(width, datetime.timedelta | np.timedelta64):
        with suppress(ValueError, OverflowError):
            nanoseconds = pd.Timedelta(width.lower() if is_text else width).value
    if not SECOND <= nanoseconds <= DAY:
        count = ", or a number of bins" * (session is not None)
        raise InputError(
            f"{name} must be a length from a second to a day, such as '15min', '30s' or '1h'"
            f"{count}, not {width!r}."
        )
    return nanoseconds


def check_bar_count(days: Iterable[tuple[Session, int]], name: str) -> None:
    """Refuse to make more bars than the limit or the memory allows.

    `days` gives each day's session and its bars' width in nanoseconds.
    """
    count = sum(n * -(-session.length // width) for (session, width), n in Counter(days).items())
    fix = "Use wider bars, or fewer stocks or days."
    if count > limits.BARS:
        raise InputError(
            f"{name}: with the empty ones, there would be {count:,} bars, over the limit of "
            f"{limits.BARS:,}. {fix}"
        )
    limits.check_memory(count * _BYTES_A_BAR, f"{name}: {count:,} bars", fix)


def width_text(width: float) -> str:
    """Format a width in nanoseconds as a user would type it, such as 15min."""
    seconds = round(width / SECOND)
    return f"{seconds}s" if seconds % 60 else f"{seconds * SECOND // MINUTE}min"


def edges_of(session: Session, bins: Int[np.ndarray, "bins 2"]) -> Float[np.ndarray, " bins+1"]:
    """Convert bins on the clock to their edges, as times from 0 at the open to 1 at the close."""
    return np.append(0, session.to_times(bins[:, 1]))
