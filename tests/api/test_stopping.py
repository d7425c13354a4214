"""A fit that is given no length finds one."""

import re
from types import SimpleNamespace

import pytest
import tqdm
from support import SMALL, assert_holds, assert_same_draws, three_days

import jhpp
from jhpp._inference import scheduler
from jhpp._poisson.fitting import lengths
from jhpp._poisson.setup.gridding import GridResolution
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._posterior import diagnostics


def test_it_stops_at_the_first_length_that_is_enough(capsys):
    def trial(seed, _):
        fit = jhpp.fit(three_days(trades=3), SMALL, seed=seed)
        assert fit.converged
        length = fit._result.run.settings.warmup, fit.curve([0.5]).shape
        return {
            "the first length": length == (400, (4, 300, 1)),
            "no doubling is announced": "so far" not in capsys.readouterr().err,
        }

    assert_holds(trial)


def test_it_doubles_until_the_chains_agree(monkeypatch, capsys):
    events = three_days(trades=3)

    def trial(seed, _):
        options = {"chains": 2, "seed": seed}
        first = jhpp.fit(events, SMALL, warmup=400, draws=300, thin=4, progress=False, **options)
        needed = diagnostics.worst(first._result.diagnostics).ess + 1
        monkeypatch.setattr(diagnostics, "MIN_ESS", needed)
        fit = jhpp.fit(events, SMALL, **options)
        settings = fit._result.run.settings
        assert 4 * settings.warmup > 1600
        assert re.search(r"effective draws so far.*/3200", capsys.readouterr().err)
        return {"before the cap": fit.converged and 4 * settings.warmup < settings.cap}

    assert_holds(trial)


def test_the_time_left_does_not_count_compiling(monkeypatch, capsys):
    """On a clock of our own, compiling takes a minute, and each of ten epochs takes two seconds."""
    clock = SimpleNamespace(now=1.0)

    def rounds(chains, stop):
        clock.now += 60
        for epoch in range(1, stop + 1):
            clock.now += 2
            yield epoch, []

    monkeypatch.setattr(tqdm.std, "time", lambda: clock.now)
    monkeypatch.setattr(scheduler, "_side_by_side", rounds)
    chain = SimpleNamespace(epoch=0, warmup=0, width=1, problem=SimpleNamespace(world=None))
    list(scheduler.sync_points([chain], 10, True, "compiling"))
    left = re.findall(r"<(\d+):(\d+),", capsys.readouterr().err)
    assert 0 < max(60 * int(minutes) + int(seconds) for minutes, seconds in left) <= 18


def test_at_the_cap_it_says_so_and_how_to_go_on(monkeypatch):
    monkeypatch.setattr(diagnostics, "MIN_ESS", 10**6)
    monkeypatch.setattr(lengths, "max_epochs", lambda *_: 4000)
    options = {"chains": 2, "component_step": "hmc", "progress": False}
    with pytest.warns(UserWarning, match=r"cap of 3,200 epochs.*fit\.resume\(1200\)"):
        fit = jhpp.fit(three_days(trades=3), SMALL, **options)
    assert not fit.converged
    assert "its cap" in " ".join(str(fit).split())
    assert "its cap" not in " ".join(str(fit.resume(5, progress=False)).split())
    same = jhpp.fit(fit.events, SMALL, warmup=800, draws=600, thin=4, **options)
    assert_same_draws(fit._result.run.batch, same._result.run.batch)


@pytest.mark.parametrize(("given", "draws"), [({"warmup": 3}, 1000), ({"draws": 9}, 9)])
def test_a_given_length_turns_it_off(monkeypatch, recwarn, given, draws):
    monkeypatch.setattr(diagnostics, "MIN_ESS", 10**6)
    fit = jhpp.fit(three_days(), SMALL, chains=1, progress=False, **given)
    assert fit.curve([0.5]).shape == (1, draws, 1)
    assert not [warning for warning in recwarn if "cap" in str(warning.message)]


@pytest.mark.parametrize("plan", [SamplerPlan(512), SamplerPlan(512, 0, GridResolution(96, 32))])
@pytest.mark.parametrize("trades", [0, 10**4, 10**6, 10**9])
@pytest.mark.parametrize("thin", [1, 3])
def test_the_lengths_double_and_their_draws_stay_few(plan, trades, thin):
    found = lengths.doubling_lengths(trades, plan, thin)
    assert [length.epochs / found[0].epochs for length in found] == [
        2**i for i in range(len(found))
    ]
    assert all(4 * length.warmup == length.epochs for length in found)
    assert all(length.draws <= 1200 and length.thin % thin == 0 for length in found)
    assert all(length.warmup % plan.every == length.thin % plan.every == 0 for length in found)
    assert 2 * found[-1].epochs > lengths.max_epochs(trades, plan)
    assert len(found) == 1 or found[-1].epochs <= lengths.max_epochs(trades, plan)


@pytest.mark.parametrize("trades", [2_228_087, 10**9])
def test_a_fit_that_glides_may_always_double_once(trades):
    found = lengths.doubling_lengths(trades, SamplerPlan(512, 0, GridResolution(96, 32)), 1)
    assert [length.epochs for length in found] == [800, 1600]


def test_many_quiet_days_lower_the_cap():
    few, many = (lengths.doubling_lengths(60_000, SamplerPlan(512), 1, days) for days in (20, 2190))
    assert (few[-1].epochs, many[-1].epochs) == (12_800, 3200)


def test_days_with_no_trades_find_a_length_too():
    assert jhpp.fit(jhpp.Events.from_arrays([[]] * 3, [[]] * 3), SMALL, progress=False).converged
