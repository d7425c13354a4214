"""This module gathers everything that a sampler's first state may depend on."""

from dataclasses import dataclass, field
from functools import cached_property

from jhpp._data.tree import Tree
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.setup.clusters import ClusterScan
from jhpp._poisson.setup.kept_grid import KeptGrid, with_kept_grid
from jhpp._poisson.setup.plan import SamplerPlan, default_plan
from jhpp._poisson.setup.trades import Trades


@dataclass
class Setup:
    """This holds the data, tree and prior, and caches what all the chains derive from them.

    Attributes:
        trades: This process's trades.
        tree: The groups and the days.
        prior: The model's prior.
        sampler: The sampler's name, which decides the plan.
        kept_grid: For an update, the size of the earlier fit's grid.
        is_batched: Whether the events are batches, which are padded to one shape for most stocks.
        max_dishes: If given, a start has no more dishes than this.
    """

    trades: Trades
    tree: Tree
    prior: Prior
    sampler: str
    kept_grid: KeptGrid | None = None
    is_batched: bool = False
    max_dishes: int | None = None
    _scans: dict[int, ClusterScan] = field(default_factory=dict)

    def scan_from(self, first_day: int) -> ClusterScan:
        """Return the days from this one on, binned for the search for clusters."""
        if first_day not in self._scans:
            self._scans[first_day] = ClusterScan(self.trades, first_day)
        return self._scans[first_day]

    @cached_property
    def plan(self) -> SamplerPlan:
        """Return how the chains start and move. The first use may scan the trades for clusters."""
        plan = default_plan(self.trades, lambda: self.scan_from(0), self.prior, self.sampler)
        return with_kept_grid(plan, self.trades, self.kept_grid)
