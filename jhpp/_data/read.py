"""`read_trades`: check the options, then go from sources to tables, pieces, days and events."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal
from zoneinfo import ZoneInfo

import pyarrow as pa

from jhpp._checks import is_integer
from jhpp._data import cautions
from jhpp._data.cleaning import Piece, clean
from jhpp._data.days import Day, day_generator, jittered_times, join_pieces, resolutions, whole_lots
from jhpp._data.events import MAX_SIZE, Events
from jhpp._data.layouts import Overrides, check_overrides, known_names, match_layout
from jhpp._data.sectors import group_symbols, read_sectors
from jhpp._data.session import REGULAR_HOURS, Session, parse_zone
from jhpp._data.sources import read_tables
from jhpp._data.table import shorten
from jhpp._errors import DataWarning, InputError

_ODD_LOT_REASONS = {"drop": "odd lot", "round": "odd lot rounded to zero"}


def read_trades(
    source: Any,
    *,
    session: tuple[str, str] = REGULAR_HOURS,
    timezone: str = "America/New_York",
    calendar: str | None = None,
    lot: int = 100,
    odd_lots: Literal["drop", "round"] = "drop",
    sectors: Mapping[str, str | tuple[str, ...]] | str | os.PathLike[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    seed: int = 0,
) -> Events:
    """Read trades as one day of events for each stock and date, sorted by group and then date.

    Each time is moved at random by up to half the stamps' resolution, which breaks ties.
    `left_out` on the result counts the rows that were not kept, by reason.

    Args:
        source: A CSV file (gzipped or not), a folder of them, a DataFrame, or a list of these.
            The columns are `symbol`, `timestamp` and `size`, and TAQ's `cond` and `corr` if any.
        session: The open and the close, on the exchange's clock. Both are included.
        timezone: The exchange's zone. Epochs and stamps with a zone are converted to it.
        calendar: Not supported yet, and must be None.
        lot: The shares in one lot.
        odd_lots: For sizes that are not multiples of `lot`: "drop" leaves them out, and "round"
            rounds them up or down at random, keeping the expected volume.
        sectors: Each symbol's sector, as a mapping or a CSV file with `symbol` and `sector`.
            For more levels, map to tuples, or add the columns `sector_2`, `sector_3` and so on.
        columns: Your names for the columns, such as `{"size": "qty"}`.
        seed: Fixes the jitter and the rounding.

    Raises:
        InputError: The message names the file, the line or column, and the fix.
    """
    _check_options(calendar, lot, odd_lots, seed)
    hours, zone, sector_of = Session.parse(session), parse_zone(timezone), read_sectors(sectors)
    days, left_out, names, notes = _read_days(source, check_overrides(columns), hours, zone)
    group_of = group_symbols({day.symbol for day in days}, sector_of)
    listed = (sector_of or {}).items()
    days.sort(key=lambda day: (group_of[day.symbol], day.date))
    times, sizes = [], []
    for day, resolution in zip(days, resolutions(days), strict=True):
        rng = day_generator(day, int(seed))
        jittered = jittered_times(day, resolution, hours, rng)
        lots = whole_lots(day, lot, odd_lots, rng)
        times.append(jittered[lots > 0])
        sizes.append(lots[lots > 0])
        left_out[_ODD_LOT_REASONS[odd_lots]] += len(lots) - len(sizes[-1])
    if not any(map(len, times)):
        raise _nothing_left(names, +left_out, hours, zone)
    if odd_lots == "drop":
        notes += cautions.many_odd_lots(days, lot)
    for note in [*notes, *cautions.about_days(days, left_out, hours)]:
        warnings.warn(note, DataWarning, stacklevel=2)
    return Events(
        times=times,
        sizes=sizes,
        groups=[group_of[day.symbol] for day in days],
        dates=[day.date for day in days],
        untraded=sorted((*above, name) for name, above in listed if name not in group_of),
        left_out=+left_out,
        session=hours.clock,
        timezone=str(zone),
        lot=lot,
    )


def _check_options(calendar: Any, lot: Any, odd_lots: Any, seed: Any) -> None:
    if calendar is not None:
        raise InputError(
            "calendar= is not supported yet. Leave it out, and give the exchange's hours with "
            "session= and timezone=."
        )
    if not is_integer(lot) or not 1 <= lot <= MAX_SIZE:
        raise InputError(f"lot must be a whole number of shares, 1 or more, not {lot!r}.")
    if not isinstance(odd_lots, str) or odd_lots not in _ODD_LOT_REASONS:
        raise InputError(f'odd_lots must be "drop" or "round", not {odd_lots!r}.')
    if not is_integer(seed):
        raise InputError(f"seed must be a whole number, such as 0, not {seed!r}.")


def _read_days(
    source: Any, overrides: Overrides, session: Session, zone: ZoneInfo
) -> tuple[list[Day], Counter[str], list[str], list[str]]:
    """The days, the rows left out so far, the sources' names, and the warnings to give."""
    pieces: list[Piece] = []
    left_out: Counter[str] = Counter()
    names: list[str] = []
    notes: list[str] = []
    for table in read_tables(source, known_names(overrides)):
        layout, found = match_layout(table, overrides)
        more, counts = clean(table, layout, found, session, zone)
        pieces += more
        left_out.update(counts)
        names.append(table.name)
        notes += cautions.unread_flags(table, found)
    del table  # Arrow would otherwise keep the text's memory for the whole of a fit.
    pa.default_memory_pool().release_unused()
    return join_pieces(pieces), left_out, names, notes


def _nothing_left(
    names: list[str], left_out: Mapping[str, int], session: Session, zone: ZoneInfo
) -> InputError:
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in left_out.items())
    return InputError(
        f"{shorten(', '.join(names), 300)}: no trades are left ({counts}). The session was "
        f"{' to '.join(session.clock)} in {zone}. Check session=, timezone=, lot= and odd_lots=."
    )
