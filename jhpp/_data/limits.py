"""The limits on what is read. Each is far above real data, and keeps a bad file's cost bounded."""

LINE_BYTES = 2**20
"""In one row of text."""

COLUMNS = 20_000
"""Above the 16,384 that a spreadsheet can save."""

CELL_CHARACTERS = 1_000
"""In a stamp, size, name or flag."""

UNPACKED_BYTES = 2**28
UNPACKED_RATIO = 200
"""A file may unpack to `UNPACKED_BYTES`, or to this many times its size if that is more."""

DATES = 40_000
"""From the first date to the last: about 109 years."""

DAYS = 5_000_000
"""Of all stocks or groups together."""

EMPTY_DAYS = 500_000
EMPTY_RATIO = 10
"""A log may have `EMPTY_DAYS` empty days, or this many for each day with a row if that is more."""

SIMULATED_DAYS = 1_000_000

BARS = 50_000_000
"""Of all days together, with the empty ones."""

MAX_SIZE = 2**53
"""The largest size: past it a float64 no longer holds every whole number."""
