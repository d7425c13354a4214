"""This module simulates months of trades that match the three stocks in the paper's Table 1."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int
from scipy import special

from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.simulate import draw_trades
from jhpp._posterior.posterior import SimulatedDays


class Preset(NamedTuple):
    """This holds one stock's row of the paper's Table 1, and the shape of that stock's day.

    Attributes:
        trades: The month's number of trades.
        spread: The standard deviation of a day's number of trades.
        fewest, most: The numbers of trades on the quietest day and on the busiest day.
        single_lot: The share of trades that are of one lot.
        weights: The root's weights on `_DISHES`, which need not sum to 1.
        concentration: Each day's concentration γ.
    """

    trades: int
    spread: int
    fewest: int
    most: int
    single_lot: float
    weights: tuple[float, ...]
    concentration: float


class Month(NamedTuple):
    """This holds simulated days, and the true dishes and weights that they were drawn from.

    The first row of `weights` is the root's, and each later row is a day's.
    """

    days: SimulatedDays
    dishes: Float[np.ndarray, "dishes 4"]
    weights: Float[np.ndarray, "nodes dishes"]


# The columns are α, β, r and τ. Each preset rescales τ to match its share of one-lot trades.
_DISHES = np.array(
    [
        (0.9, 45.0, 0.30, 3.0),  # the open
        (1.3, 9.0, 0.25, 1.5),  # the early morning
        (5.0, 12.0, 0.20, 1.0),  # the late morning
        (9.0, 9.0, 0.20, 0.8),  # midday
        (13.0, 5.0, 0.20, 1.0),  # the afternoon
        (11.0, 1.3, 0.25, 1.2),  # the last hour
        (60.0, 0.9, 0.35, 2.5),  # the close
        (1.0, 1.0, 0.10, 30.0),  # blocks, at any time
    ]
)

PRESETS = {
    "aapl": Preset(2_228_087, 45_313, 51_826, 242_086, 0.8146, (9, 27, 17, 13, 13, 11, 5, 5), 80),
    "irbt": Preset(41_074, 1_091, 778, 5_345, 0.8907, (4, 17, 17, 16, 17, 17, 8, 4), 30),
    "pzza": Preset(12_659, 233, 303, 1_127, 0.9366, (2, 9, 12, 13, 18, 25, 18, 3), 30),
}

# The paper's 21 days are the weekdays of January 2013, without its two holidays.
_JANUARY = np.arange("2013-01-02", "2013-02-01", dtype="datetime64[D]")
DATES = _JANUARY[np.is_busday(_JANUARY, holidays=["2013-01-21"])]


def simulate_month(rng: np.random.Generator, preset: Preset) -> Month:
    """Simulate 21 days whose numbers of trades match the preset's statistics."""
    counts = rng.permutation(_day_counts(preset))
    root = np.array(preset.weights) / sum(preset.weights)
    days = np.exp(log_dirichlet(rng, np.tile(preset.concentration * root, (len(counts), 1))))
    dishes = _with_single_lot_share(preset.single_lot, counts @ days / counts.sum())
    dish = [rng.choice(len(root), n, p=day) for n, day in zip(counts, days, strict=True)]
    trades = draw_trades(rng, dishes[np.concatenate(dish)], counts)
    return Month(trades, dishes, np.vstack([root, days]))


def _day_counts(preset: Preset) -> Int[np.ndarray, " days"]:
    """Return the days' numbers of trades, with the preset's total, standard deviation and range.

    They are evenly spaced quantiles of a beta distribution whose shapes are solved for.
    """

    def counts(log_shapes: Float[np.ndarray, "2"]) -> Float[np.ndarray, " days"]:
        quantiles = special.betaincinv(*np.exp(log_shapes), np.linspace(0, 1, len(DATES)))
        return preset.fewest + (preset.most - preset.fewest) * quantiles

    def misfit(log_shapes: Float[np.ndarray, "2"]) -> list[float]:
        days = counts(log_shapes)
        return [days.sum() / preset.trades - 1, days.std(ddof=1) / preset.spread - 1]

    days = np.rint(counts(scipy.optimize.fsolve(misfit, [0.0, 1.0]))).astype(np.int64)
    days[len(days) // 2] += preset.trades - days.sum()
    return days


def _with_single_lot_share(
    share: float, weights: Float[np.ndarray, " dishes"]
) -> Float[np.ndarray, "dishes 4"]:
    _, _, r, tau = _DISHES.T
    scale = scipy.optimize.brentq(
        lambda scale: weights @ (1 + scale * tau) ** -r - share, 1e-3, 1e3
    )
    return _DISHES * [1, 1, 1, scale]
