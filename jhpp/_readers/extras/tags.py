"""This module reads a user's table of dates and their tags."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jhpp._data.session import date_of
from jhpp._data.tags import Tag, tag_name
from jhpp._readers.extras.small_tables import MEMBERS, columns_of, tables_of, texts
from jhpp._readers.formats.frames import is_frame
from jhpp._readers.formats.table import Column, Table
from jhpp._readers.parsers.conventions import DATE_ORDERS, FormatInference
from jhpp._readers.parsers.dates import read_date_column
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_ROLES = {"date": "date", "tag": "tag", "symbol": MEMBERS}


def read_tags(source: Any, encoding: str | None = None, date_order: str | None = None) -> list[Tag]:
    """Read tags from a file or a frame with `date`, `tag` and, optionally, `symbol`."""
    if source is None:
        return []
    if not (isinstance(source, str | os.PathLike) or is_frame(source)):
        raise InputError(
            "tags must be a CSV file or a frame, with the columns date, tag and optionally symbol, "
            f"not a {type(source).__name__}."
        )
    tags = []
    for table in tables_of(source, _ROLES, encoding):
        order = FormatInference(DATE_ORDERS, date_order)
        own = list(_read_table(table, order))
        while not order.finish():
            own = list(_read_table(table, order))
        tags += own
    return tags


def warn_of_strangers(tags: Sequence[Tag], groups: Sequence[tuple[str, ...]]) -> Iterator[str]:
    """Yield a warning if the tags name symbols and none is in the data, as after a misspelling."""
    named = {tag.symbol for tag in tags if tag.symbol}
    if named and named.isdisjoint(name for group in set(groups) for name in group):
        yield (
            f"The tags name {format_list(sorted(named))}, and none of those is in the data, which "
            f"has such names as {groups[0][-1]!r}. Spell them alike, or those tags do nothing."
        )


def _read_table(table: Table, order: FormatInference) -> Iterator[Tag]:
    for columns in columns_of(table, _ROLES, ("date", "tag"), "tags"):
        days = map(date_of, read_date_column(columns["date"], order))
        members = [texts(columns["symbol"], may_be_empty=True)] if "symbol" in columns else []
        for row in zip(days, _names(columns["tag"]), *members, strict=True):
            yield Tag(*row)


def _names(column: Column) -> list[str]:
    names = texts(column, may_be_empty=True)
    for name in dict.fromkeys(names):
        try:
            tag_name(name)
        except InputError as error:
            column.refuse(np.equal(names, name), f"is no tag. {error}")
    return names
