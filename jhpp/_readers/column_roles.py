"""The roles that a column can play, and the user's `columns=`, which assigns them."""

from collections.abc import Mapping
from typing import Any

from jhpp._readers.parsers.times import TIME_ROLES
from jhpp._utils.errors import InputError
from jhpp._utils.validation import is_integer

Overrides = Mapping[str, str | int | None]
"""The user's `columns=`: from a role to its column's name or position, or to None for none."""

ROLES = {
    "trades": ("symbol", "suffix", "size", *TIME_ROLES, "cond", "corr", "type"),
    "events": ("group", "size", *TIME_ROLES),
    "bars": ("symbol", "size", "price", *TIME_ROLES),
}


def check_overrides(columns: Any, kind: str) -> Overrides:
    """Check `columns=`. Several columns for `group` become the roles `group`, `group 2`, etc."""
    example = 'such as columns={"size": "qty"}'
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns must map roles to the names of your columns, {example}.")
    overrides = {}
    for role, value in (columns or {}).items():
        role = "size" if role == size_role(kind) else role
        if role not in ROLES[kind]:
            raise InputError(
                f"columns: {role!r} is not a role. The keys are {', '.join(ROLES[kind])}, "
                f"and the values are your columns' names, {example}."
            )
        is_levels = role == "group" and isinstance(value, list | tuple) and value
        for level, name in enumerate(value if is_levels else [value], 1):
            may_lack = not is_levels and (role != "size" or kind == "events")
            if not (isinstance(name, str) or is_position(name) or (name is None and may_lack)):
                raise InputError(
                    f"columns: {role!r} needs a column's name, not {name!r}, {example}."
                )
            overrides[role if level == 1 else f"{role} {level}"] = name
    return overrides


def size_role(kind: str) -> str:
    """What users call the role `size`."""
    return "volume" if kind == "bars" else "size"


def is_position(name: Any) -> bool:
    return is_integer(name) and name >= 0
