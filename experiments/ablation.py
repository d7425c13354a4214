"""What each part of the accelerated sampler is worth, for the same processor time."""

import time

import jax
from bare import result_of_batch, run_chains, start_chains
from common import setup_of
from measure import cell, shares

import jhpp
from jhpp._inference.run_state import Settings, join
from jhpp._poisson.setup.plan import SamplerPlan, hmc_plan


def plans(events: jhpp.Events) -> dict[str, SamplerPlan]:
    setup = setup_of(events, jhpp.Prior())
    both = hmc_plan(setup.trades, setup.scan_from(0), setup.prior)
    return {
        "Collapsed": SamplerPlan(clusters=0),
        "The start": both._replace(resolution=None),
        "The marginal HMC move": both._replace(clusters=0, windows=0),
        "Both": both,
    }


def run_for(events: jhpp.Events, plan: SamplerPlan, seconds: float) -> jhpp.Fit:
    """Four chains run until the time is spent, and keep the last three quarters of their epochs.

    Compiling is not counted.
    """
    thin = plan.every
    settings = Settings(4, plan.min_warmup, thin, 0, "accelerated", "slice", True)
    chains = start_chains(events, jhpp.Prior(), settings, plan=plan)
    for chain in chains:
        chain.run_to(1)
    stop, kept, began = settings.warmup, [], time.process_time()
    while not kept or time.process_time() - began < seconds:
        stop += 20 * thin
        kept.append(run_chains(chains, stop, False))
    first = max(stop // 4 - settings.warmup, 0) // thin
    batch = jax.tree.map(lambda x: x[:, first:], join(kept, 1))
    return jhpp.Fit(result_of_batch(events, jhpp.Prior(), settings, batch))


def rows(events: jhpp.Events, seconds: float) -> list[dict[str, str]]:
    found = []
    for name, plan in plans(events).items():
        fit = run_for(events, plan, seconds)
        draws = fit._result.posterior.draws
        found.append(
            {
                "Sampler": name,
                "Curves": cell(shares(fit)),
                "Concentrations": cell(draws.concentrations),
                "Dishes": f"{draws.n_dishes.mean():.0f}",
                "Log likelihood": f"{draws.log_likelihood.sum(-1).mean():,.0f}",
            }
        )
    return found
