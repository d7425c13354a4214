"""These are the forecaster's tuned constants.

They were chosen on AZO, FDS, GWW, MTD and TDG in 2024, on AAPL's first 72 days of 2019, on IBM's
first 41 days of the TORQ sample, on BBDb, CTCa, G and SU in Toronto in May 2007, and on the Bay
Area's bike stations 2, 21 and 50 in 2014. There are three exceptions. The filter's priors used all
eight Toronto stocks, a half day's prior used all the US half days, and `together` used all the
data. The published backtests score only other symbols and dates, which must play no part in tuning
any other constant.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Scales(NamedTuple):
    """These scales give the prior size of an effect on log volume.

    Attributes:
        shared: The standard deviation of the part of the effect that all the stocks share.
        own: The standard deviation of what each sector, and then each stock, adds to that part.
        scatter: The effect's variance from one day to another, as a share of its prior variance.
    """

    shared: float
    own: float
    scatter: float = 0.25


class Tuning(NamedTuple):
    """Half-lives are in days.

    A *reach* is the distance at which residuals are winsorized, in mean absolute deviations.
    """

    # Pooling: an effect's prior spectrum halves at one of the frequencies in `smoothness`. The log
    # of its scale has the prior standard deviation `scale_spread`, and `unlike_the_others` is the
    # probability that a stock's scale is independent of the other stocks'.
    smoothness: tuple[float, ...] = (1.5, 4, 10, 100)
    scale_spread: float = 1.0
    unlike_the_others: float = 0.05
    end_scale: float = 2.0  # The first and the last bin's effects are this many times as large.
    fluke: float = 5.0  # An effect that was seen on one day has 1 + this many times the scatter.
    noise_neighbours: int = 7  # This many neighbouring frequencies share their noise.
    noise_prior_days: float = 10
    effect_half_life: float = 250

    # Fading: past days are weighted at each of `half_lives`, whose prior median follows them.
    half_lives: tuple[float, ...] = (5.0, 10, 20, 40, 80, 160, 320)
    usual_half_life: float = 80
    temper: float = 0.25  # Errors are dependent, so their log likelihood is multiplied by this.
    other_stocks: float = 5  # In choosing a half-life, the others count as at most this many.
    # The weight on the last week's departure from the mean has this prior mean and standard
    # deviation. The latter grows up to threefold if half-lives are under `unsettled_half_life`.
    recent: float = 0.15
    recent_spread: float = 0.1
    unsettled_half_life: float = 20

    # Breaks: between breaks, the log level is an AR(1) with Student's t innovations. News often
    # multiplies the volume and seldom divides it, so the upper tail is the heavier.
    break_memory: float = 0.45
    break_least_noise: float = 0.12
    break_tails_up: float = 5.0
    break_tails_down: float = 12.0
    break_hazard: float = 1 / 150  # These are the prior odds of a break on any one day.
    split_price_factor: float = 1.4  # A price that moves by this factor overnight suggests a split.
    split_volume_spread: float = 0.2  # The log volume then moves the other way, to within this.
    after_a_break: float = 0.05  # This is the variance of a break's log size, even if it is stated.
    unknown_break: float = 1.0  # This is that variance for a coming break with no stated ratio.

    # The base curve: a stock's own shares get half the weight once it has this many days.
    base_prior_days: float = 20
    base_smoothness: float = 2

    # Levels: a day's level is predicted with these weights on yesterday's and on a moving average.
    level_yesterday: float = 0.35
    level_lately: float = 0.5
    level_half_life: float = 10
    level_reach: float = 3.0
    level_weekday: Scales = Scales(0.02, 0.01)
    level_special: Scales = Scales(0.07, 0.02)
    weekend: Scales = Scales(0.3, 0.2)
    half_day_effect: float = -0.3  # A half day is quiet even for its length, and is seldom seen.
    half_day_spread: float = 0.15

    # Shapes: these are the prior scales of the offsets to each bin.
    shape_ordinary: Scales = Scales(0.04, 0.02)
    shape_special: Scales = Scales(0.05, 0.01)
    shape_weekday: Scales = Scales(0.008, 0.005)
    shape_yesterday: Scales = Scales(0.008, 0.003, 0)
    shape_expiry: Scales = Scales(0.08, 0.01, 0.05)
    share_reach: float = 6.0
    log_reach: float = 1.5
    surprise_unit: float = 0.4  # Yesterday's excess over the recent log level is divided by this.
    effect_scatter: float = 0.25  # An effect's variance between days is this share of its square.
    # Block trades make a bin's mean share noisy, so shares are regressed at a power. That
    # understates the blocks, so a correction is added. It is shrunk toward 0, by half at
    # `put_back_days` days and by half at a variance of `put_back_variance`.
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
    # The noise's scale is shrunk toward `auction_prior_spread`, with the weight of this many days.
    auction_prior_days: int = 10
    auction_prior_spread: float = 0.4
    # This weights past days to estimate the auction's mean share, and the chance that it is empty.
    auction_half_life: float = 40

    # The filter: each parameter has a normal prior with this mean and standard deviation.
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
    # These are prior standard deviations of a stock's own offsets: one to all its log variances,
    # one to each of them, and one to the log of the opening gap's effects.
    own_scale: float = 0.5
    own_each: float = 0.4
    own_gap: float = 0.3
    new_stock_variance: float = 1.0
    halt_deviations: float = 6.0  # An empty bin this many robust deviations too low is a halt.
    halt_goes_on: float = 0.8  # This is the probability that a halt lasts one more bin.

    # A new day's variance is the filter's times `wider`, plus `wider_by_days` over the days seen.
    wider: float = 1.1
    wider_by_days: float = 0.8
    # In joint draws, this share of the state's variance is common to the bins, and the rest is each
    # bin's own. The wider scale and the heavy tails would otherwise widen a sum of bins too much.
    together: float = 0.9
    # A volume is capped at the greater of these multiples of the largest past bin and its median.
    over_the_largest: float = 3.0
    over_the_median: float = 10.0
    total_half_life: float = 40  # This weights the past days in estimating the expected volume.
    # A tracking schedule assumes that the remaining volume will be this share of its expectation.
    typical_rest: float = 0.9


TUNED = Tuning()
