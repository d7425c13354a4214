"""Small data for the bursty model. A session of 24 cells keeps its kernels quick to compile."""

from dataclasses import replace

import numpy as np

import jhpp
from jhpp._bursty.fitting.model import BurstyModel
from jhpp._bursty.model import days as day_model
from jhpp._bursty.model import prior
from jhpp._data.bars import Bars
from jhpp._data.local_data import LocalData
from jhpp._inference.run_state import Settings

HOURS, SHORT = ("10:00", "12:00"), ("10:00", "11:00")
STOCKS = [("a", "x"), ("a", "y"), ("b", "z")]
EDGES = np.linspace(0, 1, 25)
RNG = np.random.default_rng


def dates(count, first="2024-01-02"):
    return np.busday_offset(first, np.arange(count)).astype(str).tolist()


def bursty_shares(rng, early, cells=24, concentration=40):
    """Not the model's own law: a Dirichlet around a slope."""
    slope = np.exp(-early * np.linspace(-1, 1, cells))
    return rng.dirichlet(concentration * slope / slope.sum())


def trades(seed=0, days=6, per_day=200, first="2024-01-02"):
    """Three stocks in two sectors. The first trades early, and the last late."""
    rng, times, sizes = RNG(seed), [], []
    for early in np.repeat([1.0, 0.3, -0.7], days):
        counts = rng.multinomial(rng.poisson(per_day), bursty_shares(rng, early))
        times.append((np.arange(24).repeat(counts) + rng.random(counts.sum())) / 24)
        sizes.append(rng.geometric(0.3, counts.sum()))
    groups = [stock for stock in STOCKS for _ in range(days)]
    return jhpp.Events.from_arrays(
        times, sizes, groups, dates=dates(days, first) * 3, session=HOURS
    )


def bars_of(volumes, groups=None, sessions=None, first="2024-01-02"):
    days = [(np.linspace(0, 1, len(x) + 1), x, np.full(len(x), np.nan)) for x in volumes]
    bars, groups = [Bars(*day) for day in days], groups or [("X",)] * len(days)
    when = dates(len(days), first)
    details = {"session": HOURS, "sessions": sessions, "kind": "bars", "lot": 1}
    return jhpp.Events(times=[()] * len(bars), bars=bars, groups=groups, dates=when, **details)


def volumes(seed=0, days=20, concentration=100):
    """Fractional volumes, a few of them empty."""
    rng = RNG(seed)
    shares = np.array([bursty_shares(rng, 0.8, 24, concentration) for _ in range(days)])
    return np.where(shares < 0.003, 0, shares) * rng.lognormal(8, 0.3, (days, 1))


def awkward_trades():
    """A half day, an empty day, a day of one trade and a block, in a session with a break."""
    events, hours = trades(days=2, per_day=300), ("10:00", "11:00", "12:00", "13:00")
    times, sizes = list(events.times), [day.copy() for day in events.sizes]
    times[1:3], sizes[1:3] = [[], [0.5]], [[], [3]]
    sizes[4][7] = 10**6
    sessions = [SHORT if day == 3 else hours for day in range(6)]
    details = {"groups": events.groups, "dates": events.dates, "sessions": sessions}
    return jhpp.Events(times=times, sizes=sizes, session=hours, **details)


def awkward_bars():
    """A half day, an empty day, a halt, and a day of wider bars."""
    days = list(volumes(days=6))
    days[0], days[1], days[3] = days[0][:12], 0 * days[1], days[3].reshape(8, 3).sum(1)
    days[2][5:14] = 0
    return bars_of(days, [("X",), ("Y",)] * 3, [SHORT] + [HOURS] * 5)


def model_of(events, devices=(), **changes):
    settings = Settings(4, 100, 1, 0, None, "slice", True, model="bursty")
    return BurstyModel(LocalData.of(events), None, replace(settings, **changes), devices)


def draw_prior(rng, model, count):
    """Parameters from the prior, each with a first axis of draws."""
    hyper, channels = model.inputs.density.hyper, len(model.cells.amounts)
    return prior.draw_parameters(rng, hyper, model.tree, channels, count)


def stock_of(model, drawn, day):
    """What the plain likelihood takes, for a day's stock."""
    tree, vectors = model.tree, model.inputs.density.hyper.basis.vectors
    stock = tree.parents[-1][day]
    log_curves = drawn.curves[:, :, stock - tree.widths[-2]] @ vectors.T
    typical = model.cells.typical_totals(tree.parents[-1])[:, stock, None]
    parts = log_curves.swapaxes(0, 1), drawn.scatter[:, :, stock].swapaxes(0, 1)
    return day_model.StockDraws(*parts, typical, model.cells.is_binned)


def plain_log_likelihoods(model, drawn):
    """Shaped (days, draws)."""
    cells = model.cells
    return np.array(
        [
            day_model.log_likelihood(
                stock_of(model, drawn, day), cells.layout(day), cells.of_day(day)
            )
            for day in range(len(cells.layout_of_day))
        ]
    )


def bursty_fit(events, **options):
    usual = {"chains": 2, "draws": 200, "progress": False}
    return jhpp.fit(events, model="bursty", **usual | options)
