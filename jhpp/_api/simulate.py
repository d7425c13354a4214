"""This module defines `simulate`, which draws events from the prior or from a preset month."""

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
    """Simulate days of trades from the prior of the paper's model, or a month like a real stock's.

    A preset month matches a row of the paper's Table 1. Its total number of trades, and the
    standard deviation, minimum and maximum of its daily counts, match exactly, and its share of
    single-lot trades matches on average. Its eight mixture components are invented, to give the
    shape of day that the paper describes. To simulate from a posterior, use `Fit.simulate`.

    Args:
        prior: The prior from which the components, the weights and then the trades are drawn. The
            default is `Prior()`.
        like: `"aapl"`, `"irbt"` or `"pzza"`, for a preset month of that stock, with about 2.2
            million, 41,000 or 13,000 trades. Only `sizes` and `seed` may be given with it.
        days: How many days to simulate. The default is one for each entry of `groups`, or else 21,
            or 1 if `hierarchical` is False.
        groups: For each day, the name of its stock, or a path of names from the top of the tree
            down, such as `("tech", "AAPL")`. By default, all the days belong to one unnamed stock.
        trades: The expected number of trades in each day. By default, it is drawn for each day from
            `prior.total`. The default `total` is too vague to draw from, so under it the number is
            1,000.
        sizes: Whether the trades have sizes, in whole lots. False gives only their times.
        hierarchical: Whether to simulate the hierarchy of stocks and days. False gives a single day
            from a plain Dirichlet process mixture.
        seed: The seed of the random numbers. The same seed gives the same trades.

    Returns:
        An `Events`. A preset has the 21 trading days of January 2013, New York's hours and a lot of
        100 shares. Days from the prior have no dates and no clock.

    Raises:
        InputError: An argument is invalid, or `like` comes with an argument that it overrides.

    Examples:
        >>> jhpp.simulate(like="pzza")
        <Events: 21 days, 12,659 events, with sizes, PZZA, 2013-01-02 to 2013-01-31>
        >>> groups = [("tech", "A")] * 5 + [("tech", "B")] * 5
        >>> jhpp.simulate(jhpp.Prior(gamma_root=3.0), groups=groups, trades=200)
        <Events: 10 days, ... events, with sizes, 2 groups>
    """
    rng, marked = np.random.default_rng(check_int("seed", seed, 0)), flag("sizes", sizes)
    hierarchical = flag("hierarchical", hierarchical)
    if like is not None:
        if any(value is not None for value in (prior, days, groups, trades)) or not hierarchical:
            raise InputError(
                "like selects a preset that fixes the whole month. Give it alone, or with sizes "
                "and seed."
            )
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
