"""These functions check users' arguments. `name` is the argument's name in the error message."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from jhpp._utils.errors import InputError


def is_integer(value: Any) -> bool:
    """Return whether the value is a Python or NumPy integer. A bool does not count."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_int(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return the value as an int, or raise `InputError` unless it is from `least` to `most`."""
    if not is_integer(value) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if value > most:
        raise InputError(f"{name} is {value:,}, over the limit of {most:,}. Ask for fewer.")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return the value, or raise `InputError` if it is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return the value as a bool, or raise `InputError` if it is neither true nor false."""
    if not isinstance(value, numbers.Real | np.bool_) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def day_index(day: Any, days: int) -> int:
    """Check a day's index and return it counted from 0. A negative index counts from the end."""
    if not (is_integer(day) and -days <= day < days):
        raise InputError(f"day must be a day's index, from 0 to {days - 1}, not {day!r}.")
    return int(day) % days


def fraction(name: str, value: Any, example: float, below_one: bool = False) -> float:
    """Return the value, which must be above 0 and at most 1, or under 1 if `below_one` is set."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 < value <= 1) or (below_one and value == 1):
        raise InputError(f"{name} must be between 0 and 1, such as {example}, not {value!r}.")
    return float(value)
