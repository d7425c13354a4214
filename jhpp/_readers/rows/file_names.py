"""This module takes a stock's or group's name from the file's path, if no column gives it."""

import datetime
import re

from jhpp._readers.parsers.dates import DATE_IN_A_NAME
from jhpp._readers.parsers.names import is_name, normal

_ENDINGS = re.compile(
    r"(\.(csv|tsv|psv|txt|dat|log|parquet|pq|gz|bz2|xz|zst|zip))+$", re.IGNORECASE
)
_PIECE = re.compile(r"(part|data)[-_.]\d+.*|[0-9a-f]{32}-\d+|\w+=.*")
"""This matches a piece of a Parquet data set, or a partition folder such as `symbol=XYZ`."""

_MONTH = re.compile(r"(?<![^-_. ])(19|20)\d\d[-_.](0[1-9]|1[0-2])(?![^-_. ])")
_MINUTE = re.compile(r"(?<!\d)((19|20)\d\d[01]\d[0-3]\d)T?[0-2]\d([0-5]\d){1,2}(?!\d)")
_MONTH_NAMES = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"


def name_from_path(path: tuple[str, ...], first_stamp: str) -> str | None:
    """Return XYZ for XYZ_2024-01-31.csv, XYZ-2024-01.csv, XYZ/2024-01-31.csv or XYZ/2024/01.csv.

    A bare year, or a month such as 202401, might be part of a symbol. It is taken out only if it
    is the year of `first_stamp`, the text of the table's first date.
    """
    year, joined = _year(first_stamp), _ENDINGS.sub("", "/".join(path[1:]))
    parts = re.sub(rf"/{year}(/\d\d?){{1,2}}$", "", joined).split("/")
    stems = (_without_period(_ENDINGS.sub("", part), year) for part in reversed(parts))
    name = next((stem for stem in stems if stem and not _PIECE.fullmatch(stem)), None)
    return name and (normal(name) if is_name(name) else ascii(name)[1:-1])


def _without_period(stem: str, year: str | None) -> str:
    shorter = _MONTH.sub("", DATE_IN_A_NAME.sub("", _MINUTE.sub(r"\1", stem)))
    if year:
        before = rf"(?:\d\d[-_.]\d\d[-_.]|(?:0[1-9]|1[0-2])[-.]|{_MONTH_NAMES}[-_ ]?)"
        after = rf"(?:0[1-9]|1[0-2]|[-_][1-9]|[-_ ]?(?:Q[1-4]|H[12]|W\d\d?|{_MONTH_NAMES}))"
        period = rf"[-_ ]{before}?{year}{after}?|^{before}{year}|^{year}{after}"
        shorter = re.sub(rf"(?:{period})(?![^-_ ])", "", shorter, flags=re.IGNORECASE)
    return stem if shorter == stem else shorter.strip("-_. ")


def _year(stamp: str) -> str | None:
    if re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", stamp):
        return str(datetime.datetime.fromtimestamp(int(stamp[:10]), datetime.UTC).year)
    found = re.search(r"(?<!\d)(19|20)\d\d", stamp)
    return found[0] if found else None
