"""An update keeps the size of the HMC move's grid, and so the kernel that is already compiled.

The grid only steers the move, so any size leaves the posterior as it is.
"""

from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import tile_trades
from jhpp._poisson.setup.trades import Trades

KeptGrid = dict[str, int]
"""Four fields of `GridResolution`, and the number of `trades` for which they were chosen."""

_MAX_DRIFT = 1.5
"""Once the trades are more or fewer by this factor, the grid is sized afresh."""


def _still_suits(kept: KeptGrid, trades: Trades) -> bool:
    return 1 / _MAX_DRIFT <= trades.total / kept["trades"] <= _MAX_DRIFT


def with_kept_grid(plan: SamplerPlan, trades: Trades, kept: KeptGrid | None) -> SamplerPlan:
    if plan.resolution is None or kept is None or not _still_suits(kept, trades):
        return plan
    sizes = {name: kept[name] for name in ("times", "free", "rows", "knots")}
    return plan._replace(resolution=plan.resolution._replace(**sizes))


def grid_to_keep(plan: SamplerPlan, trades: Trades, kept: KeptGrid | None) -> KeptGrid | None:
    """That of a fit with this plan, which had itself kept `kept`."""
    if plan.resolution is None:
        return None
    if kept is not None and _still_suits(kept, trades):
        return kept
    grid = tile_trades(trades, None, plan.resolution)[0].grid
    assert grid is not None
    sizes = {"times": len(grid.log_t), "rows": grid.to_rows.shape[1], "knots": len(grid.knots)}
    return sizes | {"free": grid.free, "trades": trades.total}
