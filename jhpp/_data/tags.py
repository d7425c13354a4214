"""A tag is a user's label for a date, such as that the Fed meets or that a stock splits."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from jhpp._data import arrays
from jhpp._utils.errors import InputError

_SPLIT = re.compile(r"split(?: (\d+(?:\.\d+)?) ?(?::|-?for-?) ?(\d+(?:\.\d+)?))?")


class Tag(NamedTuple):
    """A tag marks one date as a kind of day, or as a lasting jump in volume.

    Attributes:
        date: The date, which may be in the future.
        tag: The tag's name, in lower case.
        symbol: The stock or sector that the tag applies to, or None if it applies to all.
    """

    date: datetime.date
    tag: str
    symbol: str | None = None


def as_tags(tags: Iterable[Any]) -> tuple[Tag, ...]:
    """Check (date, tag) or (date, tag, symbol) entries, and return the distinct tags by date."""
    found = set()
    for entry in tags if isinstance(tags, Iterable) else [tags]:
        try:
            date, name, symbol = Tag(*entry)
            day = arrays.as_date(date, 0)
        except (TypeError, InputError):
            day = None
        if day is None or not isinstance(symbol, str | None):
            raise InputError(
                f"tags holds {entry!r}. Give a date, a name and optionally a symbol, such as "
                "('2024-01-31', 'fomc')."
            )
        found.add(Tag(day, tag_name(name), symbol or None))
    return tuple(sorted(found, key=lambda tag: (tag.date, tag.tag, tag.symbol or "")))


def tag_name(name: Any) -> str:
    """Check a tag's name, and return it in lower case with single spaces."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A tag must be a name, such as 'fomc', not {name!r}.")
    plain = " ".join(name.lower().split())
    if re.match(r"split ?\d", plain) and split_ratio(plain) is None:
        raise InputError(
            f"The tag {name!r} has no clear ratio. Write new shares to old, such as 'split 10:1'."
        )
    return plain


def is_break(name: str) -> bool:
    """Return whether the tag marks a lasting jump in volume, and not a kind of day."""
    return name == "break" or bool(_SPLIT.fullmatch(name))


def split_ratio(name: str) -> float | None:
    """Return a split's new shares per old share, as in "split 10:1", or None if none is given."""
    match = _SPLIT.fullmatch(name)
    new, old = map(float, match.groups("0")) if match else (0, 0)
    return new / old if new and old else None
