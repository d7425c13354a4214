"""This module draws from the prior in the form of posterior draws, for ArviZ's prior groups."""

import numpy as np

from jhpp._poisson.model import prior as priors
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.posterior.draws import Draws, Measures

_REST, _MAX_DISHES = 1e-3, 512
"""The root's stick is broken until about `_REST` is left, or into `_MAX_DISHES` dishes."""


def draw_measures(rng: np.random.Generator, measures: Measures, count: int) -> Draws:
    """Return one chain of independent draws. No dish serves a trade, so there are no tables.

    The unbroken part of each stick is kept as its rest, which curves count at its average over H.
    The prior of Λ is too vague to draw from, so each day's Λ is its observed number of events.
    """
    prior, tree = measures.prior, measures.tree
    levels = zip(priors.concentration_priors(prior, len(tree.widths)), tree.widths, strict=True)
    gammas = [priors.draw(rng, level, count * width).reshape(count, -1) for level, width in levels]
    base = priors.base_measure(prior, measures.has_sizes)
    rates = np.column_stack([priors.draw(rng, rate, count) for _, rate in base])
    slots = int(min(-np.log(_REST) * gammas[0].mean() + 1, _MAX_DISHES))
    left = np.exp(-rng.exponential(size=(count, slots)).cumsum(1) / gammas[0])
    weights = [-np.diff(left, prepend=1, append=0)[:, None]]
    for parents, gamma in zip(tree.parents, gammas[1:], strict=True):
        weights.append(np.exp(log_dirichlet(rng, gamma[..., None] * weights[-1][:, parents])))
    every, days = np.concatenate(weights, 1), (count, tree.widths[-1])
    draws = Draws(
        n_dishes=np.full(count, slots),
        n_tables=np.zeros(days, int),
        dishes=np.array([measures.new_dishes(rng, slots, own).T for own in rates]),
        weights=every[..., :-1].astype(np.float32),
        rests=every[..., -1],
        concentrations=np.hstack(gammas),
        rates=rates,
        totals=np.broadcast_to(measures.coarsening.counts.astype(float), days),
        log_likelihood=np.zeros(days),
    )
    return Draws._make(x[None] for x in draws)
