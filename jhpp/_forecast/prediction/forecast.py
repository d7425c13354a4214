"""`Forecast`: the bins that are left of one stock's day."""

import datetime
import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Real
from numpy.typing import ArrayLike

from jhpp._data.as_frame import timestamps
from jhpp._data.session import Clock, clock_text
from jhpp._forecast.prediction import losses
from jhpp._forecast.prediction.parts import ForecastParts
from jhpp._forecast.prediction.schedule import checked_terms, scheduled
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import Row, amount, html_table, html_text, name_of, plural
from jhpp._utils.validation import check_int, flag, fraction

_DAYS_FOR_SHARES = 1000
_MAX_SAMPLED = 10**8
"""The most volumes that one call draws."""


class Total(NamedTuple):
    """The volume of a window: its median, its mean, and the ends of a central interval."""

    median: float
    mean: float
    low: float
    high: float


class Forecast:
    """The next day, or what is left of it. `Forecaster.forecast` makes one.

    Every array has an entry for each bin that has not finished. Each auction is a bin of no length.

    Attributes:
        group: The stock's names, from the top of the tree down.
        date: The day, unless neither it nor the fitted days' dates were given.
        kinds: The kinds of day that it is, such as `("friday", "monthly expiry")`.
        notes: Sentences on what was found in the stock's history, such as a split.
        calendar: The name of the calendar that gave the day and its hours, or None.
    """

    def __init__(
        self,
        _parts: ForecastParts,
        group: tuple[str, ...],
        date: datetime.date | None,
        kinds: tuple[str, ...] = (),
        notes: tuple[str, ...] = (),
        calendar: str | None = None,
    ) -> None:
        self._parts, self._predictive = _parts, _parts.predictive
        self.group, self.date, self.kinds, self.notes = group, date, kinds, notes
        self.calendar, self._bins = calendar, _parts.left

    @property
    def share(self) -> Float[np.ndarray, " bins"]:
        """Each bin's expected share of the volume that is still to come. They sum to 1."""
        return self._predictive.share.copy()

    @property
    def volume(self) -> Float[np.ndarray, " bins"]:
        """Each bin's median volume, in shares. Medians sum to less than the day's median."""
        return self._predictive.median

    @property
    def expected(self) -> Float[np.ndarray, " bins"]:
        """Each bin's expected volume. These add up, and caps and rates are shares of them."""
        return self._predictive.expected.copy()

    @property
    def timestamps(self) -> pd.DatetimeIndex:
        """Each bin's start, in the exchange's zone if the events have one."""
        if self.date is None:
            raise InputError("This forecast has no date, as the fitted days have none. Give date=.")
        return timestamps(self.date, self._bins[:, 0], self._parts.timezone)

    def interval(
        self, probability: float = 0.9
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, " bins"]]:
        """The low and the high end of a central interval for each bin's volume."""
        tail = (1 - fraction("probability", probability, 0.9, below_one=True)) / 2
        return self._predictive.quantile(tail), self._predictive.quantile(1 - tail)

    def share_interval(
        self, probability: float = 0.9
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, " bins"]]:
        """The ends of a central interval for each bin's share, from simulated days."""
        tail = (1 - fraction("probability", probability, 0.9, below_one=True)) / 2
        days = self._predictive.simulated(_DAYS_FOR_SHARES) + 1e-300
        shares = np.sort(days / days.sum(1, keepdims=True), 0)  # Quicker than `np.quantile`.
        below, part = np.divmod(np.array([[tail], [1 - tail]]) * (len(days) - 1), 1)
        under, over = (shares.take(below[:, 0].astype(int) + x, 0, mode="clip") for x in (0, 1))
        low, high = under + part * (over - under)
        return low, high

    def sample(self, n: int, seed: int = 0) -> Float[np.ndarray, "n bins"]:
        """Return `n` joint draws of the volumes of the bins to come, auctions included."""
        days = check_int("n", n, 1, _MAX_SAMPLED // len(self))
        return np.ascontiguousarray(self._predictive.sample(days, check_int("seed", seed, 0)))

    def total(
        self, start: Clock | None = None, end: Clock | None = None, level: float = 0.9
    ) -> Total:
        """Return the volume that is still to come in a window, from simulated days.

        Args:
            start, end: Times on the clock. A bin that is partly in the window counts for that part,
                and an auction counts if the window reaches it.
            level: The probability of the central interval from `low` to `high`.
        """
        tail = (1 - fraction("level", level, 0.9, below_one=True)) / 2
        totals = self._predictive.simulated() @ self._parts.window(start, end)[0]
        low, median, high = np.quantile(totals, [tail, 0.5, 1 - tail]).tolist()
        return Total(median, float(totals.mean()), low, high)

    def completion(
        self, quantity: float, rate: float, start: Clock | None = None
    ) -> Float[np.ndarray, " bins"]:
        """Return, for each bin to come, the probability that an order is done by its end.

        Args:
            quantity: The shares that are still to trade.
            rate: The order's share of the forecast volume, such as 0.1.
            start: The time on the clock at which it begins.
        """
        is_number = isinstance(quantity, numbers.Real) and not isinstance(quantity, bool)
        if not (is_number and 0 <= quantity < np.inf):
            raise InputError(f"quantity must be a number of shares, 0 or more, not {quantity!r}.")
        volume = self._predictive.simulated() * self._parts.window(start, None)[0]
        return (fraction("rate", rate, 0.1) * volume.cumsum(1) >= quantity).mean(0)

    def schedule(
        self,
        quantity: float,
        *,
        start: Clock | None = None,
        end: Clock | None = None,
        cap: float | None = None,
        lot: float | None = None,
        auction_cap: float | None = None,
        style: str = "vwap",
        rate: float | None = None,
        filled: float = 0,
    ) -> Real[np.ndarray, " bins"]:
        """Return the shares to trade in each bin to come, in whole lots.

        To update it live, forecast again with `so_far`, and give what has been `filled`.

        Args:
            quantity: The whole order. What is less than a lot goes in the last bin with room.
            start: Trade nothing before this time on the clock, such as `"10:00"`.
            end: Trade nothing after it. A bin that is partly in the window counts for that part.
            cap: The most to trade in a bin, as a share of its `expected` volume, such as 0.1.
            lot: The default is the lot that the events were read with. Under a lot of less than
                1, as for coins, the order and the result may have decimals.
            auction_cap: The `cap` of the auctions, if it differs. 0 keeps the order out of them.
                An auction takes part only if the window reaches the open, or the close.
            style: `"vwap"` spreads what is left of the order along `share`. `"track"` also steers
                back to the share of the window's volume that is expected to be done by each bin.
                `"pov"` takes `rate` of each bin until it is done, and warns of what is left over.
            rate: For `"pov"`, the share of each bin's `expected` volume to take.
            filled: How much of the order is already done.

        Raises:
            InputError: The order cannot be done under the cap. The message says how much can.
        """
        given = start, end, cap, lot, auction_cap, style, rate, filled
        terms = checked_terms(self._parts, quantity, *given)
        shares, note = scheduled(self._parts, terms, terms.limit)
        if note:
            warnings.warn(note, DataWarning, stacklevel=2)
        return shares

    def score(self, actual: Any) -> pd.Series:
        """Score this forecast against what traded, over those of its bins that have finished.

        Args:
            actual: The day's volume from the open on, in any form that `so_far` takes.

        Returns:
            The `slicing` loss, the `mape` and the `log_error` of the medians, the `coverage` of
            their 90% intervals, the `total_log_error` of their sum's median, and the number of
            `bins` scored. An empty bin counts as one lot.
        """
        volume, lot = actual_volumes(self, actual), self._parts.lot
        if not (known := np.isfinite(volume)).any():
            raise InputError("actual has none of the bins that were forecast. Give later bins too.")
        volume, median, (low, high) = volume[known], self.volume[known], self.interval()
        total = np.median(self._predictive.simulated() @ known, keepdims=True)
        found = {
            "slicing": losses.slicing_loss(volume, self.share[known], lot),
            "mape": losses.mape(volume, median, lot),
            "log_error": losses.log_error(volume, median, lot),
            "coverage": losses.coverage(volume, low[known], high[known], lot),
            "total_log_error": losses.log_error(volume.sum(keepdims=True), total, lot),
        }
        return pd.Series(found | {"bins": len(volume)}, name="score")

    def to_frame(
        self, probability: float = 0.9, *, order: ArrayLike | None = None, stamped: bool = False
    ) -> pd.DataFrame:
        """A row for each bin, by its start on the clock, with central intervals.

        With auctions, the column `auction` is `"open"` or `"close"` for those, and otherwise empty.

        Args:
            order: What `schedule` gave, for a column of that name and one of its `participation`.
            stamped: Whether the index is the `timestamps`.
        """
        rows = pd.DataFrame(columns_of(self, probability)).set_index("start")
        if order is not None:
            if np.shape(order) != (len(self),):
                raise InputError(f"order must have an entry for each of the {len(self)} bins left.")
            add_order(rows, np.asarray(order), participation(self, np.asarray(order)))
        return rows.set_axis(self.timestamps) if flag("stamped", stamped) else rows

    def __len__(self) -> int:
        return len(self._bins)

    def __repr__(self) -> str:
        return f"<Forecast: {forecast_outline(self)}>"

    def _repr_html_(self) -> str:
        title = f"<p><b>Forecast</b>: {html_text(forecast_outline(self))}</p>"
        title += "".join(f"<p>{html_text(note)}</p>" for note in self.notes)
        return f"<div>{title}{html_table(forecast_rows(self))}</div>"


def parts_of(forecast: Any) -> ForecastParts:
    """What the package's own code may read of a forecast, once it is checked to be one."""
    if not isinstance(forecast, Forecast):
        raise InputError(f"Give what fit.forecast() returns, not a {type(forecast).__name__}.")
    return forecast._parts  # noqa: SLF001


def columns_of(forecast: Forecast, probability: float) -> dict[str, Any]:
    """Return the columns of a forecast's table."""
    parts = parts_of(forecast)
    starts, ends = ([clock_text(clock) for clock in side] for side in parts.left.T.tolist())
    columns: dict[str, Any] = {"start": starts, "end": ends, "share": forecast.share}
    columns["share_low"], columns["share_high"] = forecast.share_interval(probability)
    columns["volume"] = forecast.volume
    columns["low"], columns["high"] = forecast.interval(probability)
    columns["expected"] = forecast.expected
    return columns | (
        {"auction": names[-len(forecast) :]} if any(names := parts.auction_names) else {}
    )


def add_order(rows: pd.DataFrame, shares: np.ndarray, rates: np.ndarray) -> None:
    """Put an order and its participation in a forecast's table."""
    rows.insert(at := list(rows).index("expected") + 1, "order", shares)
    rows.insert(at, "participation", rates)


def participation(
    forecast: Forecast, shares: Real[np.ndarray, " bins"]
) -> Float[np.ndarray, " bins"]:
    """Return an order's share of the volume that is expected in what is left of each bin."""
    parts = parts_of(forecast)
    volume = parts.predictive.expected * parts.window(None, None)[0]
    return np.abs(shares) / volume.clip(1e-300)


def actual_volumes(forecast: Forecast, actual: Any) -> Float[np.ndarray, " bins"]:
    """Return what traded in each of a forecast's bins, or NaN where `actual` does not say."""
    parts = parts_of(forecast)
    given, count = parts.in_bins(actual), len(parts.so_far)
    is_only_the_rest = len(given) == len(forecast) and np.isfinite(parts.so_far).any()
    if not is_only_the_rest or np.array_equal(given[:count], parts.so_far, equal_nan=True):
        given = given[count:]
    return np.pad(given, (0, len(forecast) - len(given)), constant_values=np.nan)


def forecast_outline(forecast: Forecast) -> str:
    """The stock, the day and the bins, in one line."""
    bins = parts_of(forecast).bins[-len(forecast) :]
    hours = f"{clock_text(bins[0, 0])} to {clock_text(bins[-1, 1])}"
    day = f" on {forecast.date}" if forecast.date else ""
    day += f" ({', '.join(forecast.kinds)})" if forecast.kinds else ""
    hours += f", by the calendar {forecast.calendar}" if forecast.calendar else ""
    return f"{name_of(forecast.group)}{day}, {plural(len(bins), 'bin')} from {hours}"


def forecast_rows(forecast: Forecast) -> list[Row]:
    """A header, and each bin's share, median and 90% interval."""
    parts = parts_of(forecast)
    labels = [
        f"{name.capitalize()} auction" if name else "-".join(map(clock_text, clocks))
        for name, clocks in zip(parts.auction_names, parts.bins, strict=True)
    ]
    columns = labels[-len(forecast) :], forecast.share, forecast.volume, *forecast.interval()
    return [("Bin", "Share", f"Median {parts.unit}", "90% low", "90% high")] + [
        (label, f"{share:.1%}", *(amount(x if parts.lot < 1 else round(x)) for x in volumes))
        for label, share, *volumes in zip(*columns, strict=True)
    ]
