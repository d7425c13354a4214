"""The experiments use jhpp's private modules, so a move in the source must not strand them."""

import ast
import importlib
import pkgutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in sorted(ROOT.glob("experiments/**/[!_]*.py"))
}

every_script = pytest.mark.parametrize("name", SCRIPTS)


def missing_names(source):
    """What the source imports from jhpp, or reads from one of its modules, that is not there."""
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "jhpp":
            for name in node.names:
                try:
                    found = pkgutil.resolve_name(f"{node.module}.{name.name}")
                    imported[name.asname or name.name] = found
                except (ImportError, AttributeError):
                    yield name.name
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            owner = imported.get(node.value.id)
            if isinstance(owner, type(sys)) and not hasattr(owner, node.attr):
                yield node.attr


@every_script
def test_what_it_takes_from_jhpp_is_there(name):
    assert not list(missing_names(SCRIPTS[name].read_text("utf-8")))


def test_a_name_that_has_gone_is_noticed():
    source = "from jhpp._gone import a\nfrom jhpp._inference import b, memory\nmemory.c"
    assert list(missing_names(source)) == ["a", "b", "c"]


@every_script
@pytest.mark.filterwarnings("default")  # This undoes the filters that a script sets.
def test_it_imports(name):
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name == "numba" and not find_spec(error.name):
            pytest.skip(f"It needs {error.name}, of the benchmark extra.")
        raise
    assert Path(module.__file__) == SCRIPTS[name]


@every_script
def test_a_script_that_runs_is_behind_a_published_figure(name):
    published = [*ROOT.glob("docs/*.md"), ROOT / "Makefile"]
    is_named = any(f"-m {name}" in path.read_text("utf-8") for path in published)
    assert is_named == ('__name__ == "__main__"' in SCRIPTS[name].read_text("utf-8"))


def test_the_gpu_check_fails_past_each_limit():
    check = importlib.import_module("experiments.gpu.check")
    good = check.Cost(500, 30, 2**30, [])
    assert not check.failures({"aapl": good, "longer": good._replace(launches=600)})
    assert check.failures({"aapl": good, "longer": good._replace(launches=601)})
    for past in ({"launches": 1001}, {"round_trips": 101}, {"temporary_bytes": 2**31 + 1}):
        assert check.failures({"aapl": good._replace(**past)})
