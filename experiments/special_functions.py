"""What the hand-written special functions buy over JAX's own: one by one, and in a whole epoch."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from bare import start_chains
from common import seconds, use_cores
from jax.scipy.special import gammaln

import jhpp
from jhpp._inference.run_state import Settings
from jhpp._jaxext import special

OF_JAX = {
    "simd_log": jnp.log,
    "simd_log1p": jnp.log1p,
    "simd_softplus": jax.nn.softplus,
    "cos_pi": lambda x: jnp.cos(np.pi * x),
    "exp2": jnp.exp2,
    "gammaln_from_log": lambda log_x: gammaln(jnp.exp(log_x) + 1) - log_x,
    "log_rising": lambda log_r, x: gammaln(jnp.exp(log_r) + x) - gammaln(jnp.exp(log_r)),
}
VALUES, CALLS, EPOCHS = 2**14, 200, 200


def speed_up(name: str) -> float:
    x = np.random.default_rng(0).random(VALUES).astype("f4" if name == "exp2" else "f8")
    given = jax.device_put((x, np.arange(VALUES) % 100.0) if name == "log_rising" else (x,))
    pair = [jax.jit(function) for function in (OF_JAX[name], getattr(special, name))]
    times = [
        [seconds(lambda f=f: f(*given).block_until_ready()) for f in pair] for _ in range(CALLS)
    ]
    return np.divide(*np.median(times, 0))


def whole_kernel(use_jax: bool) -> tuple[float, float]:
    """Processor seconds to compile the default sampler for `pzza`, and for one of its epochs."""
    use_cores(1)
    jax.config.update("jax_enable_compilation_cache", False)
    modules = [x for name, x in sys.modules.items() if name.startswith("jhpp.")]
    for name, function in OF_JAX.items() if use_jax else ():
        ours = getattr(special, name)
        for module in modules:
            if vars(module).get(name) is ours:
                setattr(module, name, function)
    settings = Settings(1, 10**9, 1, 0, "accelerated", "slice", True)
    [chain] = start_chains(jhpp.simulate(like="pzza"), jhpp.Prior(), settings)
    clock = [time.process_time()]
    for stop in (1, 1 + EPOCHS):
        chain.run_to(stop)
        clock.append(time.process_time())
    return clock[1] - clock[0], (clock[2] - clock[1]) / EPOCHS


if __name__ == "__main__":
    use_cores(1)
    with jax.enable_x64(True):
        for name in OF_JAX:
            print(f"| {name} | {speed_up(name):.1f} times |", flush=True)
    for use_jax in (False, True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            compiling, epoch = process.submit(whole_kernel, use_jax).result()
        print(f"| {'JAX' if use_jax else 'Ours'} | {compiling:.1f} s | {1000 * epoch:.2f} ms |")
