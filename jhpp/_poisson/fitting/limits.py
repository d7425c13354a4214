"""This module stops a fit whose state the kernels cannot compute reliably.

The host runs these checks between chunks of epochs.
"""

from typing import Any, cast

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.kernels.gibbs.sticks import LARGEST_CONCENTRATION, stick_diverges
from jhpp._poisson.kernels.state import State
from jhpp._poisson.model.theta import TIMES, Theta
from jhpp._utils.errors import InputError

_SHARPEST = 1e11

MAX_ROUNDING = 0.5
"""A float32 fit stops if the `rounding` bound on any dish's log density exceeds this.

The tests still find the right posterior for a dish whose bound is 0.7.
"""
_LARGEST_LOG = 35.0
"""This is a little under the largest log of a dish's parameter that float32 kernels allow."""
_STEP = 2.0**-23
MAX_TRADES_IN_FLOAT32 = 750_000


def refuse_runaway(state: State) -> None:
    read = state.epoch, state.log_concentrations[0], state.n_dishes, state.dishes
    epoch, root_concentration, n_dishes, dishes = cast(Any, map(np.asarray, read))
    if stick_diverges(state._replace(log_concentrations=(root_concentration,), n_dishes=n_dishes)):
        name = "gamma_root" if len(state.log_concentrations) > 1 else "gamma_day"
        raise InputError(
            f"At epoch {epoch:,} {name} is over {LARGEST_CONCENTRATION:,.0f}, which needs "
            f"too many dishes to sample. Give Prior({name}=) a smaller value or mean."
        )
    dishes = dishes[:n_dishes]
    if not (np.isfinite(dishes).all() and dishes[:, TIMES].max(initial=0) < np.log(_SHARPEST)):
        raise InputError(
            f"At epoch {epoch:,} a dish's α or β passed {_SHARPEST:.0e}, which is too "
            "sharp to compute. That happens when many times are equal and the prior lets a "
            "dish close in on them. Jitter the times, or give alpha and beta larger rates."
        )


def rounding(
    dishes: Float[np.ndarray, "dishes parameters"], counts: Int[np.ndarray, " dishes"]
) -> Float[np.ndarray, " dishes"]:
    """Return a rough bound on float32's error in each dish's conditional log density.

    The bound is on the error's standard deviation, and has two parts. The first comes from the size
    of the terms that are summed. The second is the change in the log density when the rounding of
    log α and log β moves the dish's mean time.
    """
    logs, theta = Theta(*dishes.T), Theta(*np.exp(dishes.T))
    terms = 2 + np.abs(logs.alpha + logs.beta) / 2
    if logs.has_sizes:
        terms += theta.r * (np.logaddexp(0, logs.tau) + theta.tau * np.logaddexp(0, -logs.tau))
    information = counts * np.exp(logs.alpha + logs.beta - np.logaddexp(logs.alpha, logs.beta))
    return _STEP * (counts * terms + np.sqrt(information) * dishes[:, TIMES].max(1).clip(min=1))


def refuse_rounding(state: State, counts: Int[np.ndarray, " dishes"]) -> None:
    """Raise an `InputError` if float32 is too coarse for this state's dishes.

    `counts` holds each dish's number of trades.
    """
    epoch, n_dishes, dishes = map(np.asarray, (state.epoch, state.n_dishes, state.dishes))
    dishes, counts = dishes[:n_dishes].astype(float), counts[:n_dishes]
    if dishes.max(initial=0) > _LARGEST_LOG:
        cause = f"a dish's parameter passed {np.exp(_LARGEST_LOG):.0e}"
    elif (errors := rounding(dishes, counts)).max(initial=0) > MAX_ROUNDING:
        cause = (
            f"it may round the log density of a dish of {counts[errors.argmax()]:,} trades by "
            f"{errors.max():.2g}, where the limit is {MAX_ROUNDING:g}"
        )
    else:
        return
    raise InputError(
        f"float32 cannot be trusted with this fit: at epoch {epoch:,} {cause}. Give "
        'precision="float64" on a CPU or a GPU, or give model="bursty".'
    )
