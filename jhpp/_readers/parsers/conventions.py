"""This module infers conventions that hold for a whole file, such as the order of dates.

Each batch is read under the likeliest convention that still fits. If the file ends without settling
which one it follows, its first ambiguous value is refused.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jhpp._readers.formats.table import Column
from jhpp._utils.errors import InputError

Reading = Float[np.ndarray, " rows"]
"""This holds a column's values under one convention, with NaN where a value does not fit it."""


class FormatInference:
    """This narrows down which of several conventions a file follows, as its batches are read."""

    def __init__(self, options: Iterable[str], given: str | None = None) -> None:
        self.is_given = given is not None
        self.possible = list(options) if given is None else [given]
        self._unlikely: set[str] = set()
        self._used: set[str] = set()
        self._is_settled = False
        self._ambiguities: dict[frozenset[str], InputError] = {}

    @property
    def settled(self) -> str | None:
        """Return the option that the file followed, if its rows ruled another out.

        The result is valid only after `finish`.
        """
        return self.possible[0] if self._is_settled else None

    def prefer(self, option: str | None) -> None:
        """Prefer this option, unless it is None, wherever the rows leave a choice."""
        self._unlikely |= set(self.possible) - {option} if option else set()

    def discount(self, option: str) -> None:
        """Note evidence against an option. It is then chosen only if every option is discounted."""
        self._unlikely.add(option)

    def read(
        self, column: Column, readings: Mapping[str, Reading], unreadable: str, ambiguous: str
    ) -> Reading:
        """Return the likeliest of a batch's readings, of which there is one for each option.

        `unreadable` and `ambiguous` are the error texts for a value that fits no option, or
        several.
        """
        fitting = [x for x in self.possible if not np.isnan(readings[x]).any()]
        if not fitting:
            bad = [np.isnan(readings[option]) for option in self.possible]
            raise column.error(max(bad, key=lambda rows: int(rows.argmax())), unreadable)
        self._is_settled |= len(fitting) < len(self.possible)
        self.possible = fitting
        for one, other in itertools.combinations(fitting, 2):
            pair, differ = frozenset((one, other)), readings[one] != readings[other]
            if pair not in self._ambiguities and differ.any():
                self._ambiguities[pair] = column.error(differ, ambiguous)
        self._used.add(best := self._likely()[0])
        return readings[best]

    def finish(self) -> bool:
        """Settle on an option at the end of the file, and return False if it must be read again."""
        best, *others = self._likely()
        for other in others:
            if ambiguity := self._ambiguities.get(frozenset((best, other))):
                raise ambiguity
        stands = not any(frozenset((best, other)) in self._ambiguities for other in self._used)
        self._is_settled |= bool(self._ambiguities)
        self.possible, self._used = [best], set()
        return stands

    def _likely(self) -> list[str]:
        return [x for x in self.possible if x not in self._unlikely] or self.possible


DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")
PACKED, COUNTED = "hours, minutes and seconds", "a count since midnight"


@dataclass
class Conventions:
    """This holds what one file's rows have shown so far about how the file is written."""

    date_order: FormatInference
    decimal: FormatInference
    clock: FormatInference
    clock_digits: int | None = None
    epoch_unit: int | None = None

    @classmethod
    def given(cls, date_order: str | None, decimal: str | None, clock: str | None) -> "Conventions":
        return cls(
            FormatInference(DATE_ORDERS, date_order),
            FormatInference(DECIMAL_MARKS, decimal),
            FormatInference((PACKED, COUNTED), clock),
        )

    def finish(self) -> bool:
        return all([choice.finish() for choice in (self.date_order, self.decimal, self.clock)])
