"""`Forecast`: the bins that are left of one stock's day."""

import datetime
import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jhpp._data.as_frame import timestamps
from jhpp._data.session import Clock, Session, clock_text
from jhpp._forecast.auctions import SIDES
from jhpp._forecast.predictive import WithAuctions
from jhpp._forecast.schedule import slices
from jhpp._utils.errors import InputError
from jhpp._utils.text import Row, html_table, html_text, name_of, plural
from jhpp._utils.validation import check_int, flag

_LARGEST_ORDER = 2**53


class ForecastParts(NamedTuple):
    """What a forecast is made of, for the figures and commands that show it.

    Attributes:
        predictive: The distribution of the volumes in the bins that are left.
        session: The day's hours.
        bins: The start and end of each of the day's bins on the clock, the finished ones included.
            An auction's are the same moment.
        so_far: The volumes of the finished bins, or NaN where they are not known.
        lot: The shares in one lot.
        unit: What the volumes count, such as "shares".
        timezone: That of the clock, if it is known.
        converged, fitted_to: The fit's verdict, and the stock's last fitted date.
    """

    predictive: WithAuctions
    session: Session
    bins: Int[np.ndarray, "all 2"]
    so_far: Float[np.ndarray, " finished"]
    lot: int
    unit: str
    timezone: str | None
    converged: bool
    fitted_to: datetime.date | None


class Forecast:
    """The next day, or what is left of it. `Fit.forecast` makes one.

    Every array has an entry for each bin that has not finished. With `auctions=True`, each auction
    is a bin of no length.

    Attributes:
        group: The stock's names, from the top of the tree down.
        date: The day, unless neither it nor the fitted days' dates were given.
        kinds: The kinds of day that it is, such as `("friday", "monthly expiry")`.
        notes: Sentences on what was found in the stock's history, such as a split.
    """

    def __init__(
        self,
        _parts: ForecastParts,
        group: tuple[str, ...],
        date: datetime.date | None,
        kinds: tuple[str, ...] = (),
        notes: tuple[str, ...] = (),
    ) -> None:
        self._parts, self._predictive = _parts, _parts.predictive
        self.group, self.date, self.kinds, self.notes = group, date, kinds, notes
        self._bins = _parts.bins[len(_parts.so_far) :]

    @property
    def share(self) -> Float[np.ndarray, " bins"]:
        """Each bin's expected share of the volume that is still to come. They sum to 1."""
        return self._predictive.share.copy()

    @property
    def volume(self) -> Float[np.ndarray, " bins"]:
        """Each bin's median volume, in shares. Medians sum to less than the day's median."""
        return self._predictive.median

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
        tail = (1 - _fraction("probability", probability, 0.9, below_one=True)) / 2
        return self._predictive.quantile(tail), self._predictive.quantile(1 - tail)

    def share_interval(
        self, probability: float = 0.9
    ) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, " bins"]]:
        """The ends of a central interval for each bin's share, from simulated days."""
        tail = (1 - _fraction("probability", probability, 0.9, below_one=True)) / 2
        days = self._predictive.simulated()
        shares = np.sort(days / days.sum(1, keepdims=True), 0)  # Quicker than `np.quantile`.
        below, part = np.divmod(np.array([[tail], [1 - tail]]) * (len(days) - 1), 1)
        under, over = (shares.take(below[:, 0].astype(int) + x, 0, mode="clip") for x in (0, 1))
        low, high = under + part * (over - under)
        return low, high

    def schedule(
        self,
        quantity: int,
        *,
        start: Clock | None = None,
        end: Clock | None = None,
        cap: float | None = None,
        lot: int | None = None,
        auction_cap: float | None = None,
    ) -> Int[np.ndarray, " bins"]:
        """Shares to trade in each bin: whole lots that follow `share` and add up to the order.

        To update it live, forecast again with `so_far`, and schedule what is still unfilled.

        Args:
            quantity: The shares to trade. What is less than a lot goes in the last bin with room.
            start: Trade nothing before this time on the clock, such as `"10:00"`.
            end: Trade nothing after it. A bin that is partly in the window counts for that part.
            cap: The most to trade in a bin, as a share of its median volume, such as 0.1.
            lot: The default is the lot that the events were read with.
            auction_cap: The `cap` of the auctions, if it differs. 0 keeps the order out of them.
                An auction takes part only if the window reaches the open, or the close.

        Raises:
            InputError: The order cannot be done under the cap. The message says how much can.
        """
        is_whole = isinstance(quantity, float | np.floating) and float(quantity).is_integer()
        quantity = check_int("quantity", int(quantity) if is_whole else quantity, 0)
        if quantity > _LARGEST_ORDER:
            raise InputError(f"quantity must be at most {_LARGEST_ORDER:,}, not {quantity:,}.")
        lot, inside = (
            check_int("lot", self._parts.lot if lot is None else lot, 1),
            self._inside(start, end),
        )
        room, is_auction = np.where(inside > 0, np.inf, 0), self._bins[:, 0] == self._bins[:, 1]
        limits = []
        if cap is not None:
            room = _fraction("cap", cap, 0.1, below_one=False) * self.volume * inside
            limits.append(f"a cap of {cap:g} of each bin's median volume")
        if auction_cap is not None:
            is_none = isinstance(auction_cap, numbers.Real) and auction_cap == 0
            own = 0 if is_none else _fraction("auction_cap", auction_cap, 0.1, below_one=False)
            if not is_auction.any():
                raise InputError("auction_cap is for auctions. Forecast with auctions=True.")
            room = np.where(is_auction, own * self.volume * inside, room)
            limits.append(f"a cap of {own:g} in the auctions")
        shares = slices(quantity, lot, self.share * inside + 1e-300, room)
        if shares is None:
            raise InputError(
                f"The order of {quantity:,} shares cannot be done under {' and '.join(limits)}: "
                f"at most {lot * (room // lot).sum():,.0f} can, in lots of "
                f"{lot:,}. Raise the cap, widen the window, or leave some for another day."
            )
        return shares

    def to_frame(
        self, probability: float = 0.9, *, order: ArrayLike | None = None, stamped: bool = False
    ) -> pd.DataFrame:
        """A row for each bin, by its start on the clock, with central intervals.

        With auctions, the column `auction` is `"open"` or `"close"` for those, and otherwise empty.

        Args:
            order: What `schedule` gave, for a column of that name.
            stamped: Whether the index is the `timestamps`.
        """
        starts, ends = ([clock_text(clock) for clock in side] for side in self._bins.T)
        columns: dict[str, Any] = {"end": ends, "share": self.share}
        columns["share_low"], columns["share_high"] = self.share_interval(probability)
        columns["volume"] = self.volume
        columns["low"], columns["high"] = self.interval(probability)
        if order is not None:
            if np.shape(order) != (len(self),):
                raise InputError(f"order must have an entry for each of the {len(self)} bins left.")
            columns["order"] = np.asarray(order)
        if any(names := auction_names(self._parts)):
            columns["auction"] = names[-len(self) :]
        return pd.DataFrame(
            columns, self.timestamps if flag("stamped", stamped) else pd.Index(starts, name="start")
        )

    def __len__(self) -> int:
        return len(self._bins)

    def __repr__(self) -> str:
        return f"<Forecast: {forecast_outline(self)}>"

    def _repr_html_(self) -> str:
        title = f"<p><b>Forecast</b>: {html_text(forecast_outline(self))}</p>"
        title += "".join(f"<p>{html_text(note)}</p>" for note in self.notes)
        return f"<div>{title}{html_table(forecast_rows(self))}</div>"

    def _inside(self, start: Any, end: Any) -> Float[np.ndarray, " bins"]:
        """How much of each bin is in the window."""
        session, (starts, ends) = self._parts.session, self._bins.T
        first = session.open if start is None else session.locate(start, "start")
        last = session.close if end is None else session.locate(end, "end")
        overlap, widths = np.minimum(ends, last) - np.maximum(starts, first), ends - starts
        inside = np.where(widths > 0, overlap.clip(min=0) / widths.clip(min=1), overlap == 0)
        if not inside.any():
            raise InputError(
                f"The window from {clock_text(first)} to {clock_text(last)} holds no trading time "
                f"from {clock_text(starts[0])} on. Give a start before the end, in the bins left."
            )
        return inside


def parts_of(forecast: Any) -> ForecastParts:
    """What the package's own code may read of a forecast, once it is checked to be one."""
    if not isinstance(forecast, Forecast):
        raise InputError(f"Give what fit.forecast() returns, not a {type(forecast).__name__}.")
    return forecast._parts  # noqa: SLF001


def auction_names(parts: ForecastParts) -> list[str]:
    """For each of the day's bins, "open" or "close" if it is that auction, and otherwise ""."""
    return [SIDES[at > 0] * bool(start == end) for at, (start, end) in enumerate(parts.bins)]


def forecast_outline(forecast: Forecast) -> str:
    """The stock, the day and the bins, in one line."""
    bins = parts_of(forecast).bins[-len(forecast) :]
    hours = f"{clock_text(bins[0, 0])} to {clock_text(bins[-1, 1])}"
    day = f" on {forecast.date}" if forecast.date else ""
    day += f" ({', '.join(forecast.kinds)})" if forecast.kinds else ""
    return f"{name_of(forecast.group)}{day}, {plural(len(bins), 'bin')} from {hours}"


def forecast_rows(forecast: Forecast) -> list[Row]:
    """A header, and each bin's share, median and 90% interval."""
    parts = parts_of(forecast)
    labels = [
        f"{name.capitalize()} auction" if name else "-".join(map(clock_text, clocks))
        for name, clocks in zip(auction_names(parts), parts.bins, strict=True)
    ]
    columns = labels[-len(forecast) :], forecast.share, forecast.volume, *forecast.interval()
    return [("Bin", "Share", f"Median {parts.unit}", "90% low", "90% high")] + [
        (label, f"{share:.1%}", *(f"{x:,.0f}" for x in volumes))
        for label, share, *volumes in zip(*columns, strict=True)
    ]


def _fraction(name: str, value: Any, example: float, below_one: bool) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 < value <= 1) or (below_one and value == 1):
        raise InputError(f"{name} must be between 0 and 1, such as {example}, not {value!r}.")
    return float(value)
