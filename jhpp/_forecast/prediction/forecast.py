"""This module defines `Forecast`, which describes the unfinished bins of one stock's day."""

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
"""One call of `Forecast.sample` draws at most this many volumes, over all its days and bins."""


class Total(NamedTuple):
    """This summarises a window's forecast volume by its median, mean and central interval."""

    median: float
    mean: float
    low: float
    high: float


class Forecast:
    """A forecast gives the distribution of one stock's volume in each bin that is still to come.

    `Forecaster.forecast` and `Fit.forecast` return one. Every array has one entry for each bin that
    has not finished, and `len` counts those bins. An opening or closing auction is a bin of zero
    length. Volumes are in shares, or in events for a log with no sizes.

    Attributes:
        group: The stock's path of names from the top of the tree down, such as `("tech", "AAPL")`.
        date: The day that is forecast, as a `datetime.date`. It is None if the history has no dates
            and no date was given.
        kinds: The kinds of day whose effects apply, such as `("friday", "monthly expiry")`.
        notes: Sentences on anything to be aware of, such as a split in the stock's history or a
            missing bar in `so_far`.
        calendar: The name of the exchange calendar that gave the date and its hours, or None.

    Examples:
        >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
        >>> print(day.date, day.kinds, len(day))
        2013-02-01 ('friday',) 26
        >>> print(day.share.sum().round(6), day.timestamps[day.share.argmax()])
        1.0 2013-02-01 15:45:00-05:00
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
        """This array holds each bin's expected share of the volume still to come, and sums to 1."""
        return self._predictive.share.copy()

    @property
    def volume(self) -> Float[np.ndarray, " bins"]:
        """This array holds each bin's median volume, in shares.

        It is 0 for a bin that is more likely empty than not. Medians do not add up, and their sum
        is less than the day's median, so use `total` for the volume of a window.
        """
        return self._predictive.median

    @property
    def expected(self) -> Float[np.ndarray, " bins"]:
        """This array holds each bin's expected volume, in shares.

        Unlike the medians in `volume`, these add up. A schedule's `cap` and `rate` are fractions of
        them.
        """
        return self._predictive.expected.copy()

    @property
    def timestamps(self) -> pd.DatetimeIndex:
        """This `DatetimeIndex` holds each bin's start, in the exchange's time zone if it is known.

        A forecast with no date raises an `InputError`.
        """
        if self.date is None:
            raise InputError("This forecast has no date, as the fitted days have none. Give date=.")
        return timestamps(self.date, self._bins[:, 0], self._parts.timezone)

    def interval(
        self, probability: float = 0.9
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, " bins"]]:
        """Return a central prediction interval for each bin's volume.

        The bounds of several bins do not add up to the bounds of their sum. Use `total` for that.

        Args:
            probability: The probability that a bin's volume falls in its interval, above 0 and
                below 1.

        Returns:
            Two arrays, with the lower and the upper bound of each bin, in shares.

        Examples:
            >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
            >>> low, high = day.interval(0.8)
            >>> print(low.shape, np.all((low <= day.volume) & (day.volume <= high)))
            (26,) True
        """
        tail = (1 - fraction("probability", probability, 0.9, below_one=True)) / 2
        return self._predictive.quantile(tail), self._predictive.quantile(1 - tail)

    def share_interval(
        self, probability: float = 0.9
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, " bins"]]:
        """Return a central prediction interval for each bin's share of the volume still to come.

        The intervals are estimated from about 1,000 simulated days.

        Args:
            probability: The probability that a bin's share falls in its interval, above 0 and below
                1.

        Returns:
            Two arrays, with the lower and the upper bound of each bin's share, from 0 to 1.

        Examples:
            >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
            >>> low, high = day.share_interval(0.9)
            >>> print(low[-1] < day.share[-1] < high[-1])  # the last 15 minutes
            True
        """
        tail = (1 - fraction("probability", probability, 0.9, below_one=True)) / 2
        days = self._predictive.simulated(_DAYS_FOR_SHARES) + 1e-300
        # Sorting and interpolating by hand is quicker than `np.quantile`.
        shares = np.sort(days / days.sum(1, keepdims=True), 0)
        below, part = np.divmod(np.array([[tail], [1 - tail]]) * (len(days) - 1), 1)
        under, over = (shares.take(below[:, 0].astype(int) + x, 0, mode="clip") for x in (0, 1))
        low, high = under + part * (over - under)
        return low, high

    def sample(self, n: int, seed: int = 0) -> Float[np.ndarray, "n bins"]:
        """Simulate the volumes of all the bins to come, auctions included.

        The bins of one simulated day are correlated, as a busy morning makes a busy afternoon more
        likely. Use the draws for any question that `total` and `completion` do not answer.

        Args:
            n: How many days to simulate. `n` times the number of bins may be at most 100 million.
            seed: The seed of the random numbers. The same seed gives the same draws.

        Returns:
            An array of volumes in shares, shaped (n, bins).

        Examples:
            >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
            >>> draws = day.sample(1000)
            >>> draws.shape
            (1000, 26)
            >>> first_hour, last_hour = draws[:, :4].sum(axis=1), draws[:, -4:].sum(axis=1)
            >>> print(np.mean(last_hour > first_hour) > 0.8)
            True
        """
        days = check_int("n", n, 1, _MAX_SAMPLED // len(self))
        return np.ascontiguousarray(self._predictive.sample(days, check_int("seed", seed, 0)))

    def total(
        self, start: Clock | None = None, end: Clock | None = None, level: float = 0.9
    ) -> Total:
        """Forecast the total volume that is still to come in a window of the day.

        It is estimated from about 4,000 simulated days. A bin that is partly in the window counts
        in proportion, and an auction counts if the window reaches it. With a short history, the
        interval tends to be too narrow.

        Args:
            start: The window's start on the clock, such as `"11:00"` or a `datetime.time`. The
                default is the open, or the time that `so_far` has reached.
            end: The window's end on the clock. The default is the close.
            level: The probability of the central interval from `low` to `high`, above 0 and below
                1.

        Returns:
            A named tuple of four volumes in shares, which are `median`, `mean`, `low` and `high`.

        Raises:
            InputError: A time is outside the session, or no trading time is left in the window.

        Examples:
            >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
            >>> midday = day.total("11:00", "14:00")
            >>> midday
            Total(median=..., mean=..., low=..., high=...)
            >>> midday.low < midday.median < midday.high < day.total().high
            True
        """
        tail = (1 - fraction("level", level, 0.9, below_one=True)) / 2
        totals = self._predictive.simulated() @ self._parts.window(start, end)[0]
        low, median, high = np.quantile(totals, [tail, 0.5, 1 - tail]).tolist()
        return Total(median, float(totals.mean()), low, high)

    def completion(
        self, quantity: float, rate: float, start: Clock | None = None
    ) -> Float[np.ndarray, " bins"]:
        """Return the probability that a percent-of-volume order is done by the end of each bin.

        It is estimated from about 4,000 simulated days.

        Args:
            quantity: The number of shares that are still to trade.
            rate: The fraction of the market's volume that the order takes, above 0 and at most 1,
                such as 0.1.
            start: The time on the clock at which the order begins, such as `"10:00"`. The default
                is the open, or the time that `so_far` has reached.

        Returns:
            An array with a probability for each bin to come. The last is the probability of
            finishing today.

        Examples:
            >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
            >>> done = day.completion(1_000, rate=0.1)
            >>> done[[0, -1]].round(1)  # by 09:45, and by the close
            array([0., 1.])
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
        """Slice an order into the number of shares to trade in each bin to come.

        Each slice is a whole number of lots, and any remainder of less than a lot goes in the last
        bin that has room. To replan during the day, forecast again with `so_far`, and give the same
        `quantity` with what has been `filled`.

        Args:
            quantity: The whole order in shares, including any part that is already filled. It is
                not negative, even for a sale.
            start: The time on the clock before which nothing trades, such as `"10:00"`. The default
                is the open, or the time that `so_far` has reached.
            end: The time on the clock after which nothing trades. The default is the close. A bin
                that is partly in the window counts in proportion.
            cap: The highest participation rate, as a fraction of each bin's `expected` volume, such
                as 0.1. What a full bin cannot take goes to the other bins. By default, there is no
                cap.
            lot: The number of shares that each slice is a multiple of. The default is the lot that
                the events were read with, or 100 shares if they have none. With a lot under 1, as
                for coins, the order and the slices may have decimals.
            auction_cap: The highest participation rate in the auctions, where 0 keeps the order out
                of them. The default is `cap`. An auction takes part only if the window reaches the
                open or the close.
            style: `"vwap"` spreads what is left of the order in proportion to `share`. `"track"`
                also catches up or waits, so that the order's share done follows the share of the
                window's volume that is expected to be done by each bin. `"pov"`, for percent of
                volume, takes `rate` of each bin until the order is done, and warns if any is left
                over.
            rate: The fraction of each bin's `expected` volume to take, such as 0.1. Give it with
                `style="pov"`, and with no other style.
            filled: The number of the order's shares that have already traded.

        Returns:
            An array with the shares to trade in each bin to come. It sums to `quantity` less
            `filled`, unless a `"pov"` order is left unfinished.

        Raises:
            InputError: The order cannot be done under the caps, in which case the message says how
                much can, or no trading time is left in the window.

        Examples:
            >>> forecaster = jhpp.Forecaster(jhpp.simulate(like="pzza"))
            >>> order = forecaster.forecast("15min").schedule(5_000, start="10:00", cap=0.2)
            >>> print(order[:2], order.sum())
            [0 0] 5000

            At 10:15, with 200 shares filled, replan the rest of the order.

            >>> rest = forecaster.forecast("15min", so_far=[2500, 1800, 2100])
            >>> print(rest.schedule(5_000, start="10:00", filled=200, style="track").sum())
            4800
        """
        given = start, end, cap, lot, auction_cap, style, rate, filled
        terms = checked_terms(self._parts, quantity, *given)
        shares, note = scheduled(self._parts, terms, terms.limit)
        if note:
            warnings.warn(note, DataWarning, stacklevel=2)
        return shares

    def score(self, actual: Any) -> pd.Series:
        """Score this forecast against the volume that traded.

        Only the forecast bins that `actual` covers are scored, so it also works during the day. An
        empty bin counts as one lot.

        Args:
            actual: The volume that traded, in shares. A list gives one volume for each bin from the
                open on. Timestamped rows are summed into the bins, and may be a Series, or a frame
                or file that `read_bars` could read. Such rows score no closing auction.

        Returns:
            A Series with these entries.

            - `slicing` is the slicing loss, the Kullback-Leibler divergence Σ s log(s / ŝ), where s
              is a bin's realised share and ŝ its forecast share. It is 0 for a perfect profile.
            - `mape` is the mean of `abs(median / volume - 1)` over the bins.
            - `log_error` is the mean of `abs(log(median / volume))`.
            - `coverage` is the share of the bins that fell in their 90% intervals.
            - `total_log_error` is the absolute log error of the median of the bins' total.
            - `bins` is the number of bins that were scored.

        Raises:
            InputError: `actual` covers none of the forecast bins, or is implausible.

        Examples:
            >>> events = jhpp.simulate(like="pzza")
            >>> day = jhpp.Forecaster(events.select(end="2013-01-30")).forecast("15min")
            >>> traded = events.select(dates="2013-01-31").to_bars("15min").bars[0].volume
            >>> score = day.score(traded)
            >>> list(score.index)
            ['slicing', 'mape', 'log_error', 'coverage', 'total_log_error', 'bins']
            >>> print(score["bins"])
            26.0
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
        """Return the forecast as a table, with a row for each bin to come.

        Args:
            probability: The probability of the central intervals, above 0 and below 1.
            order: The shares to trade in each bin, as `schedule` returns them, to show beside the
                forecast. By default, no order is shown.
            stamped: Whether to index the rows by `timestamps`, which include the date and the time
                zone. By default, the index is each bin's start on the clock, such as `"09:30"`.

        Returns:
            A frame with these columns. Volumes are in shares.

            - `end` is the bin's end on the clock.
            - `share`, `share_low` and `share_high` are its expected share of the volume to come,
              and an interval for that share.
            - `volume`, `low` and `high` are its median volume, and an interval for its volume.
            - `expected` is its expected volume.
            - `participation` and `order`, if an order is given, are the order's slice as a fraction
              of the expected volume, and in shares.
            - `auction`, if the forecast has auctions, is `"open"`, `"close"` or empty.

        Examples:
            >>> day = jhpp.Forecaster(jhpp.simulate(like="pzza")).forecast("15min")
            >>> table = day.to_frame(order=day.schedule(5_000, cap=0.2))
            >>> list(table.columns)
            ['end', 'share', 'share_low', 'share_high', 'volume', 'low', 'high', 'expected',
             'participation', 'order']
            >>> print(table.index[0], table["participation"].max() <= 0.2)
            09:30 True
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
    """Return the private parts of a `Forecast`, or raise an `InputError` for any other value."""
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
    """Insert the columns `participation` and `order` into a forecast's table, in place."""
    rows.insert(at := list(rows).index("expected") + 1, "order", shares)
    rows.insert(at, "participation", rates)


def participation(
    forecast: Forecast, shares: Real[np.ndarray, " bins"]
) -> Float[np.ndarray, " bins"]:
    """Return each slice of an order as a fraction of the volume expected in the rest of its bin."""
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
    """Describe a forecast's stock, day and bins in one line."""
    bins = parts_of(forecast).bins[-len(forecast) :]
    hours = f"{clock_text(bins[0, 0])} to {clock_text(bins[-1, 1])}"
    day = f" on {forecast.date}" if forecast.date else ""
    day += f" ({', '.join(forecast.kinds)})" if forecast.kinds else ""
    hours += f", by the calendar {forecast.calendar}" if forecast.calendar else ""
    return f"{name_of(forecast.group)}{day}, {plural(len(bins), 'bin')} from {hours}"


def forecast_rows(forecast: Forecast) -> list[Row]:
    """Return a header, and a row of text with each bin's share, median and 90% interval."""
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
