"""This module schedules one order, in the style "vwap", "track" or "pov"."""

import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Real

from jhpp._data.lots import one_lot
from jhpp._forecast.prediction.parts import ForecastParts
from jhpp._forecast.prediction.rounding import slices
from jhpp._forecast.tuning import TUNED
from jhpp._utils.errors import InputError
from jhpp._utils.text import amount
from jhpp._utils.validation import check_int, fraction, one_of

STYLES = ("vwap", "track", "pov")

_LARGEST_ORDER = 2**53
_MAX_DECIMALS = 10


class Terms(NamedTuple):
    """These are an order's checked terms. `quantity`, `filled` and `lot` count 1 / `scale` shares.

    Attributes:
        to_come: The share of each remaining bin that is in the order's window and still to come.
        past: The share of each of the day's bins that is in the window and already past.
        limit: The most shares that the order's caps allow in each remaining bin, or infinity.
        caps: A description of the caps, for error messages.
    """

    quantity: int
    filled: int
    lot: int
    scale: int
    style: str
    rate: float
    to_come: Float[np.ndarray, " bins"]
    past: Float[np.ndarray, " all"]
    limit: Float[np.ndarray, " bins"]
    caps: str


def checked_terms(
    parts: ForecastParts,
    quantity: Any,
    start: Any = None,
    end: Any = None,
    cap: Any = None,
    lot: Any = None,
    auction_cap: Any = None,
    style: Any = "vwap",
    rate: Any = None,
    filled: Any = 0,
) -> Terms:
    """Check the arguments of `Forecast.schedule`."""
    lot = parts.lot if lot is None else one_lot(lot)
    quantity, filled, lot, scale = _in_units(quantity, filled, lot)
    if (one_of("style", style, STYLES) == "pov") != (rate is not None):
        raise InputError('style="pov" and a rate, such as 0.1, go together. Give both or neither.')
    (to_come, past), caps = parts.window(start, end), []
    limit, is_auction = np.full(len(to_come), np.inf), parts.left[:, 0] == parts.left[:, 1]
    available = parts.predictive.expected * to_come
    if cap is not None:
        limit = np.where(to_come > 0, fraction("cap", cap, 0.1) * available, np.inf)
        caps.append(f"a cap of {cap:g} of each bin's expected volume")
    if auction_cap is not None:
        is_none = isinstance(auction_cap, numbers.Real) and auction_cap == 0
        own = 0 if is_none else fraction("auction_cap", auction_cap, 0.1)
        if not (parts.bins[:, 0] == parts.bins[:, 1]).any():
            raise InputError(
                "auction_cap is for auctions, and this forecast has none. Leave auction_cap out, "
                "or forecast events that have auctions with auctions=True."
            )
        limit = np.where(is_auction, own * available, limit)
        caps.append(f"a cap of {own:g} in the auctions")
    rate = 0.0 if rate is None else fraction("rate", rate, 0.1)
    return Terms(
        quantity, filled, lot, scale, style, rate, to_come, past, limit, " and ".join(caps)
    )


def scheduled(
    parts: ForecastParts, terms: Terms, room: Float[np.ndarray, " bins"]
) -> tuple[Real[np.ndarray, " bins"], str | None]:
    """Return the shares to trade in each bin, within `room`, and a note on any left over.

    Raises:
        InputError: The order does not fit in that room.
    """
    wanted, lot, scale = terms.quantity - terms.filled, terms.lot, terms.scale
    room, weights = np.where(terms.to_come > 0, scale * room, 0), parts.predictive.share
    weights, units, note = weights * terms.to_come + 1e-300, None, None
    if terms.style == "pov":
        offered = scale * terms.rate * parts.predictive.expected * terms.to_come
        units = _as_it_comes(wanted, lot, offered, room)
        if left := wanted - int(units.sum()):
            note = (
                f"At {terms.rate:g} of the expected volume, {amount(left / scale)} of the order of "
                f"{amount(terms.quantity / scale)} are left over, and are not scheduled."
            )
    elif terms.style == "track":
        units = slices(wanted, lot, _tracking(parts, terms, weights, room), room)
    else:
        units = slices(wanted, lot, weights, room)
    if units is None:
        raise InputError(
            f"The order of {amount(terms.quantity / scale)} shares cannot be done under "
            f"{terms.caps or 'the caps of the other orders'}: at most "
            f"{amount(lot * (room // lot).sum() / scale)} can, in lots of {amount(lot / scale)}. "
            "Raise the cap, widen the window, or leave some for another day."
        )
    return units if scale == 1 else units / scale, note


def tracked_shares(done: Any, expected: Float[np.ndarray, "bins *columns"]) -> np.ndarray:
    """Return the share of the whole volume that is expected to be done by the end of each bin."""
    so_far = done + TUNED.typical_rest * expected.cumsum(0)
    return so_far / so_far[-1].clip(1e-300)


def _tracking(
    parts: ForecastParts, terms: Terms, weights: np.ndarray, room: np.ndarray
) -> Float[np.ndarray, " bins"]:
    """Return the trades that catch up with the market's cumulative share as fast as caps allow."""
    expected = parts.predictive.expected
    volume = np.append(np.where(np.isnan(parts.so_far), parts.usual, parts.so_far), expected)
    weights = weights / weights.sum()
    shares = tracked_shares(volume @ terms.past, weights * (expected @ terms.to_come + 1e-300))
    target = (terms.quantity * shares - terms.filled).clip(min=0)
    most = np.minimum(room, terms.quantity).cumsum()
    done = most + np.minimum.accumulate(np.minimum(target - most, 0))
    return np.diff(done, prepend=0).clip(min=0) + 1e-9 * weights


def _as_it_comes(wanted: int, lot: int, offered: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Take what each bin offers in whole lots, carrying fractions over, until the order is done."""
    units, owed = np.zeros(len(offered), np.int64), 0.0
    for at, (offer, most) in enumerate(zip(offered.tolist(), room.tolist(), strict=True)):
        owed += min(offer, most)
        allowed = min(owed, most) + 1e-9
        units[at] = taken = wanted if wanted <= allowed else int(allowed // lot) * lot
        wanted, owed = wanted - taken, owed - taken
    return units


def _in_units(quantity: Any, filled: Any, lot: float) -> tuple[int, int, int, int]:
    """Return the quantity, fill and lot as integers in one unit, and the units in a share."""
    given, scale = {"quantity": quantity, "filled": filled}, 1
    floats = {x: float(y) for x, y in given.items() if isinstance(y, float | np.floating)}
    floats = {name: value for name, value in floats.items() if np.isfinite(value) and value >= 0}
    if lot < 1:
        written = (Decimal(f"{x:.14g}").normalize() for x in (lot, *floats.values()))
        decimals = [max(-int(x.as_tuple().exponent), 0) for x in written]
        scale = 10 ** max(decimals[0], min(max(decimals), _MAX_DECIMALS))
    units = [
        round(floats[name] * scale)
        if name in floats and (lot < 1 or floats[name].is_integer())
        else check_int(name, value, 0) * scale
        for name, value in given.items()
    ]
    if units[0] > _LARGEST_ORDER:
        raise InputError(f"quantity must be at most {_LARGEST_ORDER // scale:,}, not {quantity:,}.")
    if units[1] > units[0]:
        raise InputError(
            f"filled is {amount(filled)}, which is more than the order's {amount(quantity)}. Give "
            "the whole order as quantity."
        )
    return units[0], units[1], round(lot * scale), scale
