"""This module implements the `Posterior` interface for the paper's model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jhpp._data.events import Events, observations
from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.coarsening.pseudo_events import with_pseudo_events
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.posterior import export, predictive, prior_draws, replicates
from jhpp._poisson.posterior.base_average import Basis
from jhpp._poisson.posterior.beta_functions import beta_densities, beta_distributions
from jhpp._poisson.posterior.blocks import BlockTimes
from jhpp._poisson.posterior.curves import Mixed, Rows, mix
from jhpp._poisson.posterior.day_means import DayMeans
from jhpp._poisson.posterior.draws import DayWeights, Draws, Measures
from jhpp._poisson.posterior.held_out import HeldOutSums, HeldOutTrades
from jhpp._poisson.posterior.map_draw import MapDraw
from jhpp._poisson.posterior.mixture import Mixture, mixture_of
from jhpp._posterior.posterior import (
    KINDS,
    EventPosterior,
    HeldOut,
    Replicates,
    SimulatedDays,
    Variables,
)
from jhpp._posterior.sizes import SizeHistogram
from jhpp._utils.errors import InputError


class Selection(NamedTuple):
    """This records the posterior that some draws were selected from, and their indices in it."""

    whole: PoissonPosterior
    chains: Int[np.ndarray, " chain"]
    draws: Int[np.ndarray, " draw"]


@dataclass(frozen=True)
class PoissonPosterior(EventPosterior):
    """This is the posterior of the paper's model. Its results are in real trades and lots.

    Attributes:
        coarsening: How the real trades became the sampler's events.
        day_weights: The days' weights, if the fit has so many days that only some draws keep them.
        selection: Where `select` took the draws from, so that a draw's curves do not depend on
            which other draws are kept.
    """

    prior: Prior
    draws: Draws
    coarsening: Coarsening
    day_weights: DayWeights | None = None
    selection: Selection | None = field(default=None, repr=False)

    @cached_property
    def measures(self) -> Measures:
        stock = self.tree.parents[-1] if self.tree.parents else np.zeros(1, int)
        block_times = BlockTimes(self.coarsening, stock)
        return Measures(self.draws, self.prior, self.tree, self.coarsening, block_times)

    @cached_property
    def sampled_events(self) -> Events:
        """Return the events that the sampler fitted."""
        return self.coarsening.sampled_events(self.events)

    @cached_property
    def map_draw(self) -> MapDraw:
        return MapDraw(self.for_days.measures, self.sampled_events, self.seed)

    @property
    def batch_sizes(self) -> Int[np.ndarray, " days"]:
        return self.coarsening.k

    @property
    def describes_each_event(self) -> bool:
        return not self.coarsening.is_batched

    def select(self, chains: Any, draws: Any) -> Self:
        whole, own_chains, own_draws = self._selection
        selection = Selection(whole, own_chains[chains], own_draws[draws])
        return replace(super().select(chains, draws), selection=selection)

    @property
    def day_draws(self) -> Int[np.ndarray, " some"] | None:
        return None if self.day_weights is None else self.day_weights.draws

    @cached_property
    def for_days(self) -> Self:
        if self.day_weights is None:
            return self
        some = self.select(slice(None), self.day_draws)
        draws = some.draws._replace(weights=self.day_weights.weights)
        return replace(some, draws=draws, day_weights=None, selection=None)

    def curves(
        self, x: Float[np.ndarray, " x"], nodes: Sequence[int]
    ) -> Float[np.ndarray, "kind chain draw node x"]:
        done = self._mix(beta_distributions, np.append(x, 1.0), nodes).shares
        return np.minimum(done[..., :-1] / done[..., -1:], 1)

    def intensities(
        self, x: Float[np.ndarray, " x"], node: int, mean_day: bool = False
    ) -> Float[np.ndarray, "kind chain draw x"]:
        return self._for_each_trade(x, node) * self._totals(node, mean_day)[..., None]

    def map_intensity(
        self, x: Float[np.ndarray, " x"], day: int, of: str
    ) -> Float[np.ndarray, " x"] | None:
        if not len(self.map_draw.mixture.dishes):
            return None
        best = self.for_days.select(*([at] for at in self.map_draw.draw))
        densities = best._for_each_trade(x, self.tree.first_day + day)  # noqa: SLF001
        return observations(self.events).totals("trades")[day] * densities[KINDS.index(of), 0, 0]

    def simulate_fitted(self, rng: np.random.Generator) -> SimulatedDays:
        self._refuse_bars()
        return predictive.replicate_days(rng, self.for_days.measures, self.events)

    def simulate_new(self, rng: np.random.Generator, node: int, count: int) -> SimulatedDays:
        self._refuse_bars()
        source, means = self._for_new_days
        return predictive.new_days(rng, source.measures, self.events, means, node, count)

    def predict(
        self, rng: np.random.Generator, like: Events, edges: Float[np.ndarray, " edges"], count: int
    ) -> dict[str, Float[np.ndarray, "draws days cells"]]:
        """Simulate new days by cell. Each takes the γ and sizes of a past day of its stock."""
        like = self._with_pseudo_events(like)
        source, means = self._for_new_days
        stocks = [self.node(None, x) for x in like.groups]
        counts, measures = np.array(list(map(len, like.times))), source.measures
        below = {node: self._traded_days(node) for node in set(stocks)}
        past = np.array([rng.choice(below[node], count) for node in stocks]).T
        centres, kinds = replicates.centres_of(stocks, means), observations(like).kinds
        found = {of: np.empty((count, len(like), len(edges) - 1)) for of in kinds}
        for at, (draw, days) in enumerate(zip(source.spread_draws(count), past, strict=True)):
            own = replicates.new_days(rng, measures, draw, centres, days)
            drawn = self._in_cells(rng, own, days, counts, edges, np.ones(1))
            for of in kinds:
                found[of][at] = drawn.get(of, drawn["trades"])[1]
            if like.has_sizes:
                found["volume"][at] += replicates.new_blocks(rng, measures, days, counts, edges)
        return found

    def replicate(
        self,
        rng: np.random.Generator,
        days: Sequence[int],
        edges: Float[np.ndarray, " edges"],
        size_classes: Float[np.ndarray, " classes"],
        count: int,
    ) -> dict[str, Replicates]:
        some, own = self.for_days, np.array(days)
        nodes, counts = (self.tree.first_day + own).tolist(), self.counts[own]
        mixtures = (
            mixture_of(rng, some.measures, draw, nodes, replicates.UNSEEN)
            for draw in some.spread_draws(count)
        )
        drawn = [self._in_cells(rng, x, own, counts, edges, size_classes) for x in mixtures]
        found = {x: Replicates(*np.swapaxes([one[x] for one in drawn], 0, 1)) for x in drawn[0]}
        if self.events.has_sizes:
            blocks = replicates.own_blocks(self.measures, days, edges)
            found["volume"] = Replicates._make(x + blocks for x in found["volume"])
        if self.events.has_sizes and self.coarsening.is_batched:
            stocks = self.measures.block_times.stock
            chances = {
                x: SizeHistogram.of(self.events, np.flatnonzero(stocks == x).tolist())
                for x in np.unique(stocks[own])
            }
            shares = np.array([chances[x].in_classes(size_classes) for x in stocks[own]])
            again = rng.multinomial(counts, shares, (count, len(own))).astype(float)
            found["sizes"] = Replicates(np.tile(counts[:, None] * shares, (count, 1, 1)), again)
        return found

    def hold_out(self, rng: np.random.Generator, later: Events) -> HeldOut:
        later, stocks = self._with_pseudo_events(later), [self.node(None, x) for x in later.groups]
        if self.coarsening.changes_events:
            return HeldOutSums(rng, self.measures, self, later, stocks)
        return HeldOutTrades(rng, self.measures, self.spread_draws, later, stocks)

    def from_prior(self, rng: np.random.Generator, count: int) -> Self:
        draws = prior_draws.draw_measures(rng, self.measures, count)
        coarsening = self.coarsening.without_fitted_days()
        return replace(self, draws=draws, coarsening=coarsening, day_weights=None, selection=None)

    def variables(self, with_curves: bool) -> Variables:
        mean_sizes = None
        if with_curves and self.events.has_sizes:
            mean_sizes = self._mix(beta_distributions, np.ones(1), [0]).mean_sizes[..., 0]
            mean_sizes = mean_sizes * self.lots_a_unit
        return export.variables(self.measures, mean_sizes)

    def log_likelihoods(self) -> Variables:
        return export.log_likelihoods(self.measures)

    def extra_groups(self) -> dict[str, xr.Dataset]:
        return export.groups(self.measures, has_all_nodes=self.day_weights is None)

    def day_variables(self) -> Variables:
        return export.day_variables(self.for_days.draws)

    @property
    def _selection(self) -> Selection:
        return self.selection or Selection(self, *map(np.arange, self.shape))

    @cached_property
    def _day_means(self) -> DayMeans | None:
        if not (coarsening := self.coarsening).averages_days:
            return None
        return DayMeans(self.tree, coarsening.trades, coarsening.is_batched, self.seed)

    @property
    def _for_new_days(self) -> tuple[Self, DayMeans | None]:
        """Return the draws for simulating new days, and any `DayMeans` to centre them on.

        A fit of batches needs no such means, because a new day's lots are scaled to a past day's.
        """
        if self.coarsening.is_batched or self._day_means is None:
            return self, None
        return self.for_days, self._day_means

    def _with_pseudo_events(self, days: Events) -> Events:
        """Give each new day of bars as many pseudo-events as its stock's fitted days have.

        That number sets how far a day may scatter, so the new days must not choose it themselves.
        """
        stocks = {group for group, bars in zip(days.groups, days.bars, strict=True) if bars}
        fitted = {x: self.counts[self._traded_days(self.node(None, x))] for x in stocks}
        return with_pseudo_events(days, {x: int(np.median(n)) for x, n in fitted.items()})

    def _mix(self, basis: Basis, x: Float[np.ndarray, " x"], nodes: Sequence[int]) -> Mixed:
        """Return these nodes' mixtures of the basis in every draw.

        If a draw lacks the days' weights, its mean of days uses the latest earlier draw with them.
        """
        (whole, chains, draws), means = self._selection, self._day_means
        rows = Rows(chains, draws, *map(np.arange, self.shape))
        if whole.day_weights is None:
            return mix(self.measures, rows, basis, x, nodes, means)
        found = mix(self.measures, rows, basis, x, nodes, None)
        if means is not None and (is_group := np.less(nodes, self.tree.first_day)).any():
            nearest = np.searchsorted(whole.day_weights.draws, draws, "right") - 1
            rows, groups = Rows(chains, draws, chains, nearest), np.array(nodes)[is_group].tolist()
            averaged = mix(whole.for_days.measures, rows, basis, x, groups, means)
            found.shares[: means.kinds, :, :, is_group] = averaged.shares[: means.kinds]
            found.mean_sizes[:, :, is_group] = averaged.mean_sizes
        return found

    def _for_each_trade(
        self, x: Float[np.ndarray, " x"], node: int
    ) -> Float[np.ndarray, "kind chain draw x"]:
        """Return the lots and the trades per unit of time, for a day that expects one trade."""
        shares, mean_sizes = self._mix(beta_densities, x, [node])
        return np.stack([shares[0, :, :, 0] * mean_sizes, shares[1, :, :, 0]])

    def _in_cells(
        self,
        rng: np.random.Generator,
        mixture: Mixture,
        like: Int[np.ndarray, " days"],
        counts: Int[np.ndarray, " days"],
        edges: Float[np.ndarray, " edges"],
        size_classes: Float[np.ndarray, " classes"],
    ) -> dict[str, replicates.Pair]:
        if not self.coarsening.is_batched:
            return replicates.of_trades(rng, mixture, counts, edges, size_classes)
        is_binned = observations(self.events).is_binned
        return replicates.of_batches(rng, self.measures, mixture, like, counts, edges, is_binned)

    def _traded_days(self, node: int) -> list[int]:
        days = self.tree.days_under(node)
        return [day for day in days if self.counts[day]] or days

    def _refuse_bars(self) -> None:
        if observations(self.events).is_binned:
            raise InputError(
                "A fit of bars has no trades to simulate. Use fit.forecast(bins), or fit with "
                'model="bursty", which simulates bars.'
            )

    def _totals(self, node: int, mean_day: bool) -> Float[np.ndarray, "chain draw"]:
        """Return a node's expected total in each draw, in trades, or in lots for bars.

        A fitted day has its own Λ. A new day takes a random past day's total, or with `mean_day`
        the mean of the past days' totals.
        """
        tree, observed, totals = self.tree, observations(self.events), self.draws.totals
        is_day = node >= tree.first_day
        days = np.array([node - tree.first_day] if is_day else tree.days_under(node))
        if observed.is_binned:  # Λ counts pseudo-events, so use the bars' own lots instead.
            totals = np.broadcast_to(observed.totals("volume"), totals.shape)
        elif is_day:
            totals = totals * self.coarsening.trades_an_event
        elif mean_day:
            totals = np.broadcast_to(self.counts, totals.shape)
        else:
            totals = self.coarsening.totals_for_new_days(totals, len(days))
        if is_day or mean_day:
            return totals[..., days].mean(-1)
        rng = np.random.default_rng([self.seed, node])
        chosen = days[(rng.random(totals.shape[1::-1]).T * len(days)).astype(int)]
        return np.take_along_axis(totals, chosen[..., None], -1)[..., 0]
