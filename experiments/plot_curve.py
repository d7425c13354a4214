"""Draw a saved fit's volume curve: python experiments/plot_curve.py FIT.nc OUT.png"""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jhpp


def main(source: str, target: str) -> None:
    fit = jhpp.load(source)
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    x, inside = np.linspace(0, 1, 157), np.linspace(0.005, 0.995, 157)

    for day, (times, sizes) in enumerate(zip(fit.events.times, fit.events.sizes, strict=True)):
        if len(times):
            lots = np.cumsum(np.ones(len(times)) if sizes is None else sizes)
            label = None if day else "observed days"
            left.plot(times, lots / lots[-1], color="0.75", linewidth=0.6, label=label)
    for axes, grid, draws in ((left, x, fit.curve(x)), (right, inside, fit.intensity(inside))):
        low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], (0, 1))
        axes.fill_between(grid, low, high, alpha=0.35, zorder=3, label="90% interval")
        axes.plot(grid, middle, zorder=4, label="a new day's expectation")
        axes.set(xlim=(0, 1), xlabel="time of day, from the open to the close")
        axes.set_ylim(bottom=0)
        axes.spines[["top", "right"]].set_visible(False)
    left.set_title("Share of the day's volume done")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    left.legend(frameon=False)
    right.set_title("Rate of trading, in lots a day")
    figure.savefig(target, dpi=100)
    print(f"Wrote {target}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
