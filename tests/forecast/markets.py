"""A market with known effects, and forecasts of it."""

import numpy as np
import pandas as pd
from scipy import signal
from support import U_SHAPE

import jhpp
from jhpp._api.forecaster import cache_of

EDGES, HALF_EDGES = np.linspace(0, 1, 27), np.linspace(0, 1, 15)
HOURS, HALF_HOURS = ("09:30", "16:00"), ("09:30", "13:00")
QUARTER_HOUR = 900 * 10**9
DATES = pd.bdate_range("2024-03-01", periods=80)  # To Thursday 20 June, before a quarterly expiry.
FED_DAYS = DATES[[13, 28, 43, 58, 73]]
FED_TAGS = [(date, "fomc") for date in (*FED_DAYS, "2024-06-26")]
AFTER_TWO = slice(18, 22)
DAY = 1e6


def volumes(seed=0):
    """Three stocks' ordinary days, shaped (stocks, days, bins), and their closing auctions."""
    rng = np.random.default_rng(seed)
    level = signal.lfilter([0.2], [1, -0.6], rng.normal(size=(3, len(DATES))))
    bursts = signal.lfilter([0.12], [1, -0.8], rng.normal(size=(*level.shape, 26)))
    volume = DAY * U_SHAPE * np.exp(level[..., None] + bursts + rng.normal(0, 0.2, bursts.shape))
    return volume, DAY / 8 * np.exp(level + rng.normal(0, 0.2, level.shape))


def with_special_days(seed=0):
    """The Fed trebles an hour. An expiry doubles the first bin and trebles the closing auction."""
    volume, closing = volumes(seed)
    is_expiry = (DATES.day_of_week == 4) & (DATES.day > 14) & (DATES.day < 22)
    volume[:, DATES.isin(FED_DAYS), AFTER_TWO] *= 3
    volume[:, is_expiry, 0] *= 2
    closing[:, is_expiry] *= 3
    return volume, closing


def as_events(volume, closing=None, price=50.0, half_days=(), **details):
    """Bars of the stocks A, B and C. An opening auction is a fifth of the closing one."""
    price, bars, sessions = np.broadcast_to(price, volume.shape), [], []
    for at in np.ndindex(volume.shape[:2]):
        is_half = at[1] in half_days
        kept = np.r_[:11, 23:26] if is_half else slice(None)
        bars.append((HALF_EDGES if is_half else EDGES, volume[at][kept], price[at][kept]))
        sessions.append(HALF_HOURS if is_half else HOURS)
    return jhpp.Events(
        times=[()] * len(bars),
        bars=bars,
        groups=np.repeat(list("ABC"), volume.shape[1]).tolist(),
        dates=[*DATES[-volume.shape[1] :]] * 3,
        sessions=sessions,
        auctions=None if closing is None else np.outer(closing, [0.2, 1]),
        **{"session": HOURS, "kind": "bars", "lot": 100} | details,
    )


def forecaster_of(events, bins="15min"):
    """`Forecaster.forecast`, by default of A and with no auctions."""
    forecaster = jhpp.Forecaster(events)

    def forecast(group="A", auctions=False, **options):
        return forecaster.forecast(bins, group=group, auctions=auctions, **options)

    forecast.learnt = lambda: cache_of(forecaster).learnt(QUARTER_HOUR)[0]
    return forecast


def backtest_of(events, train, folder=None):
    return jhpp.backtest(events, train=train, progress=False, checkpoint=folder)


def divergence(shares, forecast):
    return shares @ np.log(shares / forecast.share)
