"""This module chooses the benchmark's checks and timings, runs them, and records the results."""

import math
import platform
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from typing import Any

from jhpp._api.models import MODELS
from jhpp._api.simulate import simulate
from jhpp._benchmark.checks import LIMIT, Check, check_exact_cases, check_precision
from jhpp._benchmark.timing import CHAINS, Kernel, Timing, time_kernel
from jhpp._data.events import Events
from jhpp._inference.devices import own_devices
from jhpp._jaxext.host import cpu_device
from jhpp._utils.errors import InputError
from jhpp._utils.threads import cores

_PRESETS = ("pzza", "irbt", "aapl")
_KERNELS = (
    Kernel("poisson", "collapsed", 1),
    Kernel("bursty", None, "auto"),
    Kernel("poisson", None, "auto"),
)
"""These are the paper's protocol, the bursty model, and the default fit, which `--quick` omits."""

_SECONDS, _QUICK_SECONDS = 4.0, 1.0


def run_benchmark(
    data: Mapping[str, Events],
    is_quick: bool,
    method: str | None,
    seed: int,
    show: Callable[[str], None],
) -> dict[str, Any]:
    """Run the benchmark, and return the record for its JSON file.

    If `data` is empty, the simulated presets are used. `method` is the `chain_method` on the
    default device, and `show` is called with a line of text for each result.
    """
    [device] = own_devices(())
    data = data or {
        name: simulate(like=name, seed=seed) for name in _PRESETS[: 1 if is_quick else None]
    }
    checks, timings = [], []
    for check in _checks(data, device, is_quick, {"chain_method": method}, seed):
        worst = max(map(abs, check.scores.values()), default=math.nan)
        show(f"{'passed' if check.passed else 'FAILED'}  {check.name}: {worst:.1f} standard errors")
        scores = {name: x if math.isfinite(x) else None for name, x in check.scores.items()}
        checks.append(check._replace(scores=scores)._asdict())  # type: ignore[arg-type]
    for timing in _timings(data, device, is_quick, method):
        kernel = " ".join(filter(None, (timing.model, timing.sampler, timing.chain_method)))
        show(
            f"{timing.data}, {kernel}, {timing.precision} on {timing.device}: compiles in "
            f"{timing.compile_seconds:.0f} s, and an epoch takes {timing.epoch_ms:,.2f} ms"
        )
        timings.append(timing._asdict())
    return {
        "passed": all(check["passed"] for check in checks),
        "quick": is_quick,
        "platform": device.platform,
        "device": device.device_kind,
        "cpu_cores": cores(),
        "versions": {name: metadata.version(name) for name in ("jhpp", "jax", "jaxlib", "blackjax")}
        | {"python": platform.python_version()},
        "chains": CHAINS,
        "limit_in_standard_errors": LIMIT,
        "checks": checks,
        "timings": timings,
    }


def _checks(
    data: Mapping[str, Events], device: Any, is_quick: bool, options: dict[str, Any], seed: int
) -> Iterator[Check]:
    yield from check_exact_cases("collapsed", "float32", options, seed)
    if not is_quick:
        yield from check_exact_cases("paper", "float32", options, seed)
    if not is_quick and device.platform != "tpu":
        yield from check_exact_cases("collapsed", "float64", options, seed)
    name = min(data, key=lambda name: sum(map(len, data[name].times)))
    for model in MODELS:
        own = options | {"sampler": "collapsed"} if is_quick and model == "poisson" else options
        try:
            yield check_precision(name, data[name], model, own, seed)
        except InputError as refusal:
            yield Check(f"float32 against float64, {model} model, {name}. {refusal}", False, {})


def _timings(
    data: Mapping[str, Events], device: Any, is_quick: bool, method: str | None
) -> Iterator[Timing]:
    places = [(device, method)]
    if (cpu := cpu_device()) is not None and (device != cpu or method == "vectorized"):
        places.append((cpu, None))
    for name, events in data.items():
        for kernel in _KERNELS[: 2 if is_quick else None]:
            for place in places:
                seconds = _QUICK_SECONDS if is_quick else _SECONDS
                yield time_kernel(name, events, kernel, *place, seconds)
