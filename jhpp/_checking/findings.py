"""This module runs each check of the model against the data, and words the results."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from jhpp._checking import coverage, held_out, residuals, unusual
from jhpp._checking.coverage import Coverage, Predicted
from jhpp._checking.envelopes import Envelope, envelopes
from jhpp._checking.unusual import UnusualDay
from jhpp._data.cell_grid import cell_width
from jhpp._data.events import Events, is_traded, observations
from jhpp._posterior.posterior import EventPosterior, Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.text import Row, format_list, plural

LEVEL = 0.005
"""A check fails at this p-value or below. It is the smallest p-value that the replicates can
give."""

_MAX_DAYS = 64
_DAYS_TO_JUDGE_WIDTH = 10
"""With fewer days per stock than this, the fitted curve follows each day closely. The intervals
then cover too much, so only a coverage that is too low fails."""
_NAMED_DAYS = 5
_BURSTS = (
    "The events come in bursts, so the Poisson assumption fails. The mean curves are still useful, "
    "but their intervals are too narrow. Forecasts do not make that assumption. Fit with "
    'coarsen="auto", or with model="bursty".'
)


class Check(NamedTuple):
    name: str
    finding: str
    p_value: float
    meaning: str  # This explains a failure to the user.

    @property
    def passed(self) -> bool:
        return self.p_value > LEVEL


class Findings:
    """This holds the checks of one posterior, and the residuals and replicates for their figures.

    Attributes:
        coverages: The coverage behind each check of intervals, by the check's name.
        converged: Whether the fit converged, which the figures report.
    """

    def __init__(
        self, posterior: Posterior, later: Events | None, seed: int, converged: bool
    ) -> None:
        if not is_traded(posterior.events).any():
            raise InputError("The fitted days are all empty, so there is nothing to check.")
        self.posterior, self.seed, self.coverages = posterior, seed, dict[str, Coverage]()
        self.observed, self.checks = observations(posterior.events), list[Check]()
        self.converged = converged
        of_later = list(self._of_later(later))  # This goes first, as it may refuse the days.
        if posterior.describes_each_event:
            self.checks += [*self._of_gaps(), *self._of_cells(), *self._of_sizes()]
        elif not posterior.tree.parents:  # A non-hierarchical fit has no new days to check.
            self.checks += self._of_cells()
        self.checks += [*self._of_new_days(), *of_later]

    @property
    def has_events(self) -> bool:
        """Return whether the data are single events, and the model can replicate them."""
        return isinstance(self.posterior, EventPosterior) and not self.observed.is_binned

    def verdict(self) -> str:
        failed = [check for check in self.checks if not check.passed]
        text = f"The model passes all {len(self.checks)} checks."
        if failed:
            meanings = " ".join(dict.fromkeys(check.meaning for check in failed))
            text = f"The model FAILS {len(failed)} of {len(self.checks)} checks. {meanings}"
        if self.unusual:
            names = format_list([self._day_name(x.day) for x in self.unusual[:_NAMED_DAYS]])
            count = plural(len(self.unusual), "day")
            text += f" It finds {count} unusual" + ", such as" * (len(self.unusual) > _NAMED_DAYS)
            text += f": {names}."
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
        return residuals.checked_days(self.posterior.events, _MAX_DAYS)

    @cached_property
    def cells(self) -> dict[str, Envelope]:
        return self.envelopes(self.days)

    def envelopes(self, days: list[int]) -> dict[str, Envelope]:
        """Return the envelopes of these days. The posterior must be an `EventPosterior`."""
        posterior = cast(EventPosterior, self.posterior)
        return envelopes(np.random.default_rng([self.seed, 1]), posterior, days)

    @cached_property
    def width(self) -> int:
        return cell_width(self.posterior.events)

    @cached_property
    def predicted(self) -> dict[int, dict[str, Predicted]]:
        """Return replicates of the checked `days`, and of any other days that look unusual.

        A fit with `hierarchical=False` cannot simulate new days, so it has none.
        """
        if not self.posterior.tree.parents:
            return {}
        return self.predict(sorted({*self.days, *unusual.suspects(self.posterior.events)}))

    @cached_property
    def unusual(self) -> list[UnusualDay]:
        return unusual.unusual_days(self.predicted)

    def predict(self, days: list[int]) -> dict[int, dict[str, Predicted]]:
        rng, posterior = np.random.default_rng([self.seed, 3]), self.posterior
        return coverage.predict_days(rng, posterior, posterior.events, days, self.width)

    def unusual_rows(self) -> list[Row]:
        """Return a table of the unusual days, with a header."""
        events, rows = self.posterior.events, list[Row]()
        for x in self.unusual:
            when = (
                events.to_clock([x.time], day=x.day)[0] if events.session else f"t = {x.time:.2f}"
            )
            way = "ahead" if x.ahead > 0 else "behind"
            gap = f"{100 * abs(x.ahead):.0f} points {way} at {when}"
            rows.append((self._day_name(x.day), self._noun(x.of), f"{x.ratio:.2f}", gap))
        return [("Day", "In its", "Times as far as any replicate", "Widest gap"), *rows]

    def _day_name(self, day: int) -> str:
        events, tree = self.posterior.events, self.posterior.tree
        date = str(events.dates[day] or f"day {day}")
        return f"{events.groups[day][-1]} on {date}" if tree.first_day > 1 else date

    def _noun(self, of: str) -> str:
        return of if of == "volume" else self.observed.noun(of)

    def _of_gaps(self) -> Iterator[Check]:
        if not self.has_events:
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
        what, cells = ("shares" if self.observed.is_binned else "counts"), self.cells["trades"]
        finding = (
            f"{what} in {cells.observed.shape[1]} cells a day vary {ratio:.2f} times as much as "
            "the model's"
        )
        yield Check("Curve of events", finding, p_value, "Days vary faster than their curves do.")
        if self.posterior.events.has_sizes:
            ratio, p_value = self.cells["volume"].gap()
            finding = f"days stray {ratio:.2f} times as far from their curves as the model's"
            yield Check("Volume curve", finding, p_value, "Volume is lumpier than the model's.")

    def _of_sizes(self) -> Iterator[Check]:
        if self.posterior.events.has_sizes:
            ratio, p_value = self.cells["sizes"].pooled().scatter()
            finding = f"counts by size vary {ratio:.2f} times as much as the model's"
            meaning = (
                "The trades' sizes differ from the model's, as when round numbers are favoured."
            )
            yield Check("Sizes", finding, p_value, meaning)

    def _of_new_days(self) -> Iterator[Check]:
        if not self.predicted:
            return
        tree, own = self.posterior.tree, {day: self.predicted[day] for day in self.days}
        has_many_days = np.median(np.bincount(tree.parents[-1])) >= _DAYS_TO_JUDGE_WIDTH
        yield from self._of_intervals(own, "", bool(has_many_days))
        found = sum(x.day in own for x in self.unusual)
        chance = unusual.CHANCE * len(self.observed.kinds)
        finding = f"{found} of {len(own)} stray further than all {coverage.REPLICATES} replicates"
        p_value = special.bdtrc(found - 1, len(own), chance)
        yield Check("Unusual days", finding, p_value, "Too many days are unlike the model's.")

    def _of_intervals(
        self, days: Mapping[int, Mapping[str, Predicted]], whose: str, both_sides: bool
    ) -> Iterator[Check]:
        for of in self.observed.kinds:
            own, noun = [kinds[of] for kinds in days.values()], self._noun(of)
            for width, found in coverage.coverages(own, self.posterior.events, self.width):
                name = whose + (f"{noun} in {width} cells" if width else f"cumulative {noun}")
                name, is_short = name[0].upper() + name[1:], found.share < coverage.NOMINAL
                self.coverages[name] = found
                finding = f"90% intervals of simulated days hold {found.share:.1%}"
                meaning = f"Real days scatter {'more' if is_short else 'less'} than the model's."
                yield Check(name, finding, found.p_value(both_sides), meaning)

    def _of_later(self, later: Events | None) -> Iterator[Check]:
        if later is not None:
            rng = np.random.default_rng([self.seed, 2])
            later = held_out.comparable(self.posterior, later)
            held = self.posterior.hold_out(rng, later)
            finding = f"their events have a mean log density of {held.score():.3f}"
            p_value = held.p_value(rng)
            yield Check("Held-out days", finding, p_value, "The held-out days are unlike the rest.")
            days = residuals.checked_days(later, _MAX_DAYS)
            predicted = coverage.predict_days(rng, self.posterior, later, days, self.width)
            yield from self._of_intervals(predicted, "held-out ", both_sides=True)


def _p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"
