"""This module writes the sentences of a fit's summary on pseudo-events, batches and blocks."""

from typing import Any

from jhpp._data.events import Events, observations
from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._utils.text import plural


def describe_coarsening(coarsening: Coarsening, events: Events, coarsen: Any) -> list[str]:
    """Return sentences on the batches and the blocks. `coarsen` is the fit's setting."""
    observed, lines = observations(events), []
    noun = "pseudo-events" if observed.is_binned else observed.noun("trades")
    if observed.is_binned:
        lines.append("A few events a day stand in for the bars, which is an approximation.")
        lines.append('model="bursty" fits the bars themselves.')
    if (most := coarsening.k.max()) > 1:
        least = coarsening.k.min()
        each = f"{most:,}" if least == most else f"{least:,} to {most:,}"
        lines.append(
            f"Coarsened: the sampler is exact for {coarsening.counts.sum():,} batches of {each} "
            f"consecutive {noun}, which is an approximation to the {noun} themselves. The results "
            f"are scaled back to the {noun}. coarsen=1 fits each one."
        )
    if count := len(coarsening.blocks.lots):
        share = coarsening.blocks.lots.sum() / coarsening.lots.sum()
        lines.append(
            f"The sampler did not see the excess of {plural(count, 'block')}, which is "
            f"{share:.1%} of the volume. jhpp adds it back to every result."
        )
    if coarsen is None and events.has_sizes:
        lines.append(
            "This fit was begun in format 1 or 2, where a few large trades may bend a new day's "
            "volume. Fit again or update it to correct that curve."
        )
    return lines
