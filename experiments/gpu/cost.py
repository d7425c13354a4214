"""Count what a JAX function would cost on an H100, on a machine that has no GPU.

XLA compiles the function for the H100, and a run on the CPU counts the turns of its loops and
branches. Together they give the kernel launches, and the round trips: the times that the host must
read a loop's or a branch's condition from the device before it can go on. These are counts, and not
timings. A loop that JAX adds only while lowering, as in `jax.random.gamma`, counts as one turn.

It needs JAX's CUDA plugin and NVIDIA's compiler, which `make gpu-check` installs and finds.
"""

import re
from collections import Counter
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental import topologies
from jax.extend import core, source_info_util

H100 = """platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 } runtime_version { major: 13 }
gpu_device_info {
  cuda_compute_capability { major: 9 } core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  device_memory_size: 84929347584 memory_bandwidth: 3352320000000
  l2_cache_size: 52428800
}"""
MAX_REGIONS = 4096
NO_LAUNCH = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "add-dependency",
    "opt-barrier",
}


class Regions:
    """Runs a jaxpr again, with each loop and branch in a numbered scope.

    It counts their turns if it is given counters.
    """

    def __init__(self):
        self.numbers, self.places = {}, {}

    def run(self, closed, values, turns, path=()):
        jaxpr = closed.jaxpr
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *values], strict=True))

        def read(variable):
            return variable.val if isinstance(variable, core.Literal) else known[variable]

        for index, equation in enumerate(jaxpr.eqns):
            results, turns = self.apply(
                equation, [read(v) for v in equation.invars], turns, (*path, index)
            )
            known.update(zip(equation.outvars, results, strict=True))
        return [read(v) for v in jaxpr.outvars], turns

    def apply(self, equation, values, turns, path):
        name, p = equation.primitive.name, equation.params
        if name == "jit":
            return self.run(p["jaxpr"], values, turns, path)
        if name not in ("while", "scan", "cond") or p.get("branches_platforms"):
            results = equation.primitive.bind(*values, **equation.primitive.get_bind_params(p))
            return results if equation.primitive.multiple_results else [results], turns

        def region(closed, k, values, turns):
            number = self.numbers.setdefault((*path, k), len(self.numbers))
            return self.run(
                closed, values, None if turns is None else turns.at[number].add(1), (*path, k)
            )

        for k in range(len(p.get("branches", "1"))):
            self.numbers.setdefault((*path, k), len(self.numbers))
        first = self.numbers[(*path, 0)]
        self.places[first] = source_info_util.summarize(equation.source_info, 2).replace(
            "\n", " < "
        )
        with jax.named_scope(f"region{first}"):
            if name == "cond":
                branches = [
                    lambda v, t, k=k, b=b: region(b, k, v, t) for k, b in enumerate(p["branches"])
                ]
                return lax.switch(values[0], branches, values[1:], turns)
            if name == "scan":
                a, b = p["num_consts"], p["num_consts"] + p["num_carry"]

                def row(carry, xs):
                    results, turns = region(p["jaxpr"], 0, [*values[:a], *carry[0], *xs], carry[1])
                    return (results[: b - a], turns), results[b - a :]

                (last, turns), rows = lax.scan(
                    row, (values[a:b], turns), values[b:], p["length"], p["reverse"], p["unroll"]
                )
                return [*last, *rows], turns
            a, b = p["cond_nconsts"], p["cond_nconsts"] + p["body_nconsts"]

            def going(state):
                return core.jaxpr_as_fun(p["cond_jaxpr"])(*values[:a], *state)[0]

            def turn(carry):
                results, turns = region(p["body_jaxpr"], 0, [*values[a:b], *carry[0]], carry[1])
                if (mask := going(carry[0])).ndim:  # Under vmap, finished members keep their state.
                    results = [
                        jnp.where(mask.reshape(mask.shape + (1,) * (x.ndim - mask.ndim)), x, y)
                        for x, y in zip(results, carry[0], strict=True)
                    ]
                return results, turns

            return lax.while_loop(lambda carry: going(carry[0]).any(), turn, (values[b:], turns))


class Cost(NamedTuple):
    """What one call costs. `busiest` has the places that launch most, with their two counts."""

    launches: float
    round_trips: float
    temporary_bytes: int
    busiest: list[tuple[str, float, float]]


def cost(function, *arguments):
    """Return the cost of one call. It is run only if it has a loop or a branch that needs it."""
    closed, regions = jax.make_jaxpr(function)(*arguments), Regions()
    inputs = (
        [jnp.asarray(x) for x in closed.consts],
        [jnp.asarray(x) for x in jax.tree.leaves(arguments)],
    )

    def run(inputs, turns):
        return regions.run(SimpleNamespace(jaxpr=closed.jaxpr, consts=inputs[0]), inputs[1], turns)

    @cache
    def turns():
        return jax.jit(run)(inputs, jnp.zeros(MAX_REGIONS, jnp.int32))[1].tolist()

    [h100] = topologies.get_topology_desc(
        platform="cuda", target_config=H100, topology="1x1x1"
    ).devices
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(
            x.shape, x.dtype, sharding=jax.sharding.SingleDeviceSharding(h100)
        ),
        inputs,
    )
    compiled = jax.jit(run).lower(shapes, None).compile()
    text = compiled.as_text()
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*\{\n((?:  .*\n)+)\}", text, re.M))
    launches, trips = Counter(), Counter()

    def visit(name, times, place):
        for line in bodies[name].splitlines():
            opcode = re.search(r"[\]})] ([a-z-]+)\(", line)[1]
            scope = re.search(r'op_name="[^"]*region(\d+)/(?:while|cond)"', line)
            number = scope and int(scope[1])
            inner = regions.places[number] if scope else place
            if opcode == "while":
                fixed = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                count = times * int(fixed[1]) if fixed else turns()[number] if scope else times
                visit(re.search(r"body=%([\w.-]+)", line)[1], count, inner)
                if not fixed:
                    trips[inner] += count + times
                    visit(re.search(r"condition=%([\w.-]+)", line)[1], count + times, inner)
            elif opcode == "conditional":
                trips[inner] += times
                names = re.findall(
                    r"%([\w.-]+)", re.search(r"branch_computations=\{(.*?)\}", line)[1]
                )
                for k, branch in enumerate(names):
                    visit(branch, turns()[number + k] if scope else times / len(names), inner)
            elif opcode == "call":
                visit(re.search(r"to_apply=%([\w.-]+)", line)[1], times, place)
            elif opcode not in NO_LAUNCH:
                launches[place] += times

    visit(re.search(r"^ENTRY %(\S+)", text, re.M)[1], 1, "outside any loop")
    busiest = [(place, count, trips[place]) for place, count in launches.most_common(12)]
    temporary = compiled.memory_analysis().temp_size_in_bytes
    return Cost(launches.total(), trips.total(), temporary, busiest)
