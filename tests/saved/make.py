"""Write the files of today's format version. Those of a released version are never rewritten.

PYTHONPATH=tests python tests/saved/make.py
"""

import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
from support import (
    SMALL,
    bars_frame,
    bursty_days,
    bursty_facts_of,
    coarsened_facts_of,
    facts_of,
    odd_lots_frame,
    three_days,
)

import jhpp
from jhpp._inference import checkpoint, storage
from jhpp._poisson.fitting import thinning

folder = Path(__file__).parent / f"format_{storage.FORMAT_VERSION}"
folder.mkdir()

rng = np.random.default_rng(0)
market = jhpp.Events(
    times=rng.random((4, 5)),
    sizes=rng.integers(1, 9, (4, 5)),
    groups=[("tech", "A"), ("tech", "A"), ("tech", "B"), ("food", "C")],
    dates=["2024-01-02", "2024-01-03", "2024-01-02", "2024-01-02"],
    untraded=[("food", "D")],
    left_out={"odd lot": 2},
    session=("09:30", "16:00"),
    timezone="America/New_York",
    lot=100,
)
jhpp.fit(market, SMALL, chains=2, warmup=10, draws=8).save(folder / "fit.nc")

with patch.multiple(thinning, _FEW_DAYS=0, _MAX_DAYS_IN_ALL_DRAWS=12):
    jhpp.fit(three_days(), SMALL, chains=1, warmup=10, draws=8).save(folder / "many_days.nc")

written, options = [], {"chains": 1, "warmup": 2, "draws": 40, "sampler": "paper"}
with (
    patch.object(checkpoint.CheckpointFile, "is_due", lambda _: True),
    patch.object(storage, "write_whole", lambda _, content: written.append(bytes(content))),
):
    jhpp.fit(three_days(), SMALL, **options, component_step="hmc", checkpoint=folder / "unused")
(folder / "checkpoint.nc").write_bytes(written[2])

bars = jhpp.read_bars(bars_frame(days=3), calendar="XNYS")
(folder / "bars").mkdir()
jhpp.fit(bars, chains=1, warmup=10, draws=8, sampler="collapsed").save(folder / "bars" / "fit.nc")
np.save(folder / "bars" / "bars.npy", [np.concatenate(day) for day in bars.bars])

(folder / "bursty").mkdir()
facts = {}
for method, events in (("mcmc", market), ("mode", bars)):
    path = folder / "bursty" / f"{method}.nc"
    jhpp.fit(events, model="bursty", method=method, chains=1, draws=8).save(path)
    facts[path.name] = bursty_facts_of(jhpp.load(path))
(folder / "bursty" / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")

(folder / "coarsened").mkdir()
facts, bursts = {}, bursty_days(days=3, bursts=40, mean_burst=6)
for name, coarsen in (("batches.nc", "auto"), ("blocks.nc", 1)):
    path = folder / "coarsened" / name
    jhpp.fit(bursts, coarsen=coarsen, chains=1, warmup=10, draws=8).save(path)
    facts[name] = coarsened_facts_of(jhpp.load(path))
(folder / "coarsened" / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")

(folder / "lots").mkdir()
odd = jhpp.read_trades(odd_lots_frame())
jhpp.fit(odd, coarsen=1, chains=1, warmup=10, draws=8).save(folder / "lots" / "fit.nc")
(forecaster := jhpp.Forecaster(odd)).forecast()
forecaster.save(folder / "lots" / "forecaster.nc")

facts = {path.name: facts_of(jhpp.load(path)) for path in sorted(folder.glob("*.nc"))}
(folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
