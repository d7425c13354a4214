"""These limits are far above any real data, and bound the time and memory that a bad file takes."""

import numpy as np

from jhpp._utils.errors import InputError

LINE_BYTES = 2**20
"""A row of text may have at most this many bytes."""

COLUMNS = 20_000
"""A table may have at most this many columns. A spreadsheet can save 16,384."""

CELL_CHARACTERS = 1_000
"""A timestamp, size, name or flag may have at most this many characters."""

UNPACKED_BYTES = 2**28
UNPACKED_RATIO = 200
"""A file may unpack to `UNPACKED_BYTES`, or to this many times its own size if that is more."""

DATES = 40_000
"""The first and the last date may be at most this many days apart, which is about 109 years."""

DAYS = 5_000_000
"""All the stocks or groups together may have at most this many days."""

EMPTY_DAYS = 500_000
EMPTY_RATIO = 10
"""An event log may have `EMPTY_DAYS` empty days, or this many per non-empty day if that is more."""

SIMULATED_DAYS = 1_000_000
"""One call may simulate at most this many days."""

BARS = 50_000_000
"""All the days together may have at most this many bars, counting the empty ones."""

MAX_SIZE = 2**53
"""This is the largest size allowed. Above it, a float64 cannot hold every whole number."""


def check_memory(size: float, what: str, fix: str) -> None:
    """Raise `InputError` if the system will not grant `size` bytes of memory.

    The trial allocation is never written to, so it uses no real memory.
    """
    try:
        np.empty(int(size), np.uint8)
    except MemoryError:
        raise InputError(
            f"{what} would take about {size / 2**30:,.1f} GiB, over the limit of this process's "
            f"memory. {fix}"
        ) from None
