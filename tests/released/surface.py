"""What a program can see of jhpp without running it: names, signatures and flags.

To record a release: python tests/released/surface.py > tests/released/COMMIT.json
"""

import argparse
import inspect
import json
from dataclasses import fields, is_dataclass

import jhpp
from jhpp.run._arguments import build_parser


def signature_of(function):
    """Each argument's name, kind and default. Those with an underscore are private."""
    return [
        [name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for name, x in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def python_names():
    """Each public name, with its signature if it is called by users."""
    found = {f"plots.{x}": signature_of(getattr(jhpp.plots, x)) for x in jhpp.plots.__all__}
    for name in jhpp.__all__:
        value = getattr(jhpp, name)
        is_called = inspect.isfunction(value) or is_dataclass(value)
        found[name] = signature_of(value) if is_called else None
        if is_dataclass(value):
            found |= {f"{name}.{field.name}": None for field in fields(value)}
        for member in vars(value) if inspect.isclass(value) else ():
            if not member.startswith("_"):
                method = getattr(value, member)
                found[f"{name}.{member}"] = signature_of(method) if callable(method) else None
    return found


def flags():
    """Each command's flags and positional arguments: how many values, and which."""
    [commands] = [x for x in build_parser()._actions if isinstance(x, argparse._SubParsersAction)]
    return {
        f"{command} {flag}": {
            "values": action.nargs,
            "choices": action.choices and list(action.choices),
            "required": action.required,
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


if __name__ == "__main__":
    entries = (python_names() | flags()).items()
    print("{", ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries), "}", sep="\n")
