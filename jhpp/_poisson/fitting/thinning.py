"""This module chooses which draws keep the days' weights.

Every day has a weight for every dish, which for a market takes megabytes per draw. A fit of many
days therefore keeps the days' weights in only some draws. The groups' weights are kept in all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jhpp._inference.run_state import Batch, Run, concatenate, join
from jhpp._inference.stopping import RunLength
from jhpp._poisson.posterior.draws import DayWeights, Draws

_FEW_DAYS = 256


_MAX_DAYS_IN_ALL_DRAWS = 2**21


def day_stride(chains: int, draws: int, days: int) -> int:
    """Return n such that one draw in n keeps the days' weights.

    It is a power of two, so that it can grow as the run lengthens by dropping draws already kept.
    """
    times_over = -(-chains * draws * days // _MAX_DAYS_IN_ALL_DRAWS)
    return 1 if days <= _FEW_DAYS else 1 << (times_over - 1).bit_length()


Condensed = tuple[Batch, DayWeights | None]


def for_length(before: Run, after: Run, length: RunLength) -> Run:
    """Thin the days' weights to match `after`, which has the draws that `length` keeps."""
    days, posterior = before.posterior.day_weights, after.posterior
    if days is None and _stride(after, length) == 1:
        return after
    if days is None:
        epochs, weights = after.epochs, posterior.draws.weights
        posterior = replace(posterior, draws=_without_days(after, posterior.draws))
    else:
        epochs, weights = before.epochs[days.draws], days.weights
    days = _day_weights(after, epochs, weights, length)
    return replace(after, posterior=replace(posterior, day_weights=days))


def condense(run: Run, batch: Batch, epoch: int, length: RunLength) -> Condensed:
    """Split the days' weights from a batch of draws, and thin them, if the run does so.

    The batch holds the last draws up to `epoch`.
    """
    if run.posterior.day_weights is None:
        return batch, None
    last = epoch - (epoch - length.warmup) % length.thin
    epochs = last - length.thin * np.arange(batch.draws.n_dishes.shape[1])[::-1]
    days = _day_weights(run, epochs, batch.draws.weights, length)
    return batch._replace(draws=_without_days(run, batch.draws)), days


def append(run: Run, condensed: Sequence[Condensed]) -> Run:
    """Return the run with these condensed batches of draws after its own draws."""
    draws, statistics = join([run.batch, *(batch for batch, _ in condensed)], 1)
    draws, days = draws.trimmed(), run.posterior.day_weights
    if days is not None:
        parts = [days, *(more for _, more in condensed if more is not None)]
        empty = np.zeros(
            (len(days.weights), 0, days.weights.shape[2], draws.dishes.shape[-1]), "f4"
        )
        weights = concatenate([empty, *(part.weights for part in parts)], 1)[..., : empty.shape[-1]]
        days = DayWeights(np.concatenate([part.draws for part in parts]), weights)
    posterior = replace(run.posterior, draws=draws, day_weights=days)
    return replace(run, posterior=posterior, statistics=statistics)


def _stride(run: Run, length: RunLength) -> int:
    return day_stride(run.settings.chains, length.draws, len(run.posterior.events))


def _without_days(run: Run, draws: Draws) -> Draws:
    """Drop the weights of all days after the one that the convergence diagnostics watch."""
    nodes = run.posterior.tree.first_day + run.posterior.watched_day + 1
    return draws._replace(weights=draws.weights[:, :, :nodes].copy())


def _day_weights(
    run: Run,
    epochs: Int[np.ndarray, " draws"],
    weights: Float[np.ndarray, "chain draws node dish"],
    length: RunLength,
) -> DayWeights:
    """Return the days' weights in the draws that keep them.

    The first draw always keeps them, so that a fit that is cut short has at least one such draw.
    """
    draws = (epochs - length.warmup) // length.thin - 1
    is_due = (draws == 0) | (epochs // length.thin % _stride(run, length) == 0)
    kept = length.keeps(epochs) & is_due
    return DayWeights(draws[kept], weights[:, kept])
