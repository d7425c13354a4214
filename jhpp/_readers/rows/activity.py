"""This module keeps a coarse record of when a table's rows fall, including rows left out."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._data.session import DAY, MINUTE

SLOT = 5 * MINUTE


class Activity:
    """This counts a table's rows in five-minute slots, both inside and outside the session.

    Attributes:
        doubt: How many nanoseconds later the bars are if the stamped end was guessed wrongly.
    """

    def __init__(self) -> None:
        self._slots: list[Int[np.ndarray, " _slots"]] = []
        self._weights: list[Float[np.ndarray, " _slots"]] = []
        self.rows = 0
        self.doubt = 0

    def add_stamps(self, stamps: Int[np.ndarray, " rows"]) -> None:
        """Count each row once. Stamps are on the local clock, since 1970."""
        which, slots = pd.factorize(stamps // SLOT)
        self._slots.append(slots)
        self._weights.append(np.bincount(which).astype(float))
        self.rows += len(stamps)

    def add_day(
        self, day: int, clocks: Int[np.ndarray, " rows"], volumes: Float[np.ndarray, " rows"]
    ) -> None:
        """Count a day's bars, weighting each by its volume."""
        self._slots.append((day * DAY + clocks) // SLOT)
        self._weights.append(volumes)
        self.rows += len(clocks)

    def totals(self) -> tuple[Int[np.ndarray, " slots"], Float[np.ndarray, " slots"]]:
        """Return the slots seen, numbered from 1970 and possibly repeated, and their weights."""
        return np.concatenate([np.empty(0, int), *self._slots]), np.concatenate(
            [[], *self._weights]
        )
