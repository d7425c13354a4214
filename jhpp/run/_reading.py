"""This module turns flags into a reader's arguments, and arguments in messages back into flags."""

import re
import shlex
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import jhpp
from jhpp._data.session import ALL_DAY, REGULAR_HOURS
from jhpp._readers.schema.kind_checks import BarsNotTrades

_OPTIONS = (
    *("session", "timezone", "calendar", "lot", "odd_lots", "sectors", "symbols", "groups"),
    *("columns", "date_order", "decimal", "encoding", "seed", "width", "stamped"),
    *("stamp_timezone", "cumulative", "close_window", "tags"),
)
FILE_FLAGS = tuple(
    name
    for name in (*_OPTIONS, "events", "bars", "breaks")
    if name not in ("session", "symbols", "seed", "tags")
)
"""These flags only say how to read files, so they do not apply to a saved fit."""


def read(arguments: Namespace) -> jhpp.Events:
    """Call the reader that the flags choose."""
    options = _options(arguments)
    if "events" in arguments:
        _refuse(options, "odd_lots", "is for trades. With --events, sizes are always rounded")
        _refuse(options, "stamped", "is for --bars")
        _refuse(options, "close_window", "is for trades and bars")
        width, groups = options.pop("width", None), options.pop("symbols", None)
        events = jhpp.read_events(arguments.files, groups=groups, **options)
        return events if width is None else events.to_bars(width, seed=options["seed"])
    if "bars" in arguments:
        _refuse(options, "odd_lots", "is for trades. Bars keep all their volume")
        return jhpp.read_bars(arguments.files, **options)
    _refuse(options, "stamped", "is for --bars")
    return jhpp.read_trades(arguments.files, **options)


def read_any(arguments: Namespace, width: str | None = None) -> jhpp.Events:
    """Read trades, or bars if the files hold those. With a `width`, trades are summed into bars."""
    given = vars(arguments)
    if not given.keys() & {"events", "bars", "stamped"}:
        with suppress(BarsNotTrades):
            return read(Namespace(**{"width": width} | given))
    return read(arguments if "events" in given else Namespace(**given | {"bars": True}))


def later_options(arguments: Namespace) -> dict[str, Any]:
    """Return the reading flags given to `update`, which override the fit's own reading options."""
    return {x: y for x, y in _options(arguments).items() if x not in ("sectors", "tags", "seed")}


def file_of(option: str, fitted: jhpp.Events) -> str | None:
    """Return the fit's own file of sectors or tags, or None. Warn if that file has been removed."""
    path = fitted.read_with.get(option)
    if path and not Path(path).is_file():
        message = (
            f"{path} is gone, so only the {option} in the fit are known. Give --{option} FILE."
        )
        warnings.warn(message, jhpp.DataWarning, stacklevel=2)
        return None
    return path


def _options(arguments: Namespace) -> dict[str, Any]:
    options = {name: value for name, value in vars(arguments).items() if name in _OPTIONS}
    if "columns" in options:
        options["columns"] = _roles(options["columns"])
    if "breaks" in arguments:
        if "calendar" in options and "session" not in options:
            raise jhpp.InputError("A calendar has its own breaks. To add one, give --session too.")
        start, end = options.get("session", ALL_DAY if "events" in arguments else REGULAR_HOURS)
        options["session"] = [start, *(clock for pause in arguments.breaks for clock in pause), end]
    return options


def _refuse(options: dict[str, Any], name: str, why: str) -> None:
    if name in options:
        raise jhpp.InputError(f"--{name.replace('_', '-')} {why}.")


def with_flags(message: str) -> str:
    """Rewrite each Python argument in a message as its flag, such as `lot=1` as `--lot 1`."""

    def column(match: re.Match[str]) -> str:
        return "--columns " + shlex.quote(f"{match[1]}={match[2] or ''}")

    def option(match: re.Match[str]) -> str:
        value = match[2] or ""
        value = f"'{value}'" if value in (".", ",") else value and shlex.quote(value)
        return f"--{match[1].replace('_', '-')} {value}".strip()

    message = message.replace("Read it with read_bars", "Pass --bars").replace(
        "read them with read_bars", "pass --bars"
    )
    message = re.sub(r"([Rr])ead (it|them) with read_trades", r"\1ead \2 without --bars", message)
    message = re.sub(r"\b(cumulative|replace)=True", r"--\1", message)
    message = message.replace('in accept=, or "all"', "after --accept, or give --accept all")
    message = re.sub(r'(?<= )(model|method)="(\w+)"', r"--\1 \2", message)
    message = re.sub(r"(?<= )lot=(?=\d)", "--lot ", message)
    message = re.sub(r'columns=\{"(\w+)": (?:"([^"]*)"|None)\}', column, message)
    return re.sub(rf'(?<= )({"|".join(_OPTIONS)})=(?:"([^"]*)"|(?=[ .,:]))', option, message)


def _roles(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return `--columns` as a mapping. Only `group` may be repeated, once for each level."""
    roles = dict(pairs)
    levels = [name for role, name in pairs if role == "group"]
    if len(roles) + max(len(levels) - 1, 0) < len(pairs):
        raise jhpp.InputError("--columns names a role twice. Give each role one column.")
    return roles | ({"group": levels} if len(levels) > 1 else {})
