"""The forecaster's tuned constants, and the data that they were tuned on.

They were chosen on AZO, FDS, GWW, MTD and TDG in 2024, on AAPL's first 72 days of 2019, on IBM's
first 41 days of the TORQ sample, on BBDb, CTCa, G and SU in Toronto in May 2007, and on the Bay
Area's bike stations 2, 21 and 50 in 2014. There are three exceptions. The filter's priors saw all
eight Toronto stocks, a half day's prior saw all the US half days, and `together` saw all the data.
docs/backtests.md scores only the other symbols and dates, so no other constant may suit those.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Scales(NamedTuple):
    """The size to expect of an effect on a log volume, before any data.

    Attributes:
        shared: The deviation of the part that all the stocks have.
        own: That of what a sector adds to it, and of what a stock adds to its sector's.
        scatter: The variance from one such day to the next, as a share of the effect's own.
    """

    shared: float
    own: float
    scatter: float = 0.25


class Tuning(NamedTuple):
    """Half-lives are in days. A reach is where residuals are winsorized, in mean deviations."""

    # Pooling: the frequencies at which an effect's spectrum may have halved, the prior deviation
    # of its log scale, and the probability that a stock's scale owes nothing to the others'.
    smoothness: tuple[float, ...] = (1.5, 4, 10, 100)
    scale_spread: float = 1.0
    unlike_the_others: float = 0.05
    end_scale: float = 2.0  # The first and the last bin's effects are this many times as large.
    fluke: float = 5.0  # An effect that was seen on one day scatters this much more.
    noise_neighbours: int = 7  # This many neighbouring frequencies share their noise.
    noise_prior_days: float = 10
    effect_half_life: float = 250

    # Fading: the half-lives that are tried, and their prior median.
    half_lives: tuple[float, ...] = (5.0, 10, 20, 40, 80, 160, 320)
    usual_half_life: float = 80
    temper: float = 0.25  # Errors are not independent, so their likelihood counts for this much.
    other_stocks: float = 5  # In choosing a half-life, the other stocks weigh at most as this many.
    recent: float = 0.15  # This is the prior weight on the last week's departure from the mean.
    recent_spread: float = 0.1  # Its deviation grows up to threefold for half-lives under the next.
    unsettled_half_life: float = 20

    # Breaks: without one, the log level is an AR(1) with Student's t innovations. News often
    # multiplies the volume and seldom divides it, so the upper tail is the heavier.
    break_memory: float = 0.45
    break_least_noise: float = 0.12
    break_tails_up: float = 5.0
    break_tails_down: float = 12.0
    break_hazard: float = 1 / 150  # These are the prior odds of a break on any one day.
    split_price_factor: float = 1.4  # A price that moves by this factor overnight suggests a split.
    split_volume_spread: float = 0.2  # The log volume then moves inversely, within this much.
    after_a_break: float = 0.05  # This is the variance of a break's log size, even if it is stated.
    unknown_break: float = 1.0  # This is that of a coming break whose ratio is not stated.

    # The starting curve: a stock's own shares count for half once it has this many days.
    base_prior_days: float = 20
    base_smoothness: float = 2

    # Levels: a day's is predicted from yesterday's, and from a moving average of the days before.
    level_yesterday: float = 0.35
    level_lately: float = 0.5
    level_half_life: float = 10
    level_reach: float = 3.0
    level_weekday: Scales = Scales(0.02, 0.01)
    level_special: Scales = Scales(0.07, 0.02)
    weekend: Scales = Scales(0.3, 0.2)
    half_day_effect: float = -0.3  # A half day is quiet even for its length, and is seldom seen.
    half_day_spread: float = 0.15

    # Shapes.
    shape_ordinary: Scales = Scales(0.04, 0.02)
    shape_special: Scales = Scales(0.05, 0.01)
    shape_weekday: Scales = Scales(0.008, 0.005)
    shape_yesterday: Scales = Scales(0.008, 0.003, 0)
    shape_expiry: Scales = Scales(0.08, 0.01, 0.05)
    share_reach: float = 6.0
    log_reach: float = 1.5
    surprise_unit: float = 0.4  # Yesterday's log level above its recent one counts in this unit.
    effect_scatter: float = 0.25  # An effect varies from day to day by this share of its square.
    # Block trades make a bin's mean share noisy, so shares are regressed at a power. That
    # understates the blocks, and half of the shortfall is put back at this many days and variance.
    share_power: float = 0.8
    put_back_days: float = 7
    put_back_variance: float = 1.5

    # Auctions: the log volume has Student's t noise, and a slope on the day's level.
    auction_slope: float = 0.6
    auction_slope_scales: Scales = Scales(0.1, 0.02, 0)
    auction_ordinary: Scales = Scales(0.5, 0.5)
    auction_special: Scales = Scales(0.25, 0.04)
    auction_weekday: Scales = Scales(0.03, 0.01)
    auction_reach: float = 1.5
    auction_scatter: float = 0.1
    auction_tails: float = 6.0
    auction_prior_days: int = 10  # With fewer days than this, the noise mostly has the next scale.
    auction_prior_spread: float = 0.4
    auction_half_life: float = 40  # It weighs days for the mean share, and for the chance of none.

    # The filter: each parameter's normal prior, as its mean and deviation.
    priors: Mapping[str, tuple[float, float]] = {
        "level_variance": (-2.4, 0.7),
        "transient_variance": (-2.8, 0.7),
        "noise_variance": (-2.5, 1.5),
        "mean_drift": (-7.0, 1.0),
        "level_memory": (0.5, 0.7),
        "transient_memory": (2.0, 0.5),
        "fast_variance": (-0.4, 0.7),
        "fast_memory": (0.0, 0.5),
        "transient_by_rate": (-0.1, 0.3),
        "transient_overnight": (-0.5, 1.0),
        "noise_by_rate": (-0.3, 0.3),
        "noise_first": (0.0, 0.7),
        "noise_last": (-0.3, 0.7),
        "loading_first": (0.0, 0.2),
        "loading_last": (-0.2, 0.2),
        "market": (0.4, 0.3),
        "innovation_limit": (1.5, 0.7),
        "tails": (1.3, 0.5),
        "skew": (0.1, 0.1),
        "skew_by_rate": (0.0, 0.15),
        "shift": (-0.07, 0.1),
        "gap_level": (0.2, 0.1),
        "gap_slow": (0.15, 0.15),
        "gap_fast": (0.03, 0.1),
    }
    own_scale: float = 0.5  # A stock adds one number with this deviation to all its log variances.
    own_each: float = 0.4  # It then adds another to each of them, with this deviation.
    own_gap: float = 0.3  # This is the deviation of the log of its factor on the gap's effects.
    new_stock_variance: float = 1.0
    halt_deviations: float = 6.0  # An empty bin this far below the median is a halt.
    halt_goes_on: float = 0.8  # This is the probability that a halt lasts one more bin.

    # A new day's variance is the filter's times `wider`, plus `wider_by_days` over the days seen.
    wider: float = 1.1
    wider_by_days: float = 0.8
    # In joint draws, this share of the state's variance is common to the bins, and the rest is each
    # bin's own. The wider scale and the heavy tails would otherwise widen a sum of bins too much.
    together: float = 0.9
    # No volume passes both of these multiples, of the largest past bin and of the median.
    over_the_largest: float = 3.0
    over_the_median: float = 10.0
    total_half_life: float = 40  # It weighs the days from which the expected volume is measured.
    # Tracking takes the volume that is still to come to be this share of its expectation.
    typical_rest: float = 0.9


TUNED = Tuning()
