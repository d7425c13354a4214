"""Small inputs that ask for too much, and arguments of the wrong type."""

import contextlib
import inspect
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jhpp
from jhpp import Events, InputError

FILES = Path(__file__).parent / "files"
DATES = pd.date_range("1990-01-01 10:00", periods=10_000)
TRADES = pd.DataFrame({"timestamp": DATES, "size": 100})
LOG = pd.DataFrame(
    {"timestamp": ["1970-01-01 10:00", "2024-01-01 10:00"] * 200, "group": np.arange(400) // 2}
)
TOO_MUCH = {
    "summed while reading": lambda: jhpp.read_trades(TRADES, width="1s"),
    "summed after": lambda: Events.from_arrays([[0.5]] * 3000).to_bars("1s"),
    "bars": lambda: jhpp.read_bars(TRADES[:2200].rename(columns={"size": "volume"}), width="1s"),
    "empty days": lambda: jhpp.read_events(LOG),
    "simulated days": lambda: jhpp.simulate(days=10**9),
    "simulated empty days": lambda: jhpp.simulate(days=10**9, trades=0),
    "simulated trades": lambda: jhpp.simulate(days=10**6),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_a_limit_is_checked_before_the_memory_is_taken(case):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            TOO_MUCH[case]()
        assert tracemalloc.get_traced_memory()[1] < 50 * 2**20
    finally:
        tracemalloc.stop()


def test_work_within_the_limits_is_refused_if_the_system_lacks_the_memory(monkeypatch):
    def capped(shape, *rest, empty=np.empty, **options):
        if np.prod(shape) > 2**30:
            raise MemoryError
        return empty(shape, *rest, **options)

    monkeypatch.setattr(np, "empty", capped)
    with pytest.raises(InputError, match=r"GiB.*fewer days or trades"):
        jhpp.simulate(days=2, trades=4e7)
    with pytest.raises(InputError, match=r"GiB.*wider bars"):
        Events.from_arrays([[0.5]] * 2000).to_bars("1s")


def test_a_fit_refuses_to_simulate_too_many_days():
    fit = jhpp.load(Path(__file__).parents[1] / "saved/format_1/fit.nc")
    with pytest.raises(InputError, match="limit"):
        fit.simulate(10**9, group=fit.events.groups[0])


EVENTS = Events.from_arrays([[0.1, 0.9]], session=("09:30", "16:00"))
CALLS = [
    (jhpp.read_trades, {"source": TRADES[:2]}),
    (jhpp.read_bars, {"source": FILES / "iex_minute.csv"}),
    (jhpp.read_events, {"source": LOG[:1]}),
    (jhpp.write_trades, {"events": EVENTS, "path": "a.csv"}),
    (jhpp.describe, {"events": EVENTS}),
    (jhpp.simulate, {"days": 1, "trades": 3}),
    (jhpp.load, {"path": "a.nc"}),
    (Events, {"times": [[0.5]]}),
    (EVENTS.to_bars, {"width": "1h"}),
    (EVENTS.select, {"days": 0}),
    (EVENTS.to_clock, {"x": 0.5}),
    (EVENTS.from_clock, {"clocks": "10:00"}),
]
WRONG = [None, True, 1.5j, [None], {1: 2}, b"x", np.eye(2), np.nan, pd.NA, "a\0"]


@pytest.mark.parametrize(("call", "usual"), CALLS, ids=[call.__name__ for call, _ in CALLS])
def test_a_wrong_type_raises_our_error_and_no_other(tmp_path, monkeypatch, call, usual):
    monkeypatch.chdir(tmp_path)
    for name in inspect.signature(call).parameters:
        for value in WRONG:
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
                call(**usual | {name: value})
    with pytest.raises(InputError):
        call(**usual | {next(iter(usual)): object()})
