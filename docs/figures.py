"""Draw the manual's pictures from a fit: python docs/figures.py FIT.nc FOLDER

`make demo` runs this on its simulated stock. The pictures in docs/images are copies of that output.
"""

import sys
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jhpp
from jhpp import plots


def volume(fit: jhpp.Fit, left: Axes, right: Axes) -> None:
    plots.curve(fit, ax=left)
    plots.components(fit, ax=right)


def checks(fit: jhpp.Fit, left: Axes, right: Axes) -> None:
    plots.intensity(fit, day=0, ax=left)
    plots.envelope(fit.check(), "volume", ax=right)


def forecast(fit: jhpp.Fit, left: Axes, right: Axes) -> None:
    """Forecast the last day from the others, before the open and then at noon."""
    bars = fit.events.to_bars("15min")
    forecaster, traded = jhpp.Forecaster(bars.select(slice(-1))), bars.bars[-1].volume
    before = forecaster.forecast("15min")
    plots.fan(before, order=before.schedule(10_000), ax=left)
    plots.fan(forecaster.forecast("15min", so_far=traded[:10]), actual=traded, ax=right)


if __name__ == "__main__":
    fit, folder = jhpp.load(sys.argv[1]), Path(sys.argv[2])
    for draw in (volume, checks, forecast):
        figure = Figure(figsize=(12, 3.8), layout="constrained")
        draw(fit, *figure.subplots(1, 2))
        figure.savefig(path := folder / f"{draw.__name__}.png", dpi=100)
        print(f"Wrote {path}.")
