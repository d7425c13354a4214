"""Importing this makes jhpp's functions check their jaxtyping annotations when they are called.

Only shapes and kinds of dtype are checked, of arguments and results, and inside tuples, sequences
and named tuples. A general type checker would refuse a bad argument before jhpp could raise its own
InputError, and would refuse the NumPy arrays that JAX's functions accept.

jaxtyping's own import hook wraps every function, with arrays or not, and doubles the time that it
takes to import jhpp and to read a file. The hook here wraps only those with arrays.
"""

import ast
import functools
import inspect
import re
import sys
import types
import typing
from collections import Counter
from collections.abc import Sequence
from importlib.machinery import PathFinder, SourceFileLoader

import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import AbstractArray, AnnotationError, Float, Real, jaxtyped

MAX_CALLS = 4
"""Of each function in each test. Some tests make thousands, and a check costs more than a call."""
calls = Counter()

FORMULA = re.compile(r"\w+[-+*]\S+")


class ShapeError(Exception):
    """Not a TypeError or a ValueError, which jhpp may catch."""


def resolved(annotations, module):
    """The annotations that say something about arrays. Those with a formula come last."""
    found = {}
    for name, hint in annotations.items():
        hint = getattr(hint, "__forward_arg__", hint)
        try:
            hint = eval(hint, vars(sys.modules[module])) if isinstance(hint, str) else hint
        except NameError:  # A class that is not defined yet.
            continue
        if has_arrays(hint):
            found[name] = hint
    return dict(sorted(found.items(), key=lambda x: has_formula(x[1])))


def has_formula(hint):
    return is_array(hint) and bool(FORMULA.search(hint.dim_str))


@functools.cache
def fields_of(hint):
    is_named_tuple = inspect.isclass(hint) and hasattr(hint, "_fields")
    return resolved(hint.__annotations__, hint.__module__) if is_named_tuple else {}


def is_array(hint):
    return type(hint) is type(AbstractArray)


def has_arrays(hint):
    if typing.get_origin(hint) in (typing.Union, types.UnionType, tuple, list, Sequence):
        return any(map(has_arrays, typing.get_args(hint)))
    return is_array(hint) or (inspect.isclass(hint) and bool(fields_of(hint)))


@functools.cache
def loosened(hint, without_formulas=False):
    """For arrays of any library. As in Python's own typing, integers will do for floats."""
    axes = FORMULA.sub("_", hint.dim_str) if without_formulas else hint.dim_str
    return (Real if hint.dtype is Float else hint.dtype)[typing.Any, axes]


def fits(array, hint):
    try:
        return isinstance(array, loosened(hint))
    except AnnotationError:  # An axis such as `bins+1`, where nothing else has `bins`.
        return isinstance(array, loosened(hint, without_formulas=True))


def check(value, hint, where):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(value, PartitionSpec):  # It stands in for an array in a tree of shardings.
        return
    if is_array(hint):
        array = np.asarray(value) if isinstance(value, int | float) else value
        if not fits(array, hint):
            found = f"{array.dtype}{list(array.shape)}" if hasattr(array, "shape") else type(array)
            raise ShapeError(f"{where} is {found}, which does not fit {hint.__name__}")
    elif origin in (typing.Union, types.UnionType):
        options = [part for part in parts if part is not type(None)]
        if value is not None and (len(options) == 1 or all(map(is_array, options))):
            *others, last = options
            if not any(fits(value, x) for x in others):
                check(value, last, where)
    elif origin is tuple and ... not in parts:
        for index, (item, part) in enumerate(zip(value, parts, strict=True)):
            check(item, part, f"{where}[{index}]")
    elif origin in (tuple, list, Sequence):
        for item in value:
            check(item, parts[0], f"{where}[:]")
    elif has_arrays(hint) and isinstance(value, hint):
        with jaxtyped("context"):  # A named tuple's axes have names of their own.
            for name, part in fields_of(hint).items():
                check(getattr(value, name), part, f"{where}: {hint.__name__}.{name}")


def checked(function):
    hints = resolved(function.__annotations__, function.__module__)
    if not hints:
        return function
    signature, title = inspect.signature(function), f"{function.__module__}.{function.__qualname__}"
    gathering = inspect.Parameter.VAR_POSITIONAL
    hints |= {
        name: Sequence[hints[name]]
        for name, parameter in signature.parameters.items()
        if name in hints and parameter.kind is gathering
    }

    @functools.wraps(function)
    def call(*arguments, **options):
        calls[title] += 1
        if calls[title] > MAX_CALLS:
            return function(*arguments, **options)
        with jaxtyped("context"):
            given = signature.bind(*arguments, **options).arguments
            for name, hint in hints.items():
                if name in given:
                    check(given[name], hint, f"{title}: {name}")
            result = function(*arguments, **options)
            if "return" in hints:
                check(result, hints["return"], f"{title}: the result")
            return result

    return call


class Loader(SourceFileLoader):
    def get_code(self, fullname):
        """From the source each time, so that no cached bytecode holds the checks."""
        tree = ast.parse(self.get_data(self.path))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                name = ast.Name("__checked__", ast.Load())
                node.decorator_list.append(ast.copy_location(name, node))
        return compile(tree, self.path, "exec", dont_inherit=True)

    def exec_module(self, module):
        module.__checked__ = checked
        super().exec_module(module)


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("jhpp.") else None
        if spec is not None:
            spec.loader = Loader(name, spec.origin)
        return spec


sys.meta_path.insert(0, Finder)
