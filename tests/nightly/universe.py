"""A vendor's five-minute bars of three stocks, and the folder of their fit."""

import numpy as np
import pandas as pd

from jhpp.run import main

DATES = np.busday_offset("2024-02-26", np.arange(12)).astype(str).tolist()
"""The clocks go forward between the tenth and the eleventh."""
SECTORS = "symbol,sector\nAAA,tech\nBBB,tech\nCCC,food\n"
READING = ["--bars", "--columns", "volume=qty_traded", "--stamp-timezone", "UTC"]
SHAPE = 1 + 3 * np.linspace(-1, 1, 78) ** 2


def bars(dates, symbols=("AAA", "BBB", "CCC")):
    """The same day of a symbol always has the same volumes. Stamps are in New York."""
    frames = []
    for symbol in symbols:
        for date in dates:
            rng = np.random.default_rng([*symbol.encode(), *date.encode()])
            stamps = pd.date_range(f"{date} 09:30", periods=78, freq="5min", tz="America/New_York")
            volume = (2000 * SHAPE * rng.lognormal(rng.normal(0, 0.2), 0.5, 78)).round()
            frames.append(pd.DataFrame({"symbol": symbol, "timestamp": stamps, "volume": volume}))
    return pd.concat(frames, ignore_index=True)


def write(frame, path):
    """In a layout that can be read only with `READING`."""
    in_utc = frame["timestamp"].dt.tz_convert("UTC").dt.tz_localize(None)
    frame.assign(timestamp=in_utc).rename(columns={"volume": "qty_traded"}).to_csv(
        path, index=False
    )
    return path


def run(*arguments):
    return main(list(map(str, arguments)))
