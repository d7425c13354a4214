"""These functions convert the text of a flag's value, as argparse's `type=`."""

import argparse
import csv
import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import jhpp


def names(text: str) -> list[str]:
    """Split names at commas. A name that holds a comma is quoted, as in a CSV file."""
    return [name.strip() for name in next(csv.reader([text.replace("\n", " ")]), [])]


def number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def lot(text: str) -> float | Path:
    return Path(text) if os.path.isfile(text) else float(text)


def gaps(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    return {name: float(gap) for name, _, gap in (pair.rpartition("=") for pair in names(text))}


def volumes(text: str) -> list[float] | Path:
    if os.path.isfile(text) or re.search(r"\.[A-Za-z]{2}\w*$", text):
        return Path(text)
    try:
        return [float(volume) for volume in names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write {text!r} as numbers, such as 52000,31500, or name a file of bars"
        ) from None


def columns(text: str) -> list[tuple[str, str | int | None]]:
    """Parse ROLE=NAME pairs. A number is a column's position, and an empty name means no column."""
    pairs = [pair.partition("=") for pair in names(text)]
    if not pairs or not all(role and sign for role, sign, _ in pairs):
        raise argparse.ArgumentTypeError(f"write {text!r} as ROLE=NAME, such as size=qty")
    return [(role.strip(), int(x) if x.isdecimal() else x or None) for role, _, x in pairs]


def coarsen(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"write {text!r} as auto or a whole number, 1 or more")
    return text if text == "auto" else int(text)


def prior(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    entries = [field.name for field in fields(jhpp.Prior)]
    try:
        numbers = tuple(map(float, value.split(",")))
    except ValueError:
        numbers = ()
    if name not in entries or not numbers:
        raise argparse.ArgumentTypeError(
            f"write {text!r} as NAME=SHAPE,RATE, where NAME is one of {', '.join(entries)}"
        )
    return name, numbers[0] if len(numbers) == 1 else numbers
