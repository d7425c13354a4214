"""Which draws a fit keeps, and in how much detail.

Every day has a weight for every dish, which for a market is megabytes a draw. So a fit of many
days keeps the days' weights in only some of its draws. The groups keep theirs in all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jhpp._inference.run_state import DayWeights, Draws, Result, join, with_slots
from jhpp._inference.stopping import RunLength

_FEW_DAYS = 256
_MAX_DAYS_IN_ALL_DRAWS = 2**21


def detail_stride(chains: int, draws: int, days: int) -> int:
    """One draw in this many keeps the days' weights. A power of two, so that it can grow."""
    times_over = -(-chains * draws * days // _MAX_DAYS_IN_ALL_DRAWS)
    return 1 if days <= _FEW_DAYS else 1 << (times_over - 1).bit_length()


def for_length(result: Result, length: RunLength) -> Result:
    """What a run of this length would have kept of the draws so far."""
    past = result.epochs - length.warmup
    kept = (past > 0) & (past % length.thin == 0)
    draws = result.draws if kept.all() else Draws(*(field[:, kept] for field in result.draws))
    settings = replace(result.settings, warmup=length.warmup, thin=length.thin)
    detail = result.detail
    stride = detail_stride(settings.chains, length.draws, len(result.events))
    if detail is None and stride > 1:
        detail = DayWeights(result.epochs, result.draws.weights)
        draws = _without_days(result, draws)
    if detail is not None:
        detail = _thinned(result, detail, length)
    return replace(result, settings=settings, draws=draws, detail=detail)


def portion(
    result: Result, draws: Draws, epoch: int, length: RunLength
) -> tuple[Draws, DayWeights | None]:
    """What is kept of the last draws up to this epoch."""
    if result.detail is None:
        return draws, None
    last = epoch - (epoch - length.warmup) % length.thin
    epochs = last - length.thin * np.arange(draws.n_dishes.shape[1])[::-1]
    return _without_days(result, draws), _thinned(result, DayWeights(epochs, draws.weights), length)


def extended(result: Result, portions: Sequence[tuple[Draws, DayWeights | None]]) -> Result:
    draws, detail = join([result.draws, *(draws for draws, _ in portions)], 1), result.detail
    if detail is not None:
        details = [detail, *(more for _, more in portions if more is not None)]
        weights = [with_slots(part.weights, draws.dishes.shape[-1]) for part in details]
        epochs = np.concatenate([part.epochs for part in details])
        detail = DayWeights(epochs, np.concatenate(weights, 1))
    return replace(result, draws=draws, detail=detail)


def _without_days(result: Result, draws: Draws) -> Draws:
    """The days up to the one that the verdict watches stay."""
    nodes = result.tree.first_day + result.watched_day + 1
    return draws._replace(weights=draws.weights[:, :, :nodes].copy())


def _thinned(result: Result, detail: DayWeights, length: RunLength) -> DayWeights:
    """The first draw is always among them, so that a fit that is cut short has one."""
    stride = detail_stride(result.settings.chains, length.draws, len(result.events))
    past: Int[np.ndarray, " draws"] = detail.epochs - length.warmup
    is_due = (past == length.thin) | (detail.epochs // length.thin % stride == 0)
    kept = (past > 0) & (past % length.thin == 0) & is_due
    return DayWeights(detail.epochs[kept], detail.weights[:, kept])
