"""This module chooses how long the paper's model is sampled when the user gives no length."""

from jhpp._inference.run_state import Run
from jhpp._inference.stopping import RunLength
from jhpp._poisson.setup.plan import SamplerPlan

_MAX_DRAWS = 1200


_MIN_FOR_AN_UPDATE = 60, 100


_MIN_WORK_A_DAY = 140
"""A day costs as much as at least this many trades, because updating its weights takes time too."""


def max_epochs(trades: int, plan: SamplerPlan, days: int = 1) -> float:
    """Return the cap on a chain's epochs, which limits the total work over all the trades.

    The cap always lets an unthinned fit with the HMC move double its length once, because such a
    fit may spend its first length in shedding spare dishes.
    """
    trades = max(trades, _MIN_WORK_A_DAY * days)
    cap = 1e9 / trades if plan.resolution is None else max(4.5e8 / trades, 8 * plan.min_warmup)
    return min(cap, 51_200)


def doubling_lengths(trades: int, plan: SamplerPlan, thin: int, days: int = 1) -> list[RunLength]:
    """Return the run lengths to try until the chains converge, each twice the last.

    The first quarter of each run is warm-up. Long chains are thinned, to bound the memory. At most
    one draw is kept in every `plan.every` epochs, which is the interval between HMC moves.
    """
    lengths, warmup = list[RunLength](), plan.min_warmup
    while not lengths or 4 * warmup * thin <= max_epochs(trades, plan, days):
        draws = min(3 * warmup // plan.every, _MAX_DRAWS)
        lengths.append(RunLength(warmup * thin, draws, 3 * warmup // draws * thin))
        warmup *= 2
    return lengths


def update_length(run: Run) -> RunLength:
    """Return an update's length, which is a fraction of the first fit's.

    A short run is enough because the old days start where the earlier chains ended. Later updates
    keep the same length.
    """
    settings, draws = run.settings, len(run.epochs)
    if settings.updates:
        return RunLength(settings.warmup, draws, settings.thin)
    min_warmup, min_draws = _MIN_FOR_AN_UPDATE
    warmup = min(settings.warmup, max(settings.warmup // 10, min_warmup))
    return RunLength(warmup, min(draws, max(draws // 3, min_draws)), settings.thin)
