"""Draw the README's picture: python experiments/plot_curve.py FIT.nc OUT.png"""

import sys

from matplotlib.figure import Figure

import jhpp


def main(source: str, target: str) -> None:
    fit = jhpp.load(source)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    jhpp.plots.curve(fit, ax=left)
    jhpp.plots.components(fit, ax=right)
    figure.savefig(target, dpi=100)
    print(f"Wrote {target}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
