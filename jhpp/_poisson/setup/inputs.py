"""All that a sampler's start may depend on."""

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
    """The data, the tree and the prior, with what is worked out from them once for all chains.

    Attributes:
        trades: This process's trades.
        tree: The groups and the days.
        prior: The model's prior.
        sampler: The sampler's name, which decides the plan.
        kept_grid: For an update, the size of the grid before it.
        is_batched: Whether the events are batches. Those of any stock are padded to one shape.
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
        """The days from this one on, ready to be searched for clusters."""
        if first_day not in self._scans:
            self._scans[first_day] = ClusterScan(self.trades, first_day)
        return self._scans[first_day]

    @cached_property
    def plan(self) -> SamplerPlan:
        """How the chains start and move. The first use may scan the trades for clusters."""
        plan = default_plan(self.trades, lambda: self.scan_from(0), self.prior, self.sampler)
        return with_kept_grid(plan, self.trades, self.kept_grid)
