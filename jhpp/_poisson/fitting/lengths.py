"""How long the paper's samplers run when no length is given."""

from jhpp._inference.run_state import Run
from jhpp._inference.stopping import RunLength
from jhpp._poisson.setup.plan import SamplerPlan

_MAX_DRAWS = 1200


_MIN_FOR_AN_UPDATE = 60, 100


_MIN_WORK_A_DAY = 140
"""A day of fewer trades still counts as this many, as its weights take their own time."""


def max_epochs(trades: int, plan: SamplerPlan, days: int = 1) -> float:
    """The cap on a chain's epochs, which bounds the passes over trades.

    A fit with the HMC move may always double once, as it may spend its first length in shedding
    spare dishes.
    """
    trades = max(trades, _MIN_WORK_A_DAY * days)
    cap = 1e9 / trades if plan.resolution is None else max(4.5e8 / trades, 8 * plan.min_warmup)
    return min(cap, 51_200)


def doubling_lengths(trades: int, plan: SamplerPlan, thin: int, days: int = 1) -> list[RunLength]:
    """The run lengths to try until the chains converge, each twice the last.

    The first quarter of each is warm-up. Long chains are thinned, to bound the memory. Where only
    some epochs have the HMC move, no more draws are kept than there are such epochs.
    """
    lengths, warmup = list[RunLength](), plan.min_warmup
    while not lengths or 4 * warmup * thin <= max_epochs(trades, plan, days):
        draws = min(3 * warmup // plan.every, _MAX_DRAWS)
        lengths.append(RunLength(warmup * thin, draws, 3 * warmup // draws * thin))
        warmup *= 2
    return lengths


def update_length(run: Run) -> RunLength:
    """A part of the first fit's length, as the old days are settled. Later updates keep to it."""
    settings, draws = run.settings, len(run.epochs)
    if settings.updates:
        return RunLength(settings.warmup, draws, settings.thin)
    min_warmup, min_draws = _MIN_FOR_AN_UPDATE
    warmup = min(settings.warmup, max(settings.warmup // 10, min_warmup))
    return RunLength(warmup, min(draws, max(draws // 3, min_draws)), settings.thin)
