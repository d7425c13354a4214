"""This module holds the parts of a forecast, and measures windows of its day."""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.session import Session, clock_text
from jhpp._forecast.prediction.predictive import WithAuctions
from jhpp._forecast.profile.auctions import SIDES
from jhpp._utils.errors import InputError


class ForecastParts(NamedTuple):
    """These are the parts of a forecast that the schedules, the figures and the commands read.

    Attributes:
        predictive: The distribution of the volumes in the bins that are left.
        session: The day's hours.
        bins: The start and end of each of the day's bins on the clock, the finished ones included.
            An auction starts and ends at the same moment.
        so_far: The volumes of the finished bins, or NaN where they are not known.
        usual: The finished bins' expected volumes, as forecast before the open.
        now: The clock time that a live feed has reached, which may be inside the first bin left.
        lot: The shares in one lot.
        unit: What the volumes count, such as "shares".
        timezone: The clock's time zone, if it is known.
        converged: Whether the fit behind the forecast converged, or True if there was no fit.
        fitted_to: The stock's last past date.
        in_bins: A function from what `so_far` takes to this stock's volume in each finished bin.
    """

    predictive: WithAuctions
    session: Session
    bins: Int[np.ndarray, "all 2"]
    so_far: Float[np.ndarray, " finished"]
    usual: Float[np.ndarray, " finished"]
    now: int
    lot: float
    unit: str
    timezone: str | None
    converged: bool
    fitted_to: datetime.date | None
    in_bins: Callable[[Any], np.ndarray]

    @property
    def left(self) -> Int[np.ndarray, "bins 2"]:
        """Return the start and end of each bin that has not finished."""
        return self.bins[len(self.so_far) :]

    @property
    def auction_names(self) -> list[str]:
        """Return "open" or "close" for each of the day's bins that is an auction, and else ""."""
        return [SIDES[at > 0] * bool(start == end) for at, (start, end) in enumerate(self.bins)]

    def window(self, start: Any, end: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of each bin that is in a window and to come, and the share that is past.

        The first array covers the bins that are left, and the second covers all the day's bins.
        """
        session, count = self.session, len(self.so_far)
        first = session.open if start is None else session.locate(start, "start")
        last = session.close if end is None else session.locate(end, "end")
        past, to_come = (_held(self.bins, x, last) for x in (first, max(first, self.now)))
        if not to_come[count:].any():
            raise InputError(
                f"The window from {clock_text(first)} to {clock_text(last)} holds no trading time "
                f"from {clock_text(max(self.left[0, 0], self.now))} on. Give a start before the "
                "end, in the time that is left."
            )
        past[count:] -= to_come[count:]
        return to_come[count:], past


def _held(bins: Int[np.ndarray, "bins 2"], first: int, last: int) -> Float[np.ndarray, " bins"]:
    starts, ends = bins.T
    overlap, widths = np.minimum(ends, last) - np.maximum(starts, first), ends - starts
    return np.where(widths > 0, overlap.clip(min=0) / widths.clip(min=1), overlap == 0)
