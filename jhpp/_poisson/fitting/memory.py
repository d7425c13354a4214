"""This module estimates how much memory a fit of the paper's model needs.

`experiments/speed/memory.py` compares these estimates with measured peaks.
"""

from jhpp._data.local_data import LocalData
from jhpp._data.tree import Tree
from jhpp._inference.devices import Devices, own_devices
from jhpp._inference.memory import COPIES_OF_DRAWS, Estimate
from jhpp._inference.run_state import Run, Settings
from jhpp._jaxext.vectorizing import MEMORY_BUDGET
from jhpp._poisson.fitting.thinning import day_stride
from jhpp._poisson.setup.capacity import Capacity
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import Load
from jhpp._utils.threads import cores

_MIN_SLOTS, _MIN_DISHES = 64, 1


_GRID_ROWS = 32


def estimate(
    data: LocalData,
    tree: Tree,
    settings: Settings,
    draws: int,
    devices: Devices = (),
    plan: SamplerPlan | None = None,
    start: Run | None = None,
    is_vectorized: bool = False,
) -> Estimate:
    """Return the bytes that a fit needs. Without `plan` and `start`, this is a lower bound."""
    slots, dishes, tables = _MIN_SLOTS, _MIN_DISHES, 0
    if start is not None:
        slots, tables = Capacity.of(start.states[0])
        dishes = max(int(state.n_dishes) for state in start.states)
    chains, days, groups = settings.chains, len(data.counts), tree.first_day
    running = chains if is_vectorized else 1 if len(devices) > 1 else min(chains, cores())
    trades, nodes = int(data.counts[data.own].sum()), groups + len(data.own)

    trade_bytes = trades * (80 + 14 * chains + (20 if tables else 10) * running)
    if is_vectorized:
        a_pass = trades * Load(chains, 0).bytes_a_tile(1)
        trade_bytes += min(a_pass, MEMORY_BUDGET * len(own_devices(devices)))
    weight_bytes = (slots + tables) * (nodes * (200 * running + 24 * chains) + days * 12 * chains)
    if plan is not None and (grid := plan.resolution) is not None:
        weight_bytes += running * nodes * _GRID_ROWS * (20 * grid.times + 16 * grid.free)
    day_weight_bytes = days * (80 + 4 * dishes) / day_stride(chains, draws, days)
    draw_bytes = 36 * days + (96 + 4 * dishes) * groups + 32 * dishes + day_weight_bytes
    return Estimate(trade_bytes, weight_bytes, COPIES_OF_DRAWS * chains * draws * draw_bytes)
