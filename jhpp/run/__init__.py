"""This package is the command line. Run it as `jhpp COMMAND` or `python -m jhpp.run COMMAND`."""

from jhpp.run._main import main

__all__ = ["main"]
