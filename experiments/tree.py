"""How far a saved fit of several stocks has converged, at each level of its tree."""

import argparse

from measure import cell, shares

import jhpp
from jhpp._posterior.export import TIMES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit", help="a saved fit or a checkpoint")
    fit = jhpp.load(parser.parse_args().fit)
    run, draws = fit._result.run, fit._result.posterior.draws
    print(f"{run.epoch:,} epochs. Each pair is the worst R-hat and the worst ESS.\n")
    print("| Quantity | Trade curves | Volume curves |\n|---|---|---|")
    print(f"| A new day and the first day | {cell(shares(fit))} | {cell(shares(fit, 'volume'))} |")
    for path in run.posterior.tree.paths[1:]:
        cells = (cell(fit.curve(TIMES, group=path, of=kind)) for kind in ("trades", "volume"))
        print(f"| {'/'.join(path)} | {' | '.join(cells)} |")
    print(f"\nDishes, by chain: {draws.n_dishes.mean(1).round()}: {cell(draws.n_dishes)}")
    print(f"Concentrations: {cell(draws.concentrations)}")
