"""`Checks`: each way that the model may fail the data, and whether it does."""

import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jhpp._checking import envelopes, held_out, residuals
from jhpp._data.events import Events, observations
from jhpp._inference.run_state import Result
from jhpp._utils.errors import InputError
from jhpp._utils.text import Row, align, html_table, html_text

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


class Checks:
    """Whether the model describes the data. Print it. `Fit.check` makes one."""

    def __init__(self, _result: Result, _later: Events | None, _seed: int) -> None:
        if not any(map(len, _result.events.times)):
            raise InputError("The fitted days are all empty, so there is nothing to check.")
        self._result, self._seed = _result, _seed
        self._checks = [*self._of_gaps(), *self._of_cells(), *self._of_later(_later)]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self._checks)

    def to_frame(self) -> pd.DataFrame:
        """A row for each check, with its `finding`, its `p_value` and whether it `passed`."""
        rows = {x.name: (x.finding, x.p_value, x.passed) for x in self._checks}
        return pd.DataFrame.from_dict(rows, "index", columns=["finding", "p_value", "passed"])

    def __repr__(self) -> str:
        table = align([row[:3] for row in self._rows()])
        lines = [f"{line}  {row[3]}" for line, row in zip(table, self._rows(), strict=True)]
        return "\n".join([textwrap.fill(self._verdict(), 88), "", *lines])

    def _repr_html_(self) -> str:
        return f"<div><p>{html_text(self._verdict())}</p>{html_table(self._rows())}</div>"

    def _verdict(self) -> str:
        failed = [check for check in self._checks if not check.passed]
        text = f"The model passes all {len(self._checks)} checks."
        if failed:
            meanings = " ".join(dict.fromkeys(check.meaning for check in failed))
            text = f"The model FAILS {len(failed)} of {len(self._checks)} checks. {meanings}"
        if observations(self._result.events).is_binned:
            text += " Bars have no gaps or sizes to check. A backtest says more of them."
        return text

    def _rows(self) -> list[Row]:
        header: list[Row] = [("Check", "Result", "p", "Finding")]
        return header + [
            (x.name, "passes" if x.passed else "FAILS", _p_text(x.p_value), x.finding)
            for x in self._checks
        ]

    @cached_property
    def _residuals(self) -> residuals.Residuals:
        return residuals.residuals(np.random.default_rng([self._seed, 0]), self._result)

    @cached_property
    def _days(self) -> list[int]:
        return residuals.checked_days(self._result, _MAX_DAYS)

    @cached_property
    def _envelopes(self) -> dict[str, envelopes.Envelope]:
        return envelopes.envelopes(np.random.default_rng([self._seed, 1]), self._result, self._days)

    def _of_gaps(self) -> Iterator[Check]:
        if observations(self._result.events).is_binned:
            return
        short, p_value = self._residuals.spread()
        even = "The events are more evenly spaced than a Poisson process's."
        finding = f"{short:.0%} are as short as the model's shortest 10%"
        is_even = short < 0.1 and p_value <= LEVEL
        yield Check("Rescaled gaps", finding, p_value, even if is_even else _BURSTS)
        correlation, p_value = self._residuals.memory()
        finding = f"each has a correlation of {correlation:.2f} with the next"
        turns = "Short and long gaps take turns, as when events come in pairs."
        meaning = even if is_even else _BURSTS if correlation > 0 else turns
        yield Check("Memory of gaps", finding, p_value, meaning)

    def _of_cells(self) -> Iterator[Check]:
        ratio, p_value = self._envelopes["trades"].scatter()
        finding = f"counts in 78 cells a day vary {ratio:.2f} times as much as the model's"
        yield Check("Curve of events", finding, p_value, "Days vary faster than their curves do.")
        if self._result.events.has_sizes:
            ratio, p_value = self._envelopes["volume"].gap()
            finding = f"days stray {ratio:.2f} times as far from their curves as the model's"
            yield Check("Volume curve", finding, p_value, "Volume is lumpier than the model's.")
            ratio, p_value = self._envelopes["sizes"].pooled().scatter()
            finding = f"counts by size vary {ratio:.2f} times as much as the model's"
            meaning = "Sizes are not as the model has them, as when round numbers are favoured."
            yield Check("Sizes", finding, p_value, meaning)

    def _of_later(self, later: Events | None) -> Iterator[Check]:
        if later is not None:
            rng = np.random.default_rng([self._seed, 2])
            held = held_out.hold_out(rng, self._result, later)
            finding = f"their events have a mean log density of {held.score():.3f}"
            p_value = held_out.chance_of_worse(rng, self._result, held)
            yield Check("Held-out days", finding, p_value, "The held-out days are unlike the rest.")


def _p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"
