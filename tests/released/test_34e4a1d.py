"""A program that follows the docs of the release at 34e4a1d. It must keep working."""

import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import bars_frame, on_the_clock, three_days

import jhpp
from jhpp import plots
from jhpp.run import main

PRIOR = jhpp.Prior(
    alpha=(1, (2, 40)),
    beta=(1, (2, 40)),
    r=(1, (4, 4)),
    tau=(1, (2, 40)),
    gamma_root=(4, 3),
    gamma_group=(2, 0.1),
    gamma_day=(4, 1.5),
    total=(0.5, 1e-9),
)
HOURS = ("09:30", "16:00")
READING = {"session": HOURS, "timezone": "America/New_York", "calendar": "XNYS", "seed": 1}
READING |= {"date_order": "dmy", "decimal": ".", "encoding": "utf-8", "sectors": {"A": "tech"}}
READING_FLAGS = (
    "--session 09:30 16:00 --timezone America/New_York --calendar XNYS --lot 100 --seed 1 "
    "--date-order dmy --decimal . --encoding utf-8 --sectors sectors.csv"
)
TRADE_FLAGS = f"{READING_FLAGS} --odd-lots round --symbols A --columns size=size"
FITTING_FLAGS = (
    "--chains 2 --warmup 4 --draws 9 --thin 2 --sampler collapsed --component-step slice "
    "--prior gamma_root=4,3 --quiet"
)
SAMPLE = ("chain", "draw")
EXPORTED = {
    "posterior": {
        (*SAMPLE, "time"): "trade_curve volume_curve",
        (*SAMPLE, "day", "time"): "day_trade_curve day_volume_curve",
        (*SAMPLE, "day"): "n_tables total gamma_day",
        SAMPLE: "mean_size n_dishes gamma_root alpha_rate beta_rate r_rate tau_rate",
    },
    "sample_stats": {
        SAMPLE: "acceptance_rate step_size glide_acceptance share_moved n_slots log_likelihood_sum"
    },
    "log_likelihood": {(*SAMPLE, "day"): "trades"},
    "observed_data": {("day",): "trades"},
    "constant_data": {("day",): "date group"},
    "measures": {
        (*SAMPLE, "dish"): "alpha beta r tau",
        (*SAMPLE, "node", "dish"): "weight",
        (*SAMPLE, "node"): "rest concentration",
        (*SAMPLE, "parameter"): "rate",
    },
}

pytestmark = pytest.mark.filterwarnings("ignore::jhpp.DataWarning")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = on_the_clock(three_days(), "A")
    jhpp.write_trades(events=events, path="trades.csv")
    jhpp.write_trades(events.select([0, 1]), "first.csv")
    later = events.times[:1], events.sizes[:1], ["A"]
    jhpp.write_trades(jhpp.Events.from_arrays(*later, dates=["2024-02-01"]), "later.csv")
    bars_frame().to_csv("bars.csv", index=False)
    (tmp_path / "sectors.csv").write_text("symbol,sector\nA,tech\nB,tech\n")


@pytest.fixture
def fit():
    return jhpp.fit(
        events=jhpp.read_trades("trades.csv"),
        prior=PRIOR,
        chains=2,
        warmup=10,
        draws=20,
        thin=2,
        seed=1,
        sampler="collapsed",
        component_step="slice",
        hierarchical=True,
        progress=False,
        checkpoint="run.nc",
        devices=None,
    )


def run(command):
    assert main(command.split()) == 0


def test_reading():
    assert issubclass(jhpp.InputError, ValueError)
    assert issubclass(jhpp.DataWarning, UserWarning)
    assert isinstance(jhpp.__version__, str)
    options = READING | {"lot": 100, "symbols": ["A"]}
    trades = jhpp.read_trades("trades.csv", odd_lots="round", columns={"size": "size"}, **options)
    assert (trades.kind, trades.has_sizes, trades.lot, len(trades)) == ("trades", True, 100, 3)
    assert (trades.groups[0], trades.dates[0]) == (("tech", "A"), datetime.date(2024, 1, 2))
    assert (trades.session, trades.sessions[0], trades.calendar) == (HOURS, HOURS, "XNYS")
    assert (trades.timezone, trades.untraded, dict(trades.left_out)) == ("America/New_York", (), {})
    assert trades.times[0].shape == trades.sizes[0].shape
    assert trades.to_clock(x=[0.5], day=0) == ["12:45"]
    assert trades.from_clock(clocks=["12:45"], day=0) == [0.5]
    assert len(trades.select(days=[0, 2])) == 2
    assert "Trades / day" in jhpp.describe(events=trades)

    columns = {"volume": "volume"}
    read = jhpp.read_bars("bars.csv", width="15min", stamped="start", columns=columns, **options)
    for bars in (read, trades.to_bars(width="15min", seed=1)):
        day = bars.bars[0]
        assert (bars.kind, len(day.edges), len(day.volume), len(day.price)) == ("bars", 27, 26, 26)
    log = jhpp.read_events(
        "trades.csv", lot=1, columns={"group": "symbol"}, groups=["A"], **READING
    )
    assert (log.kind, log.has_sizes, len(log)) == ("events", False, 3)

    built = jhpp.Events.from_arrays(
        times=[[0.5]], sizes=[[2]], groups=["A"], dates=["2024-01-02"], session=HOURS
    )
    assert built.sizes[0].tolist() == [2]


def test_simulating():
    options = {"days": 2, "groups": ["A", "B"], "trades": 50, "hierarchical": True, "seed": 1}
    assert not jhpp.simulate(prior=PRIOR, sizes=False, **options).has_sizes
    assert len(jhpp.simulate(like="pzza")) == 21


def test_a_fit(fit):
    later = jhpp.read_trades("later.csv")
    assert (fit.prior, len(fit.events), fit.converged) == (PRIOR, 3, False)
    assert fit.prior.total == (0.5, 1e-9)
    for method in (fit.curve, fit.intensity):
        assert method(x=["10:00", "12:00"], group="A", of="trades").shape == (2, 20, 2)
        assert method([0.5], day=-1, of="volume").shape == (2, 20, 1)
    assert (len(fit.simulate(days=2, group="A", seed=1)), len(fit.simulate())) == (2, 3)
    checks = fit.check(held_out=later, seed=1)
    assert isinstance(checks, jhpp.Checks)
    assert checks.passed == checks.to_frame()["passed"].all()
    assert {"finding", "p_value", "passed"} <= set(checks.to_frame())
    rows = "Rescaled gaps,Memory of gaps,Curve of events,Volume curve,Sizes,Held-out days"
    assert set(rows.split(",")) <= set(checks.to_frame().index)
    assert isinstance(fit.score(held_out=later), float)
    fit.save(path="fit.nc")
    loaded = jhpp.load(path="fit.nc")
    assert isinstance(loaded, jhpp.Fit)
    longer = loaded.resume(draws=3, progress=False, checkpoint="more.nc", devices=None)
    assert longer.curve([0.5]).shape == (2, 23, 1)


def test_an_update():
    first = jhpp.fit(jhpp.read_trades("first.csv"), PRIOR, chains=1, warmup=2, draws=2)
    options = {"warmup": 2, "draws": 3, "progress": False, "checkpoint": "up.nc", "devices": None}
    updated = first.update(new_events=jhpp.read_trades("later.csv"), **options)
    assert updated.curve([0.5], day=2).shape == (1, 3, 1)


def test_the_export(fit, tree_fit):
    data = fit.to_arviz()
    for group, variables in EXPORTED.items():
        for dims, names in variables.items():
            assert {data[group][name].dims for name in names.split()} == {dims}
    assert data["posterior"]["time"].values.tolist() == [0.05, 0.25, 0.5, 0.75, 0.95]
    market = jhpp.fit(tree_fit.events, PRIOR, chains=1, warmup=2, draws=2).to_arviz()["posterior"]
    assert market["gamma_group"].dims == (*SAMPLE, "group")
    for name in ("group_trade_curve", "group_volume_curve"):
        assert market[name].dims == (*SAMPLE, "group", "time")


def test_a_forecast(fit):
    day = fit.forecast(bins="30min", group="A", so_far=[300], date="2024-01-05", session=HOURS)
    assert isinstance(day, jhpp.Forecast)
    assert (day.group, str(day.date), len(day)) == (("A",), "2024-01-05", 12)
    intervals = *day.interval(probability=0.8), *day.share_interval(probability=0.8)
    assert {x.shape for x in (day.share, day.volume, *intervals)} == {(12,)}
    order = day.schedule(quantity=20, start="10:00", end="15:30", cap=1.0, lot=1)
    assert order.sum() == 20
    frame = day.to_frame(probability=0.8)
    assert frame.index.name == "start"
    assert {"end", "share", "share_low", "share_high", "volume", "low", "high"} <= set(frame)


def test_the_figures(fit):
    checks, events = fit.check(), fit.events
    for draw, arguments in [
        (plots.cumulative, {"events": events, "of": "trades", "group": "A"}),
        (plots.time_densities, {"events": events, "group": "A"}),
        (plots.size_boxes, {"events": events, "group": "A"}),
        (plots.curve, {"fit": fit, "day": None, "group": "A", "of": "trades"}),
        (plots.intensity, {"fit": fit, "day": 1, "group": None, "of": "volume"}),
        (plots.compare, {"fits": fit, "groups": ["A"], "of": "trades"}),
        (plots.components, {"fit": fit, "day": 1, "named": 2}),
        (plots.parameters, {"fit": fit, "name": "alpha", "day": 1, "named": 1}),
        (plots.trace, {"fit": fit, "of": "dishes"}),
        (plots.counts, {"fit": fit, "of": "tables"}),
        (plots.residuals, {"checks": checks}),
        (plots.envelope, {"checks": checks, "of": "trades", "day": 1}),
        (plots.fan, {"forecast": fit.forecast()}),
    ]:
        ax = Figure().subplots()
        assert draw(**arguments, ax=ax) is ax
        assert ax.has_data()


def test_the_commands_of_a_fit(tmp_path, capsys):
    run("simulate --like pzza --out pzza.csv --seed 1")
    run(f"describe trades.csv {TRADE_FLAGS} --width 30min --break 12:00 12:30")
    run(f"describe bars.csv --bars --stamped start {READING_FLAGS}")
    run("describe trades.csv --events --columns group=symbol --groups A")
    assert capsys.readouterr().out.count("Rows left out") == 3
    run(f"fit trades.csv --out out {TRADE_FLAGS} {FITTING_FLAGS} --checkpoint run.nc")
    curves = "group,day,clock,t,volume,volume_low,volume_high,trades,trades_low,trades_high"
    assert set(curves.split(",")) <= set(pd.read_csv("out/curves.csv"))
    assert main(["fit", "trades.csv", "--out", "out", "--no-hierarchy", "--devices", "1"]) == 2
    assert "there are 3 days" in capsys.readouterr().err
    run(
        "forecast out --groups A --bins 30min --so-far 300 --date 2024-01-05 --session 09:30 16:00 "
        "--quantity 0 --start 10:00 --end 15:30 --cap 1 --seed 1"
    )
    forecast = "group,start,end,share,share_low,share_high,volume,low,high,order"
    assert set(forecast.split(",")) <= set(pd.read_csv("out/forecast.csv"))
    run("report out --symbols A --held-out later.csv --seed 1")
    assert {"fit.nc", "report.html", "report_figures"} <= {x.name for x in tmp_path.glob("out/*")}


def test_the_papers_command(tmp_path, capsys):
    run(f"paper trades.csv --out paper --quick {TRADE_FLAGS} {FITTING_FLAGS}")
    assert {"paper.html", "table_1.txt", "1-A"} <= {x.name for x in tmp_path.glob("paper/*")}
    assert main(["paper", "trades.csv", "--like", "pzza"]) == 2
    assert "--like" in capsys.readouterr().err


def test_a_backtest():
    bars = jhpp.read_bars("bars.csv")
    tested = jhpp.backtest(events=bars, train=3, bins="15min", seed=1, progress=False)
    assert isinstance(tested, jhpp.Backtest)
    columns = "symbol,timestamp,volume,share,ahead,live,live_low,live_high"
    assert set(columns.split(",")) <= set(tested.to_frame())
    scores = "slicing mape_ahead mape_live log_error_live coverage vwap_ahead vwap_live"
    assert set(scores.split()) <= set(tested.scores.index)
    methods = ["jhpp", "rolling mean", "Kalman", "to rolling mean", "to Kalman"]
    assert {*methods, *(f"{x} error" for x in methods)} <= set(tested.scores)
    run("backtest bars.csv --bars --train 3 --bins 15min --out rows.csv --quiet --seed 1")
    written = pd.read_csv("rows.csv")
    np.testing.assert_allclose(written["live"], tested.to_frame()["live"])
