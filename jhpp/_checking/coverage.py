"""This module checks how often real days lie within the posterior predictive intervals.

Each day is compared with new days that are simulated for the same stock and total. The comparison
works for any model, and uses bars as they are.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._data.binning import width_text
from jhpp._data.cell_grid import day_in_cells
from jhpp._data.events import Events, session_of
from jhpp._data.session import HOUR, MINUTE
from jhpp._posterior.posterior import Posterior

REPLICATES = 199
NOMINAL = 0.9
TOLERANCE = 0.04
"""Coverage this close to `NOMINAL` always passes, even if there are enough cells to make the
difference significant."""

_WIDER = (30 * MINUTE, 2 * HOUR)
_MIN_CELLS = 3


class Predicted(NamedTuple):
    """This holds a day's amounts by cell. Row 0 is observed, and the other rows are replicates."""

    edges: Float[np.ndarray, " edges"]
    amounts: Float[np.ndarray, "1+replicates cells"]

    def shares(self, joined: int = 1) -> Float[np.ndarray, "1+replicates bins"]:
        """Return each row's shares of its total, in bins of `joined` cells."""
        sums = np.add.reduceat(self.amounts, np.arange(0, self.amounts.shape[1], joined), 1)
        return sums / self.amounts.sum(1, keepdims=True)

    def done(self) -> Float[np.ndarray, "1+replicates cells"]:
        """Return each row's cumulative share at the end of each cell."""
        running = self.amounts.cumsum(1)
        return running / running[:, -1:]


class Coverage(NamedTuple):
    """This holds the share of each day, and of each replicate, that is inside the 90% intervals."""

    by_day: Float[np.ndarray, "days 1+replicates"]

    @property
    def share(self) -> float:
        return float(self.by_day[:, 0].mean())

    @property
    def error(self) -> float:
        """Return the larger of the standard errors that the replicates and the days give."""
        days = len(self.by_day)
        of_days = self.by_day[:, 0].std(ddof=1) / days**0.5 if days > 1 else 0
        return float(max(self.by_day[:, 1:].mean(0).std(), of_days, 1e-9))

    def p_value(self, both_sides: bool) -> float:
        """Return the p-value of the distance from `NOMINAL`, or 1 if it is within `TOLERANCE`.

        Shares near 1 are skewed, so they are compared after an arcsine transform. The p-value is
        never less than the share of the replicates that are as extreme. Without
        `both_sides`, a coverage that is too high also gives 1.
        """
        short = NOMINAL - self.share
        if (abs(short) if both_sides else short) <= TOLERANCE:
            return 1.0
        gap = np.diff(np.arcsin(np.sqrt([NOMINAL, min(self.share, 1)])))[0]
        normal = special.ndtr(-abs(gap) * 2 * (NOMINAL * (1 - NOMINAL)) ** 0.5 / self.error)
        as_far = np.mean((self.share - self.by_day[:, 1:].mean(0)) * np.sign(short) >= -1e-12)
        return float(min(2 * max(normal, as_far), 1))


def predict_days(
    rng: np.random.Generator,
    posterior: Posterior,
    events: Events,
    days: Sequence[int],
    width: int,
) -> dict[int, dict[str, Predicted]]:
    """Return each day's amounts and replicates in cells `width` wide. No day may be empty."""
    seen, alike = {day: day_in_cells(events, day, width) for day in days}, defaultdict(list)
    for day, (edges, _) in seen.items():
        alike[edges.tobytes()].append(day)
    found = {}
    for some in alike.values():
        edges = seen[some[0]][0]
        drawn = posterior.predict(rng, events.select(some), edges, REPLICATES)
        for at, day in enumerate(some):
            kinds = seen[day][1].items()
            found[day] = {of: Predicted(edges, np.vstack([x, drawn[of][:, at]])) for of, x in kinds}
    return found


def coverages(
    days: Sequence[Predicted], events: Events, width: int
) -> Iterator[tuple[str | None, Coverage]]:
    """Yield the name and coverage of each cell width, and then None and the cumulative curve's."""
    for joined in sorted({1, *(max(round(wider / width), 1) for wider in _WIDER)}):
        if joined == 1 or _MIN_CELLS * joined * width <= session_of(events).length:
            by_day = [inside(day.shares(joined)) for day in days]
            yield width_text(joined * width), Coverage(np.array(by_day))
    curves = [day.done() for day in days]
    yield None, Coverage(np.array([inside(x[:, : max(x.shape[1] - 1, 1)]) for x in curves]))


def inside(values: Float[np.ndarray, "rows points"]) -> Float[np.ndarray, " rows"]:
    """Return the share of each row's points that lie in the middle 90% of their column.

    Tied values share their ranks evenly, so the mean is exactly 90% even for small counts.
    """
    from scipy import stats  # slow to import

    low = (stats.rankdata(values, "min", axis=0) - 1) / len(values)
    high = stats.rankdata(values, "max", axis=0) / len(values)
    tail = (1 - NOMINAL) / 2
    return ((high.clip(tail, 1 - tail) - low.clip(tail, 1 - tail)) / (high - low)).mean(1)
