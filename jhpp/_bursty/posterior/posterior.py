"""This module implements the `Posterior` interface for the bursty model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.prior import Draws, draw_parameters, hyperparameters_of
from jhpp._bursty.posterior import export, predictive
from jhpp._bursty.posterior.curves import Shares, day_shares, group_shares
from jhpp._bursty.posterior.held_out import HeldOutCells
from jhpp._bursty.posterior.stocks import Stocks
from jhpp._bursty.setup.mode import Mode
from jhpp._data.bars import Bars
from jhpp._data.events import Events, observations, rearranged, session_of
from jhpp._data.local_data import LocalData
from jhpp._data.whole_lots import exact
from jhpp._posterior.posterior import KINDS, HeldOut, Posterior, SimulatedDays, Variables

_EXPORTED_DAY_DRAWS, _MIN_DAY_DRAWS = 100_000, 5
"""The export holds about the first number of draws of days' curves in all, and thins each chain to
no fewer than about the second."""
_MOST_EXPORTED_DAYS = 5000
"""With more days than this, the export and the table of curves leave out the fitted days' curves.
"""
_SUMMARISED_CELL_DRAWS, _SUMMARY_DRAWS = 3e6, (40, 1000)
_TOTALS_KEY = 2


@dataclass(frozen=True)
class BurstyPosterior(Posterior):
    """This holds draws of the groups' curves and scatter. A fitted day's curve is drawn on demand.

    Attributes:
        mode: The posterior mode, which defines the whitened coordinates of the chains' states.
    """

    draws: Draws
    cells: Cells
    mode: Mode

    @cached_property
    def stocks(self) -> Stocks:
        return Stocks(self.draws, self.cells, self.tree)

    @property
    def exported_kinds(self) -> tuple[str, ...]:
        return observations(self.events).kinds

    @property
    def observed(self) -> tuple[str, np.ndarray]:
        return ("volume", self.cells.totals[0]) if self.cells.is_binned else super().observed

    @property
    def day_draws(self) -> Int[np.ndarray, " some"] | None:
        chains, draws = self.shape
        if len(self.events) > _MOST_EXPORTED_DAYS:
            return np.zeros(0, int)
        kept = max(_EXPORTED_DAY_DRAWS // (chains * len(self.events)), _MIN_DAY_DRAWS)
        return np.arange(0, draws, -(-draws // kept)) if draws > kept else None

    @property
    def watched_day(self) -> int:
        return int((self.cells.totals[0] > 0).argmax())

    def all_days(self) -> Events:
        if self.part is None:
            return exact(self.events)
        cells, observed = self.cells, observations(self.events)
        volumes = (
            cells.of_day(day).sum(0) * (1 if cells.is_binned else observed.lot_on(day))
            for day in range(len(self.events))
        )
        bars = (
            Bars(cells.layout(day).edges, x, np.full(len(x), np.nan))
            for day, x in enumerate(volumes)
        )
        lot = exact(self.events).lot or observed.lot_on(0)
        return rearranged(exact(self.events), bars=tuple(bars), kind="bars", lot=lot)

    def thinned(self, count: int) -> Self:
        """Return about `count` draws in all.

        The normal approximation's draws are independent antithetic pairs, so the first pairs are
        kept.
        """
        if not self.is_approximate:
            return super().thinned(count)
        return self.select(slice(None), slice(2 * max(count // self.shape[0] // 2, 1)))

    def for_node(self, node: int) -> Self:
        return self

    def for_summary(self, node: int) -> Self:
        if node < self.tree.first_day:
            return self
        count = _SUMMARISED_CELL_DRAWS / self.cells.amounts.size
        return self.thinned(int(np.clip(count, *_SUMMARY_DRAWS)))

    def curves(
        self, x: Float[np.ndarray, " x"], nodes: Sequence[int]
    ) -> Float[np.ndarray, "kind chain draw node x"]:
        found = np.empty((len(KINDS), self.stocks.count, len(nodes), len(x)))
        for at, node in enumerate(nodes):
            found[:, :, at] = self._shares(node, x).done_by(x)
        return found.reshape(len(KINDS), *self.shape, len(nodes), len(x))

    def intensities(
        self, x: Float[np.ndarray, " x"], node: int, mean_day: bool = False
    ) -> Float[np.ndarray, "kind chain draw x"]:
        found = self._shares(node, x).density_at(x) * self._totals(node, mean_day)[..., None]
        return found.reshape(len(KINDS), *self.shape, len(x))

    def simulate_fitted(self, rng: np.random.Generator) -> SimulatedDays:
        return predictive.fitted_days(rng, self.stocks, self.events)

    def simulate_new(self, rng: np.random.Generator, node: int, count: int) -> SimulatedDays:
        return predictive.new_days(rng, self.stocks, self.events, node, count)

    def predict(
        self, rng: np.random.Generator, like: Events, edges: Float[np.ndarray, " edges"], count: int
    ) -> dict[str, Float[np.ndarray, "draws days cells"]]:
        cells, drawn = Cells.of(LocalData.of(like), self.cells), []
        for day, group in enumerate(like.groups):
            node = self.node(None, group)
            amounts = predictive.like_day(rng, self.stocks, node, cells, day, count).cumsum(0)
            drawn.append(amounts @ cells.layout(day).shared_out(edges))
        return dict(zip(observations(like).kinds, np.stack(drawn, 2), strict=True))

    def hold_out(self, rng: np.random.Generator, later: Events) -> HeldOut:
        nodes = [self.node(None, group) for group in later.groups]
        return HeldOutCells(self.stocks, self.events, later, nodes)

    def from_prior(self, rng: np.random.Generator, count: int) -> Self:
        hyper = hyperparameters_of(self.cells.grid, session_of(self.events), self.tree)
        drawn = draw_parameters(rng, hyper, self.tree, len(self.cells.amounts), count)
        parts = drawn.curves @ hyper.basis.vectors.T, drawn.scales, drawn.scatter
        return replace(self, draws=Draws._make(x[None] for x in (*parts, np.zeros((count, 0)))))

    def variables(self, with_curves: bool) -> Variables:
        return export.variables(self.draws, self.cells)

    def extra_groups(self) -> dict[str, xr.Dataset]:
        return export.groups(self.draws, self.cells, self.mode)

    def _shares(self, node: int, x: Float[np.ndarray, " x"]) -> Shares:
        if node < self.tree.first_day:
            return group_shares(self.stocks, node)
        return day_shares(self.stocks, self.seed, node - self.tree.first_day, x)

    def _totals(self, node: int, mean_day: bool) -> Float[np.ndarray, "kind draws"]:
        """Return a day's total lots and trades in each draw.

        A new day takes the totals of a random past day, or with `mean_day` the mean of the past
        days.
        """
        totals, (chains, draws) = self.cells.totals, self.shape
        by_kind = np.stack([totals.sum(0), totals[0]])
        if self.cells.is_binned:
            by_kind /= list(map(observations(self.events).lot_on, range(len(self.events))))
        if node >= self.tree.first_day:
            return by_kind[:, np.full(chains * draws, node - self.tree.first_day)]
        if mean_day:
            mean = by_kind[:, self.tree.days_under(node)].mean(1, keepdims=True)
            return mean.repeat(chains * draws, 1)
        days, rng = self.stocks.ordinary_days(node), np.random.default_rng([self.seed, _TOTALS_KEY])
        return by_kind[:, days[(rng.random((draws, chains)).T.ravel() * len(days)).astype(int)]]
