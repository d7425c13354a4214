"""The command line: `python -m jhpp.run COMMAND`, also installed as `jhpp`."""

from jhpp.run._main import main

__all__ = ["main"]
