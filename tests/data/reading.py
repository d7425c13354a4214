"""What the readers' tests share."""

import warnings

import numpy as np
import pandas as pd

import jhpp

DAYS = ("2024-03-13", "2024-03-14", "2024-03-15")
ALL_DAY = {"session": ("00:00", "24:00")}


def read(reader, source, **options):
    """The events, and the text of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jhpp.DataWarning)
        events = reader(source, **options)
    return events, [str(warning.message) for warning in caught]


def bars(stamps="09:30-15:30", step="30min", days=DAYS):
    """A frame of bars. `stamps` holds the first and the last of each run, such as 09:30-11:30."""
    runs = [run.split("-") for run in stamps.split()]
    times = [
        time
        for day in days
        for first, last in runs
        for time in pd.date_range(f"{day} {first}", f"{day} {last}", freq=step)
    ]
    volumes = 100 * np.random.default_rng(0).integers(10, 40, len(times))
    return pd.DataFrame({"timestamp": times, "volume": volumes})


def trades(count=60, hours=(9.5, 16), days=DAYS):
    """A frame with this many trades a day, spread over these hours."""
    rng = np.random.default_rng(0)
    span = np.arange(int(3600 * hours[0]), int(3600 * hours[1]))
    seconds = np.sort([rng.choice(span, count, replace=False) for _ in days])
    times = pd.to_datetime(days).repeat(count) + pd.to_timedelta(seconds.ravel(), "s")
    sizes = 100 * rng.integers(1, 9, len(times))
    return pd.DataFrame({"timestamp": times, "price": 10.5, "size": sizes})


def shifted(frame, by):
    return frame.assign(timestamp=frame["timestamp"] + pd.Timedelta(by))


def volumes(events):
    """The shares in every bar or trade, in order."""
    if events.kind == "bars":
        return np.concatenate([day.volume for day in events.bars]).tolist()
    return (np.concatenate(events.sizes) * events.lot).round(9).tolist()


def saved(frame, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(path, **{"index": False} | options)
    return path
