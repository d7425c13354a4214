"""The entry point runs a command, and turns any failure into a message and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jhpp._utils.errors import InputError
from jhpp.run._arguments import build_parser
from jhpp.run._commands import CheckFailed
from jhpp.run._folder import NotConverged
from jhpp.run._reading import with_flags

_CHECK_FAILED = 1
_BAD_INPUT = 2
_NOT_CONVERGED = 3
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or on the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # XLA would reserve 75% of a GPU's memory at once, and leave too little for a second command.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.command(arguments)
    except (InputError, OSError) as error:
        print(f"jhpp: error: {with_flags(str(error))}", file=sys.stderr)
        return _BAD_INPUT
    except NotConverged as verdict:
        print(f"jhpp: error: {with_flags(str(verdict))}", file=sys.stderr)
        return _NOT_CONVERGED
    except CheckFailed as failure:
        print(f"jhpp: error: {failure}", file=sys.stderr)
        return _CHECK_FAILED
    except KeyboardInterrupt:
        print("jhpp: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jhpp: warning: {with_flags(str(message))}", file=sys.stderr)
