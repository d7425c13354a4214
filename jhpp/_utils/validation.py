"""Checks on the arguments that users give."""

import numbers
from collections.abc import Sequence
from typing import Any

from jhpp._utils.errors import InputError


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_int(name: str, value: Any, least: int) -> int:
    if not is_integer(value) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def day_index(day: Any, days: int) -> int:
    """It may count from the end."""
    if not (is_integer(day) and -days <= day < days):
        raise InputError(f"day must be a day's index, from 0 to {days - 1}, not {day!r}.")
    return int(day) % days
