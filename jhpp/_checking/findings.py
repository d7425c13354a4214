"""Each way that the model may fail the data, and whether it does."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jhpp._checking import envelopes, held_out, residuals
from jhpp._data.events import Events, observations
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.text import Row

LEVEL = 0.005
"""A check fails at this p-value or below. It is the least that the replicates can give."""

_MAX_DAYS = 64
_BURSTS = (
    "The events come in bursts, so the Poisson assumption fails. The mean curves still serve, but "
    "their intervals are too narrow. The intervals of a forecast do not rest on it."
)


class Check(NamedTuple):
    name: str
    finding: str
    p_value: float
    meaning: str  # of a failure

    @property
    def passed(self) -> bool:
        return self.p_value > LEVEL


class Findings:
    """The checks of one posterior, and the residuals and replicates that their figures show."""

    def __init__(self, posterior: Posterior, later: Events | None, seed: int) -> None:
        if not any(map(len, posterior.events.times)):
            raise InputError("The fitted days are all empty, so there is nothing to check.")
        self.posterior, self.seed = posterior, seed
        self.checks = [*self._of_gaps(), *self._of_cells(), *self._of_later(later)]

    def verdict(self) -> str:
        failed = [check for check in self.checks if not check.passed]
        text = f"The model passes all {len(self.checks)} checks."
        if failed:
            meanings = " ".join(dict.fromkeys(check.meaning for check in failed))
            text = f"The model FAILS {len(failed)} of {len(self.checks)} checks. {meanings}"
        if observations(self.posterior.events).is_binned:
            text += " Bars have no gaps or sizes to check. A backtest says more of them."
        return text

    def rows(self) -> list[Row]:
        header: list[Row] = [("Check", "Result", "p", "Finding")]
        return header + [
            (x.name, "passes" if x.passed else "FAILS", _p_text(x.p_value), x.finding)
            for x in self.checks
        ]

    @cached_property
    def gaps(self) -> residuals.Residuals:
        return residuals.residuals(np.random.default_rng([self.seed, 0]), self.posterior)

    @cached_property
    def days(self) -> list[int]:
        return residuals.checked_days(self.posterior, _MAX_DAYS)

    @cached_property
    def cells(self) -> dict[str, envelopes.Envelope]:
        return envelopes.envelopes(np.random.default_rng([self.seed, 1]), self.posterior, self.days)

    def _of_gaps(self) -> Iterator[Check]:
        if observations(self.posterior.events).is_binned:
            return
        short, p_value = self.gaps.spread()
        even = "The events are more evenly spaced than a Poisson process's."
        finding = f"{short:.0%} are as short as the model's shortest 10%"
        is_even = short < 0.1 and p_value <= LEVEL
        yield Check("Rescaled gaps", finding, p_value, even if is_even else _BURSTS)
        correlation, p_value = self.gaps.memory()
        finding = f"each has a correlation of {correlation:.2f} with the next"
        turns = "Short and long gaps take turns, as when events come in pairs."
        meaning = even if is_even else _BURSTS if correlation > 0 else turns
        yield Check("Memory of gaps", finding, p_value, meaning)

    def _of_cells(self) -> Iterator[Check]:
        ratio, p_value = self.cells["trades"].scatter()
        finding = f"counts in 78 cells a day vary {ratio:.2f} times as much as the model's"
        yield Check("Curve of events", finding, p_value, "Days vary faster than their curves do.")
        if self.posterior.events.has_sizes:
            ratio, p_value = self.cells["volume"].gap()
            finding = f"days stray {ratio:.2f} times as far from their curves as the model's"
            yield Check("Volume curve", finding, p_value, "Volume is lumpier than the model's.")
            ratio, p_value = self.cells["sizes"].pooled().scatter()
            finding = f"counts by size vary {ratio:.2f} times as much as the model's"
            meaning = "Sizes are not as the model has them, as when round numbers are favoured."
            yield Check("Sizes", finding, p_value, meaning)

    def _of_later(self, later: Events | None) -> Iterator[Check]:
        if later is not None:
            rng = np.random.default_rng([self.seed, 2])
            held = held_out.hold_out(rng, self.posterior, later)
            finding = f"their events have a mean log density of {held.score():.3f}"
            p_value = held.p_value(rng)
            yield Check("Held-out days", finding, p_value, "The held-out days are unlike the rest.")


def _p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"
