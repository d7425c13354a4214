"""Every public call has an example in its docstring, and every example gives what it shows."""

import doctest
import inspect
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jhpp


def public_objects():
    for module in (jhpp, jhpp.plots):
        for name in module.__all__:
            found = getattr(module, name)
            if inspect.ismodule(found):
                continue
            yield f"{module.__name__}.{name}", found
            if inspect.isclass(found) and not issubclass(found, Exception):
                for member, value in inspect.getmembers(found):
                    code = value.fget if isinstance(value, property) else value
                    is_public = inspect.isroutine(code) and not member.startswith("_")
                    if is_public and code.__module__.startswith("jhpp"):
                        yield f"jhpp.{name}.{member}", value


SHORT = {"warmup": 200, "draws": 200}
"""No example's output may depend on whether its chains have converged, as that is partly luck."""

PUBLIC = dict(public_objects())
CALLS = [name for name, x in PUBLIC.items() if not isinstance(x, property | cached_property)]


def example_of(name):
    names = {"jhpp": jhpp, "np": np, "pd": pd}
    return doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, name, 0)


@pytest.fixture(scope="module")
def remembered():
    """Most examples start from the same simulated month and the same fit, which are made once."""
    simulate, fit, fits = jhpp.simulate, jhpp.fit, {}
    preset = cache(lambda like: simulate(like=like))

    def simulate_once(*given, **options):
        is_preset = not given and options.keys() == {"like"}
        return preset(options["like"]) if is_preset else simulate(*given, **options)

    def fit_once(events, *given, **options):
        key = id(events), repr((given, options))
        if key not in fits:
            fits[key] = events, fit(events, *given, **SHORT | options)
        return fits[key][1]

    return {"simulate": simulate_once, "fit": fit_once}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    text = inspect.getdoc(PUBLIC[name])
    assert text
    if name in CALLS:
        assert example_of(name).examples
    if name in CALLS and not inspect.isclass(PUBLIC[name]):
        signature = inspect.signature(PUBLIC[name])
        assert "Returns:" in text or signature.return_annotation in (None, "None")
        assert not [x for x in signature.parameters if x != "self" and f"{x}:" not in text]


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_an_example_gives_what_it_shows(name, remembered, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for call, stand_in in remembered.items():
        monkeypatch.setattr(jhpp, call, stand_in)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(example_of(name))
    pyplot.close("all")
    assert tried
    assert not failed
