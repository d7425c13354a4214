"""Ctrl-C, at a moment when nothing is lost by it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from jhpp._utils.process_group import ProcessGroup


class Interrupts:
    """Within this block a Ctrl-C is also noted, since a finaliser may swallow the exception.

    Several processes must stop at the same point, so there it is only noted. A program that has a
    handler of its own keeps it.
    """

    def __init__(self, world: ProcessGroup) -> None:
        self._world, self._heard, self._is_held = world, 0, False

    def __enter__(self) -> Self:
        is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._is_on = is_usual and threading.current_thread() is threading.main_thread()
        if self._is_on:
            signal.signal(signal.SIGINT, self._hear)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._is_on:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def heed(self) -> None:
        """Raise in every process if any has heard one."""
        if self._world.max(self._heard):
            raise KeyboardInterrupt

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """A first Ctrl-C waits for the end of this block. A second does not."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False
        self.heed()

    def _hear(self, *_: Any) -> None:
        self._heard += 1
        if self._world.size == 1 and not (self._is_held and self._heard == 1):
            raise KeyboardInterrupt
