"""Every name, argument and flag of every release is still there, and means the same."""

import json
from pathlib import Path

import pytest
from surface import flags, python_names

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def breaks(released, today):
    """Why a program that was written for `released` might fail today."""
    for name, old in released.items():
        if name not in today:
            yield f"{name} is gone"
        elif isinstance(old, list):
            yield from (f"{name}: {x}" for x in signature_breaks(old, today[name]))
        elif isinstance(old, dict):
            new = today[name]
            if old["values"] != new["values"] or new["required"] > old["required"]:
                yield f"{name} takes other values"
            if new["choices"] and not set(old["choices"] or [None]) <= set(new["choices"]):
                yield f"{name} has lost a choice"
    commands = {name.split()[0] for name in released if " " in name}
    for name in today.keys() - released.keys():
        if " " in name and name.split()[0] in commands and today[name]["required"]:
            yield f"{name} is new and required"


def signature_breaks(old, new):
    required = {x[0] for x in old if x[2] is None}  # Such an argument may gain a default.
    new = [[x[0], x[1], None] if x[0] in required else x for x in new]
    for place, argument in enumerate(old):
        is_in_place = argument[1] == "KEYWORD_ONLY" or new[place : place + 1] == [argument]
        if argument not in new or not is_in_place:
            yield f"{argument[0]} has changed"
    yield from (f"{x[0]} is new and required" for x in new if x not in old and x[2] is None)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_has_changed(release):
    assert not list(breaks(json.loads(release.read_text()), python_names() | flags()))


def test_each_kind_of_break_is_noticed():
    released = json.loads(RELEASES[0].read_text())
    fit, sampler = released["fit"], released["fit --sampler"]
    for change in [
        {"fit": [fit[1], fit[0], *fit[2:]]},
        {"fit": [*fit[:2], ["chains", "KEYWORD_ONLY", "2"], *fit[3:]]},
        {"fit": fit[:-1]},
        {"fit": [*fit, ["model", "KEYWORD_ONLY", None]]},
        {"fit --sampler": sampler | {"choices": ["collapsed"]}},
        {"fit --sampler": sampler | {"values": 2}},
        {"fit --model": sampler | {"required": True}},
    ]:
        assert len(list(breaks(released, released | change))) >= 1, change
    assert list(breaks(released, {k: v for k, v in released.items() if k != "Fit.save"}))
    assert not list(breaks(released, released | {"fit": [*fit, ["x", "KEYWORD_ONLY", "1"]]}))
