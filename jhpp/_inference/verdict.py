"""This module says in words whether a run has converged, and what to do if it has not."""

from typing import NamedTuple

import pandas as pd

from jhpp._inference.run_state import Run
from jhpp._posterior import diagnostics
from jhpp._posterior.diagnostics import MAX_RHAT, worst


class Verdict(NamedTuple):
    """A verdict says whether a run has converged, and explains why in `text`.

    `is_enough` means that a longer run is not needed. A single chain can be long enough, but never
    counts as converged.
    """

    converged: bool
    text: str
    is_enough: bool = False


def assess_convergence(table: pd.DataFrame, run: Run, max_rhat: float = MAX_RHAT) -> Verdict:
    """Return the verdict from the table of `diagnostics.diagnose`. Only its curves' rows decide."""
    (chains, draws), settings = run.posterior.shape, run.settings
    (rhat, ess), others = worst(table), table[~table["curve"]]
    measured = (
        f"On the curves, the worst R-hat is {rhat:.3f} (at most {max_rhat} "
        f"is wanted) and the worst effective sample size is {ess:,.0f} "
        f"(at least {diagnostics.MIN_ESS})."
    )
    longer = "Run them longer: give a larger warmup and more draws, or call fit.resume(draws)."
    if (epochs := settings.warmup + draws * settings.thin) == settings.cap:
        longer = (
            f"The fit stopped at its cap of {epochs:,} epochs a chain. To go on, call "
            f"fit.resume({2 * draws}), or fit again with warmup={2 * settings.warmup}, "
            f"draws={draws} and thin={2 * settings.thin}."
        )
    if draws < diagnostics.MIN_DRAWS:
        return Verdict(False, f"NOT CONVERGED: too few draws to tell if the chains agree. {longer}")
    if chains == 1:
        text = f"NOT CHECKED: one chain has no other to agree with. Run 4 chains. {measured}"
        is_enough = bool(rhat <= max_rhat and ess >= diagnostics.MIN_ESS)
        return Verdict(False, text if is_enough else f"{text} {longer}", is_enough)
    if rhat > max_rhat:
        caution = "Do not trust the intervals."
        return Verdict(
            False, f"NOT CONVERGED: the chains do not agree. {measured} {caution} {longer}"
        )
    if ess < diagnostics.MIN_ESS:
        finding = "the chains agree so far, but on too few effective draws."
        return Verdict(False, f"NOT CONVERGED: {finding} {measured} {longer}")
    unsettled = ", ".join(others.index[others["r_hat"] > MAX_RHAT])
    caveat = (
        f" They still differ on these, so do not rely on them: {unsettled}." if unsettled else ""
    )
    return Verdict(True, f"Converged: the chains agree on the curves. {measured}{caveat}", True)
