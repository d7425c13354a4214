"""This module lets an update keep the size of the HMC move's grid, and so its compiled kernel.

The grid affects only the move's proposals, so its size does not change the posterior.
"""

from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import tile_trades
from jhpp._poisson.setup.trades import Trades

KeptGrid = dict[str, int]
"""This holds four fields of `GridResolution`, and the number of `trades` they were chosen for."""

_MAX_DRIFT = 1.5
"""The grid is sized afresh once the number of trades has grown or shrunk by this factor."""


def _still_suits(kept: KeptGrid, trades: Trades) -> bool:
    return 1 / _MAX_DRIFT <= trades.total / kept["trades"] <= _MAX_DRIFT


def with_kept_grid(plan: SamplerPlan, trades: Trades, kept: KeptGrid | None) -> SamplerPlan:
    if plan.resolution is None or kept is None or not _still_suits(kept, trades):
        return plan
    sizes = {name: kept[name] for name in ("times", "free", "rows", "knots")}
    return plan._replace(resolution=plan.resolution._replace(**sizes))


def grid_to_keep(plan: SamplerPlan, trades: Trades, kept: KeptGrid | None) -> KeptGrid | None:
    """Return the grid size for the next update to keep, or None if the plan has no grid.

    `kept` is the size that this fit inherited from an earlier fit, if any.
    """
    if plan.resolution is None:
        return None
    if kept is not None and _still_suits(kept, trades):
        return kept
    grid = tile_trades(trades, None, plan.resolution)[0].grid
    assert grid is not None
    sizes = {"times": len(grid.log_t), "rows": grid.to_rows.shape[1], "knots": len(grid.knots)}
    return sizes | {"free": grid.free, "trades": trades.total}
