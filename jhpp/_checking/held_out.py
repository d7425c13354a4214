"""This module checks that held-out days can be compared with the fitted days."""

from jhpp._data.events import Events, is_traded
from jhpp._data.whole_lots import exact, in_whole_lots
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError


def comparable(posterior: Posterior, later: Events) -> Events:
    """Return the later days that have events, in the lots that the model counts."""
    _check(posterior, later)
    return in_whole_lots(later.select(is_traded(later)), posterior.lot_divisor)


def _check(posterior: Posterior, later: Events) -> None:
    fitted = exact(posterior.events)
    if not posterior.tree.parents:
        raise InputError(
            "A fit with hierarchical=False has no new days to score. Fit with hierarchical=True."
        )
    for name in ("has_sizes", "session", "lot", "kind"):
        old, new = getattr(fitted, name), getattr(later, name)
        if None not in (old, new) and old != new:
            raise InputError(
                f"The held-out days have {name}={new!r}, and the fitted ones {old!r}. Read them "
                "with the same options as the fitted ones."
            )
    seen = {(group[-1:], date) for group, date in zip(fitted.groups, fitted.dates, strict=True)}
    for group, date in zip(later.groups, later.dates, strict=True):
        if date and (group[-1:], date) in seen:
            raise InputError(f"{date} is in the fit, so it is not held out. Give only other days.")
    if not is_traded(later).any():
        raise InputError("The held-out days are all empty. Give days that have events.")
