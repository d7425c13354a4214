"""Progress on standard error: a bar in a terminal or a notebook, and a few lines in a log."""

import sys
import time
import warnings

_LOG_LINES = 10
_LOG_SECONDS = (5.0, 120.0)


def _is_watched() -> bool:
    """Whether a person sees standard error as it is written."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Counts the epochs of all chains. This one shows nothing."""

    def show(self, done: int, note: str) -> None:
        """Report that `done` units have finished in all, with a note on the run."""
        pass

    def close(self) -> None:
        pass


class ProgressBar(Progress):
    """A tqdm bar, for a terminal or a notebook."""

    def __init__(self, total: int, opening: str, unit: str) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "IProgress not found")  # a text bar is shown instead
            from tqdm.auto import tqdm

        self._bar = tqdm(total=total, unit=unit, desc=opening, smoothing=0.05)

    def show(self, done: int, note: str) -> None:
        self._bar.set_description_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        self._bar.close()


class ProgressLog(Progress):
    """A line for each tenth of the run, but none within seconds of the last, and one at the end."""

    def __init__(self, total: int, opening: str, unit: str) -> None:
        self._total, self._tenths, self._unit = total, 0, unit
        self._began = self._written = time.monotonic()
        print(f"jhpp: {opening}, then {total:,} {unit}s", file=sys.stderr, flush=True)

    def show(self, done: int, note: str) -> None:
        now, tenths = time.monotonic(), _LOG_LINES * done // self._total
        wait = _LOG_SECONDS[0] if tenths > self._tenths else _LOG_SECONDS[1]
        if done < self._total and now - self._written < wait:
            return
        self._written, self._tenths = now, tenths
        line = f"{done:,} of {self._total:,} {self._unit}s in {now - self._began:.0f} s, {note}"
        print(f"jhpp: {line}", file=sys.stderr, flush=True)


def progress_for(total: int, wanted: bool, opening: str, unit: str = "epoch") -> Progress:
    """A bar if someone is watching, lines if not, and nothing unless `wanted`."""
    if not wanted:
        return Progress()
    return (ProgressBar if _is_watched() else ProgressLog)(total, opening, unit)
