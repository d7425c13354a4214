"""`simulate`: events from the prior, or from a preset."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from jhpp._data.arrays import one_a_day
from jhpp._data.events import Events
from jhpp._data.limits import SIMULATED_DAYS
from jhpp._data.tree import Tree
from jhpp._poisson.model import presets
from jhpp._poisson.model import prior as priors
from jhpp._poisson.model.simulate import draw_counts, from_prior
from jhpp._utils.errors import InputError
from jhpp._utils.validation import check_int, flag, one_of

_DAYS = 21
_TRADES = 1000.0


def simulate(
    prior: priors.Prior | None = None,
    *,
    like: str | None = None,
    days: int | None = None,
    groups: Sequence[Any] | None = None,
    trades: float | None = None,
    sizes: bool = True,
    hierarchical: bool = True,
    seed: int = 0,
) -> Events:
    """Draw days of trades from the model. `Fit.simulate` draws them from a posterior.

    Args:
        prior: Everything is drawn from it. The default is `Prior()`.
        like: `"aapl"`, `"irbt"` or `"pzza"`: a month that matches that stock's row of the paper's
            Table 1. It takes the place of every argument but `sizes` and `seed`.
        days: How many days. The default is 21, or one for each of `groups`.
        groups: Each day's names, as in `Events.from_arrays`.
        trades: Each day's expected number of trades. Without it that is drawn from `prior.total`,
            or is 1,000 under the default `total`, which is too vague to draw from.
        sizes: False gives the counting process.
        hierarchical: False gives one day from a plain Dirichlet process.
        seed: The same seed gives the same trades.
    """
    rng, marked = np.random.default_rng(check_int("seed", seed, 0)), flag("sizes", sizes)
    hierarchical = flag("hierarchical", hierarchical)
    if like is not None:
        if any(value is not None for value in (prior, days, groups, trades)) or not hierarchical:
            raise InputError("like decides the whole month. Give it alone, or with sizes and seed.")
        return _month(rng, like, marked)
    prior = priors.as_prior(prior)
    groups = None if groups is None else one_a_day(groups, "groups")
    if days is None:
        days = len(groups) if groups is not None else _DAYS if hierarchical else 1
    days = check_int("days", days, 1, SIMULATED_DAYS)
    counts = draw_counts(rng, priors.draw(rng, _total(prior, trades), days))
    blank = Events.from_arrays([[]] * days, groups=groups)
    tree = Tree.of(blank.groups, hierarchical)
    return Events(**from_prior(rng, prior, tree, counts, marked)._asdict(), groups=blank.groups)


def _total(prior: priors.Prior, trades: Any) -> priors.Gamma | float:
    if trades is None:
        return _TRADES if prior.total == priors.Prior().total else prior.total
    if isinstance(trades, bool) or not isinstance(trades, numbers.Real) or not float(trades) >= 0:
        raise InputError(f"trades must be a number, 0 or more, not {trades!r}.")
    return float(trades)


def _month(rng: np.random.Generator, like: Any, marked: bool) -> Events:
    name = one_of("like", like.lower() if isinstance(like, str) else like, list(presets.PRESETS))
    days = presets.simulate_month(rng, presets.PRESETS[name]).days
    return Events(
        times=days.times,
        sizes=days.sizes if marked else None,
        groups=[name.upper()] * len(presets.DATES),
        dates=presets.DATES,
        session=("09:30", "16:00"),
        timezone="America/New_York",
        lot=100,
        kind="trades",
    )
