"""Put numbers on the paper's findings: python -m experiments.fits.findings FIT.nc..."""

import itertools
import sys

import numpy as np

import jhpp
from jhpp._poisson.posterior.beta_functions import beta_distributions
from jhpp._posterior import diagnostics

CELLS = np.linspace(0, 1, 40)
NAMED = 6


def overlap(draws: list[np.ndarray]) -> str:
    """Return the logs' median standard deviation, and the share of pairs whose intervals meet."""
    ends = [np.quantile(own, [0.05, 0.95]) for own in draws]
    meets = [a[0] <= b[1] and b[0] <= a[1] for a, b in itertools.combinations(ends, 2)]
    return f"{np.median([np.log(own).std() for own in draws]):.3f}, {np.mean(meets):.0%}"


def findings(fit: jhpp.Fit) -> dict[str, str]:
    posterior = fit._result.posterior
    best, draws = posterior.map_draw, posterior.draws
    done = np.diff(fit.curve([0, 1 / 3, 2 / 3, 1], of="trades").mean((0, 1)))
    first_day = posterior.tree.first_day
    weights = best.mixture.weights[first_day:]
    fitted = weights @ np.diff(beta_distributions(*best.mixture.dishes[:, :2].T, CELLS))
    seen = np.array([np.histogram(day, CELLS)[0] / len(day) for day in fit.events.times])
    tables = draws.n_tables.mean((0, 1))
    dishes = best.heaviest(first_day + posterior.watched_day)[:NAMED].tolist()
    times, sizes = (
        [draw(x) for x in dishes] for draw in (best.times_parameters, best.sizes_parameters)
    )
    worst = diagnostics.worst(fit._result.diagnostics)
    return {
        "Trades in a batch": ", ".join(map(str, fit.coarsening.values())),
        "Curves: worst R-hat, ESS": f"{worst.rhat:.2f}, {worst.ess:,.0f}",
        "Trades in each third": ", ".join(f"{share:.0%}" for share in done),
        "Histogram missed": f"{np.median(np.abs(fitted - seen).sum(1) / 2):.1%}",
        "Heaviest dish": f"{np.median(weights.max(1)):.0%}",
        "Dishes": f"{draws.n_dishes.mean():.0f}",
        "Tables, and their spread": f"{tables.mean():.0f}, {tables.std() / tables.mean():.0%}",
        "α: width, overlap": overlap([own[:, 0] for own in times]),
        "τ: width, overlap": overlap([own[:, 1] for own in sizes]),
    }


if __name__ == "__main__":
    columns = [findings(jhpp.load(path)) for path in sys.argv[1:]]
    for name in columns[0]:
        print("|", " | ".join([name, *(column[name] for column in columns)]), "|")
