"""The limits on what is read. Each is far above real data, and keeps a bad file's cost bounded."""

import numpy as np

from jhpp._utils.errors import InputError

LINE_BYTES = 2**20
"""The longest row of text."""

COLUMNS = 20_000
"""The most columns in a table. A spreadsheet can save 16,384."""

CELL_CHARACTERS = 1_000
"""The longest stamp, size, name or flag."""

UNPACKED_BYTES = 2**28
UNPACKED_RATIO = 200
"""A file may unpack to `UNPACKED_BYTES`, or to this many times its size if that is more."""

DATES = 40_000
"""The most days from the first date to the last: about 109 years."""

DAYS = 5_000_000
"""The most days of all stocks or groups together."""

EMPTY_DAYS = 500_000
EMPTY_RATIO = 10
"""A log may have `EMPTY_DAYS` empty days, or this many for each day with a row if that is more."""

SIMULATED_DAYS = 1_000_000
"""The most days that one call simulates."""

BARS = 50_000_000
"""The most bars of all days together, with the empty ones."""

MAX_SIZE = 2**53
"""The largest size: past it a float64 no longer holds every whole number."""


def check_memory(size: float, what: str, fix: str) -> None:
    """Refuse work that needs more bytes than the system will grant. The trial uses none of them."""
    try:
        np.empty(int(size), np.uint8)
    except MemoryError:
        raise InputError(
            f"{what} would take about {size / 2**30:,.1f} GiB, over the limit of this process's "
            f"memory. {fix}"
        ) from None
