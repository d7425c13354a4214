"""What a fit chooses from the data before it samples: each k, the prior, and the model."""

import numpy as np
import pytest
from support import bars_frame, bursty_days, default_model_of, three_days

import jhpp
from jhpp._api.models import default_model
from jhpp._utils.process_group import SINGLE_PROCESS
from jhpp.run._arguments import build_parser
from jhpp.run._paper import PROTOCOL


def k_of(events):
    return dict(zip(events.groups, default_model_of(events).coarsening.k.tolist(), strict=True))


@pytest.mark.parametrize("like", ["pzza", "irbt", "aapl"])
def test_the_presets_are_left_alone(like):
    events = jhpp.simulate(like=like)
    model = default_model_of(events)
    assert model.sampled.events is events
    assert model.prior == jhpp.Prior()


@pytest.mark.parametrize(("days", "trades"), [(1, 300), (3, 30), (5, 100_000), (200, 8)])
def test_days_from_the_prior_are_left_alone(days, trades):
    for seed in range(12):
        events = jhpp.simulate(days=days, trades=trades, sizes=False, seed=seed)
        assert k_of(events) == {(): 1}, seed


@pytest.mark.parametrize("mean_burst", [2, 8, 30])
def test_the_dispersion_is_that_of_the_bursts(mean_burst):
    """Geometric bursts with a mean of m give counts whose variance is 2m − 1 times their mean."""
    record = default_model_of(bursty_days(days=20, bursts=400, mean_burst=mean_burst)).coarsening
    assert record.dispersion[0] == pytest.approx(2 * mean_burst - 1, rel=0.25)
    assert record.k[0] >= record.dispersion[0]


def test_noise_between_cells_counts_as_bursts_though_each_cell_is_poisson():
    rng = np.random.default_rng(0)
    counts = rng.poisson(40 * rng.gamma(4, 1 / 4, (6, 78)))
    times = [(np.arange(78).repeat(day) + rng.random(day.sum())) / 78 for day in counts]
    assert k_of(jhpp.Events.from_arrays(times))[()] > 10


def test_each_stock_has_its_own_k():
    quiet, busy = bursty_days(mean_burst=3), bursty_days(mean_burst=30, names=["B"])
    calm = bursty_days(mean_burst=1, names=["C"])
    k = k_of(jhpp.concat([quiet, busy, calm]))
    assert k["C",] == 1 < k["XYZ",] < k["B",] / 5


def test_ten_times_the_trades_make_no_more_events():
    few, many = (bursty_days(bursts=bursts, mean_burst=4) for bursts in (2000, 20_000))
    events = [default_model_of(x).sampled.trades for x in (few, many)]
    assert events[1] == pytest.approx(events[0], rel=0.05)
    assert events[1] < 4096


def test_the_concentrations_follow_how_far_days_and_stocks_differ():
    def mean(pair):
        return pair[0] / pair[1]

    early, late = bursty_days(bursts=2000, early=0.4), bursty_days(1, bursts=2000, early=1.6)
    renamed = jhpp.Events.from_arrays(late.times, late.sizes, ["B"] * 12, session=late.session)
    mixed = jhpp.Events.from_arrays(early.times + late.times)
    alike = default_model_of(bursty_days(bursts=2000, names=["A", "B"])).prior
    assert mean(default_model_of(mixed).prior.gamma_day) < mean(alike.gamma_day) / 5
    unlike = default_model_of(jhpp.concat([early, renamed])).prior
    assert mean(unlike.gamma_group) < mean(alike.gamma_group) / 10


def test_only_long_histories_of_bars_or_bursts_default_to_the_bursty_model():
    def chosen(events):
        return default_model(events, SINGLE_PROCESS)

    assert chosen(bursty_days(days=256, bursts=30)) == "poisson"
    assert chosen(bursty_days(days=129, bursts=30, names=["A", "B"])) == "bursty"
    assert chosen(jhpp.simulate(days=300, trades=50)) == "poisson"
    assert chosen(jhpp.read_bars(bars_frame(days=5))) == "poisson"
    assert chosen(jhpp.read_bars(bars_frame(days=130))) == "bursty"


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, "BurstyModel"),
        ({"coarsen": 4}, "PoissonModel"),
        ({"prior": jhpp.Prior()}, "PoissonModel"),
        ({"sampler": "paper"}, "PoissonModel"),
    ],
)
def test_an_argument_of_the_papers_model_chooses_it(options, model, monkeypatch):
    def stop(kind, *_):
        raise LookupError(kind.__name__)

    monkeypatch.setattr("jhpp._inference.fit_mcmc.sample", stop)
    with pytest.raises(LookupError, match=model):
        jhpp.fit(bursty_days(days=260, bursts=30), **options)


@pytest.mark.parametrize("coarsen", [0, -2, 2.5, True, None, "2", "Auto", [2], 10**30])
def test_a_bad_coarsen_is_refused(coarsen):
    with pytest.raises(jhpp.InputError, match='coarsen must be "auto" or a whole number'):
        jhpp.fit(three_days(), coarsen=coarsen)


def test_the_bursty_model_refuses_batches():
    with pytest.raises(jhpp.InputError, match="coarsen is only for the paper's model"):
        jhpp.fit(three_days(), model="bursty", coarsen=3)


def test_the_flag():
    parse = build_parser().parse_args
    assert parse(["fit", "a.csv", "--out", "b", "--coarsen", "7"]).coarsen == 7
    assert parse(["paper", "--coarsen", "auto"]).coarsen == "auto"
    assert PROTOCOL["coarsen"] == 1
    with pytest.raises(SystemExit):
        parse(["fit", "a.csv", "--out", "b", "--coarsen", "0"])
