"""These checks test whether the chains on a device sample the right posterior.

Each exact case has six trades, and its posterior was found by summing over every way to assign them
to tables and dishes. A check that fails is repeated in an independent run four times as long, and
is reported as failed only if the same quantity fails again.
"""

import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jhpp._api.fit import fit, with_dishes
from jhpp._data.events import Events
from jhpp._jaxext.host import cpu_device
from jhpp._poisson.model.prior import Prior
from jhpp._posterior.export import TIMES, import_arviz
from jhpp._posterior.posterior import KINDS

LIMIT = 4.0
"""A posterior mean fails if it is this many Monte Carlo standard errors from its reference."""

_DRAWS, _WARMUP, _LONGER = 1500, 200, 4

Scores = dict[str, float]
Draws = Float[np.ndarray, "chain draw"]


class Check(NamedTuple):
    """This is a check's result. `scores` has each mean's error, in Monte Carlo standard errors."""

    name: str
    passed: bool
    scores: Scores


def exact_cases() -> list[dict[str, Any]]:
    """Return each case's name, prior, days, and exact posterior means."""
    return json.loads(resources.files(__package__).joinpath("exact_cases.json").read_text("utf-8"))


def check_exact_cases(
    sampler: str, precision: str, options: dict[str, Any], seed: int
) -> Iterator[Check]:
    """Fit and check each exact case on the default device. `options` are passed on to `fit`."""
    options = options | {"sampler": sampler, "precision": precision}
    for case in exact_cases():
        name = f"Exact case ({case['name']}), {sampler} sampler, {precision}"
        yield _confirmed(name, partial(_exact_scores, case, options), seed)


def check_precision(
    name: str, events: Events, model: str, options: dict[str, Any], seed: int
) -> Check:
    """Compare a new day's curves in float32 on the default device with float64 on the CPU."""
    cpu = cpu_device()
    reference: dict[str, Any] = {
        "precision": "float64",
        "devices": cpu and [cpu],
        "chain_method": None,
    }
    sides = options | {"precision": "float32"}, options | reference

    def scores(seed: int, scale: int) -> Scores:
        common: dict[str, Any] = {"warmup": 2 * _WARMUP, "draws": _DRAWS // 3, "thin": scale}
        fits = [
            fit(events, model=model, seed=2 * seed + side, progress=False, **common | own)
            for side, own in enumerate(sides)
        ]
        found = {}
        for kind in KINDS:
            curves = [np.moveaxis(one.curve(TIMES, of=kind), -1, 0) for one in fits]
            for time, rough, fine in zip(TIMES, *curves, strict=True):
                error = np.hypot(_standard_error(rough), _standard_error(fine))
                found[f"{kind} by {time}"] = float((rough.mean() - fine.mean()) / error)
        return found

    return _confirmed(f"float32 against float64, {model} model, {name}", scores, seed)


def _confirmed(name: str, trial: Callable[[int, int], Scores], seed: int) -> Check:
    def failures(scores: Scores) -> set[str]:
        return {quantity for quantity, score in scores.items() if not abs(score) < LIMIT}

    if not (suspects := failures(scores := trial(2 * seed, 1))):
        return Check(name, True, scores)
    scores = trial(2 * seed + 1, _LONGER)
    return Check(name, not suspects & failures(scores), scores)


def _exact_scores(case: dict[str, Any], options: dict[str, Any], seed: int, scale: int) -> Scores:
    events = Events.from_arrays(
        *([x.get(key, ()) for x in case["days"]] for key in ("t", "q", "path"))
    )
    lengths: dict[str, Any] = {"warmup": _WARMUP, "draws": _DRAWS * scale}
    fitted = fit(events, Prior(**case["prior"]), seed=seed, progress=False, **lengths | options)
    draws, before_half = with_dishes(fitted).draws, partial(fitted.curve, [0.5], of="trades")
    measured = {
        "mean_dishes": draws.n_dishes,
        "mean_tables_first_day": draws.n_tables[..., 0],
        "first_day_share_before_half": before_half(day=0)[..., 0],
        "next_day_share_before_half": before_half(group=events.groups[0])[..., 0],
    }
    return {
        name: float((values.mean() - case["exact"][name]) / _standard_error(values))
        for name, values in measured.items()
    }


def _standard_error(draws: Draws) -> np.float64:
    with warnings.catch_warnings(action="ignore"):
        data = xr.Dataset({"x": (("chain", "draw"), np.asarray(draws, float))})
        return np.float64(import_arviz().mcse(data, method="mean")["x"])
