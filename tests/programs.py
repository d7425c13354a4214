"""What a chain's traced program holds, for the properties that a CPU's run cannot show."""

from unittest.mock import patch

import jax
import numpy as np
from jax.extend import core

from jhpp._jaxext.compiling import TunedJit


class _Traced(Exception):
    pass


def program_of(chain):
    """The equations of the kernel that this chain would compile, with those of its inner loops."""

    def trace(kernel, *arguments, **static):
        raise _Traced(kernel.jitted("cpu").trace(*arguments, **static).jaxpr.jaxpr)

    try:
        with patch.object(TunedJit, "__call__", trace), jax.enable_x64(chain.problem.has_64_bits):
            chain._call(1)
    except _Traced as traced:
        return list(_equations(traced.args[0]))
    raise AssertionError("The chain compiled no kernel.")


def _equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def dynamic_loops(program):
    """How many loops have a length that is known only as they run."""
    return sum(equation.primitive.name == "while" for equation in program)


def float_scatter_sums(program):
    """Where floats are added by a scatter whose indices may repeat, so in no fixed order."""
    return [
        jax.extend.source_info_util.summarize(equation.source_info)
        for equation in program
        if equation.primitive.name == "scatter-add"
        and not equation.params["unique_indices"]
        and not np.issubdtype(equation.outvars[0].aval.dtype, np.integer)
    ]
