"""Ctrl-C is recorded here, so that a run can stop at a point where it loses no work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from jhpp._utils.process_group import ProcessGroup


class Interrupts:
    """This context manager records each Ctrl-C, as well as raising `KeyboardInterrupt`.

    The record is needed because a finaliser may swallow the exception. Several processes must all
    stop at the same point, so with more than one, Ctrl-C raises nothing until `heed` is called. A
    program that has installed its own signal handler keeps that handler.
    """

    def __init__(self, world: ProcessGroup) -> None:
        self._world, self._count, self._is_held = world, 0, False

    def __enter__(self) -> Self:
        is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._is_on = is_default and threading.current_thread() is threading.main_thread()
        if self._is_on:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._is_on:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def heed(self) -> None:
        """Raise `KeyboardInterrupt` in every process if any has had a Ctrl-C."""
        if self._world.max(self._count):
            raise KeyboardInterrupt

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """Delay a first Ctrl-C until this block ends. A second Ctrl-C is not delayed."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False
        self.heed()

    def _handle(self, *_: Any) -> None:
        self._count += 1
        if self._world.size == 1 and not (self._is_held and self._count == 1):
            raise KeyboardInterrupt
