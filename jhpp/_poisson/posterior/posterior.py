"""The paper's model behind the `Posterior` interface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from jaxtyping import Float, Int
from scipy import special

from jhpp._data.events import Events, observations
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.prior import PARAMETERS, Prior, base_measure
from jhpp._poisson.posterior import curves, predictive, replicates
from jhpp._poisson.posterior.beta_functions import beta_densities
from jhpp._poisson.posterior.draws import DayWeights, Draws, Measures
from jhpp._poisson.posterior.held_out import HeldOutTrades
from jhpp._poisson.posterior.map_draw import MapDraw
from jhpp._poisson.posterior.mixture import mixture_of
from jhpp._posterior.export import dataset
from jhpp._posterior.posterior import (
    SAMPLE,
    EventPosterior,
    HeldOut,
    Replicates,
    SimulatedDays,
    Variables,
)
from jhpp._utils.errors import InputError

_UNSEEN = 4
"""In a replicate, this many dishes from H stand for the rest of the stick."""


@dataclass(frozen=True)
class PoissonPosterior(EventPosterior):
    """The draws, with their prior. A fit of many days keeps its `day_weights` apart."""

    prior: Prior
    draws: Draws
    day_weights: DayWeights | None = None

    @property
    def measures(self) -> Measures:
        return Measures(self.draws, self.prior, self.tree)

    @cached_property
    def map_draw(self) -> MapDraw:
        return MapDraw(self.for_days.measures, self.events, self.seed)

    @property
    def day_draws(self) -> Int[np.ndarray, " some"] | None:
        return None if self.day_weights is None else self.day_weights.draws

    @cached_property
    def for_days(self) -> Self:
        if self.day_weights is None:
            return self
        some = self.select(slice(None), self.day_draws).draws
        return replace(
            self, draws=some._replace(weights=self.day_weights.weights), day_weights=None
        )

    def curves(
        self, x: Float[np.ndarray, " x"], nodes: Sequence[int]
    ) -> Float[np.ndarray, "kind chain draw node x"]:
        return curves.curves(self.measures, x, list(nodes))

    def intensities(
        self, x: Float[np.ndarray, " x"], node: int, mean_day: bool = False
    ) -> Float[np.ndarray, "kind chain draw x"]:
        return curves.densities(self.measures, x, node) * self._totals(node, mean_day)[..., None]

    def map_intensity(
        self, x: Float[np.ndarray, " x"], day: int, of: str
    ) -> Float[np.ndarray, " x"] | None:
        mixture, observed = self.map_draw.mixture, observations(self.events)
        if not len(mixture.dishes):
            return None
        theta, total = mixture.theta, observed.totals("trades")[day]
        weights = mixture.weights[day] * (theta.mean_size if of == "volume" else 1)
        return total * weights @ beta_densities(theta.alpha, theta.beta, x)

    def simulate_fitted(self, rng: np.random.Generator) -> SimulatedDays:
        self._refuse_bars()
        return predictive.replicate_days(rng, self.for_days.measures)

    def simulate_new(self, rng: np.random.Generator, node: int, count: int) -> SimulatedDays:
        self._refuse_bars()
        return predictive.new_days(rng, self.measures, node, count)

    def predict(
        self, rng: np.random.Generator, like: Events, edges: Float[np.ndarray, " edges"], count: int
    ) -> dict[str, Float[np.ndarray, "draws days cells"]]:
        """Each takes the γ of one of its stock's past days. Bars are drawn as pseudo-events."""
        nodes, counts = (
            [self.node(None, x) for x in like.groups],
            np.array(list(map(len, like.times))),
        )
        below = {node: self.tree.days_under(node) for node in set(nodes)}
        past = self.tree.first_day + np.array([rng.choice(below[node], count) for node in nodes]).T
        drawn = []
        for draw, days in zip(self.spread_draws(count), past, strict=True):
            stocks = mixture_of(rng, self.measures, draw, nodes, _UNSEEN)
            shapes = self.draws.concentrations[draw][days, None] * stocks.weights
            own = stocks._replace(weights=special.softmax(log_dirichlet(rng, shapes), 1))
            drawn.append(replicates.replicate(rng, own, counts, edges, np.ones(1)))
        names = {of: of if of in drawn[0] else "trades" for of in observations(like).kinds}
        return {of: np.array([one[name][1] for one in drawn], float) for of, name in names.items()}

    def replicate(
        self,
        rng: np.random.Generator,
        days: Sequence[int],
        edges: Float[np.ndarray, " edges"],
        size_classes: Float[np.ndarray, " classes"],
        count: int,
    ) -> dict[str, Replicates]:
        some, nodes = self.for_days, [self.tree.first_day + day for day in days]
        mixtures = (
            mixture_of(rng, some.measures, draw, nodes, _UNSEEN)
            for draw in some.spread_draws(count)
        )
        counts = self.counts[list(days)]
        drawn = [replicates.replicate(rng, x, counts, edges, size_classes) for x in mixtures]
        return {
            name: Replicates(*np.swapaxes([one[name] for one in drawn], 0, 1)) for name in drawn[0]
        }

    def hold_out(self, rng: np.random.Generator, later: Events) -> HeldOut:
        stocks = [self.node(None, group) for group in later.groups]
        return HeldOutTrades(rng, self.measures, self.spread_draws, later, stocks)

    def variables(self, with_curves: bool) -> Variables:
        """The quantities that do not depend on the dishes' labels. What is fixed is left out."""
        draws, prior, first_day = self.draws, self.prior, self.tree.first_day
        by_day, found = (*SAMPLE, "day"), Variables()
        if with_curves and self.events.has_sizes:
            found["mean_size"] = SAMPLE, curves.mean_sizes(self.measures, 0)
        found["n_dishes"] = SAMPLE, draws.n_dishes
        found["n_tables"] = by_day, draws.n_tables
        found["total"] = by_day, draws.totals
        if first_day and isinstance(prior.gamma_root, tuple):
            found["gamma_root"] = SAMPLE, draws.concentrations[..., 0]
        if first_day > 1 and isinstance(prior.gamma_group, tuple):
            found["gamma_group"] = (*SAMPLE, "group"), draws.concentrations[..., 1:first_day]
        if isinstance(prior.gamma_day, tuple):
            found["gamma_day"] = by_day, draws.concentrations[..., first_day:]
        for index, (_, rate) in enumerate(base_measure(prior, self.events.has_sizes)):
            if isinstance(rate, tuple):
                found[f"{PARAMETERS[index]}_rate"] = SAMPLE, draws.rates[..., index]
        return found

    def extra_groups(self) -> dict[str, xr.Dataset]:
        """Every node's measure, in full. A dish's slot changes from draw to draw."""
        draws = self.draws
        live = np.arange(draws.dishes.shape[-1]) < draws.n_dishes[..., None]
        names = list(PARAMETERS[: draws.dishes.shape[2]])
        variables: Variables = {
            name: ((*SAMPLE, "dish"), np.where(live, draws.dishes[:, :, index], np.nan))
            for index, name in enumerate(names)
        }
        nodes = "node" if self.day_weights is None else "upper_node"
        variables["weight"] = (*SAMPLE, nodes, "dish"), draws.weights
        variables["rest"] = (*SAMPLE, "node"), draws.rests
        variables["concentration"] = (*SAMPLE, "node"), draws.concentrations
        variables["rate"] = (*SAMPLE, "parameter"), draws.rates
        return {"measures": dataset(variables, {"parameter": names})}

    def day_variables(self) -> Variables:
        return {"weight": ((*SAMPLE, "node", "dish"), self.for_days.draws.weights)}

    def _refuse_bars(self) -> None:
        if observations(self.events).is_binned:
            raise InputError(
                "A fit of bars knows no trades to simulate. Use fit.forecast(bins), or fit with "
                'model="bursty", which simulates bars.'
            )

    def _totals(self, node: int, mean_day: bool) -> Float[np.ndarray, "chain draw"]:
        """A day's Λ. A new day takes that of a past day under its group, or their mean."""
        totals, tree, observed = self.draws.totals, self.tree, observations(self.events)
        is_day = node >= tree.first_day
        if observed.is_binned:  # Λ counts pseudo-events, so the bars' own lots take its place.
            totals = np.broadcast_to(observed.totals("volume"), totals.shape)
        elif mean_day and not is_day:  # The prior of Λ would add half an event to each quiet day.
            totals = np.broadcast_to(self.counts, totals.shape)
        if is_day:
            return totals[..., node - tree.first_day]
        days = np.array(tree.days_under(node))
        if mean_day:
            return totals[..., days].mean(-1)
        rng = np.random.default_rng([self.seed, node])
        chosen = days[(rng.random(totals.shape[1::-1]).T * len(days)).astype(int)]
        return np.take_along_axis(totals, chosen[..., None], -1)[..., 0]
