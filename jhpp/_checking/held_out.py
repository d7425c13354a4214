"""Days that were not fitted, checked for being comparable with those that were."""

import numpy as np

from jhpp._data.events import Events
from jhpp._posterior.posterior import HeldOut, Posterior
from jhpp._utils.errors import InputError


def hold_out(rng: np.random.Generator, posterior: Posterior, later: Events) -> HeldOut:
    """The later days that have events, ready to be scored."""
    _check(posterior, later)
    return posterior.hold_out(rng, later.select([len(day) > 0 for day in later.times]))


def _check(posterior: Posterior, later: Events) -> None:
    fitted = posterior.events
    if not posterior.tree.parents:
        raise InputError("A fit with hierarchical=False has no new days to score. Turn it on.")
    for name in ("has_sizes", "session", "lot", "kind"):
        old, new = getattr(fitted, name), getattr(later, name)
        if None not in (old, new) and old != new:
            raise InputError(
                f"The held-out days have {name}={new!r}, and the fitted ones {old!r}. "
                "Read them as the fitted ones were."
            )
    seen = {(group[-1:], date) for group, date in zip(fitted.groups, fitted.dates, strict=True)}
    for group, date in zip(later.groups, later.dates, strict=True):
        if date and (group[-1:], date) in seen:
            raise InputError(f"{date} is in the fit, so it is not held out. Give only other days.")
    if not any(map(len, later.times)):
        raise InputError("The held-out days are all empty. Give days that have events.")
