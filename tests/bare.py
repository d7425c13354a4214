"""These functions run chains with no driver, for the tests and the benchmarks."""

from collections.abc import Sequence

from jhpp._data.events import Events
from jhpp._data.local_data import LocalData
from jhpp._data.tree import Tree
from jhpp._inference.chain import Chain, chains_of
from jhpp._inference.devices import Devices
from jhpp._inference.result import Result
from jhpp._inference.run_state import Batch, Run, Settings, join
from jhpp._inference.scheduler import sync_points
from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.fitting.model import PoissonModel
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.posterior.posterior import PoissonPosterior
from jhpp._poisson.setup.capacity import Capacity
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup


def start_chains(
    events: Events,
    prior: Prior,
    settings: Settings,
    capacity: Capacity | None = None,
    block_shape: tuple[int, int] | None = None,
    plan: SamplerPlan | None = None,
    devices: Devices = (),
    world: ProcessGroup = SINGLE_PROCESS,
) -> list[Chain]:
    """What is not given is chosen from the data, as in a fit."""
    model = PoissonModel(LocalData.of(events, world), prior, settings, devices)
    if plan is not None:
        model.setup.plan = plan
    model.setup.max_dishes = None if capacity is None else capacity.dishes
    start = model.start(capacity)
    problem = model.problem(start, block_shape)
    return chains_of(problem, settings, start.states, model.is_vectorized)


def result_of_batch(events: Events, prior: Prior, settings: Settings, batch: Batch) -> Result:
    """What `Fit` takes, from the draws of such chains. It cannot be resumed."""
    tree = Tree.of(events.groups, settings.hierarchical)
    coarsening = Coarsening.none(LocalData.of(events).counts)
    posterior = PoissonPosterior(events, tree, None, settings.seed, prior, batch.draws, coarsening)
    return Result(PoissonModel, Run(settings, posterior, batch.statistics, ()))


def run_chains(chains: Sequence[Chain], stop: int, progress: bool) -> Batch:
    """Return the draws that the chains make on their way to epoch `stop`."""
    points = sync_points(chains, stop, progress, "compiling")
    return join([point.batch for point in points if point.batch is not None], 1)
