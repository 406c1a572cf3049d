"""Show progress and notices on stderr."""

from __future__ import annotations

import logging
import sys
import time

from mgtiles.report import Progress
from mgtiles.settings import Execution

logger = logging.getLogger("mgtiles")
LOG_SECONDS = 10.0
LONG_JOB_SECONDS = 1.0


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class _Display(logging.Handler):
    """A line on stderr, redrawn in place where it can be. The package's notices go above it."""

    def __init__(self, *, at_once: bool) -> None:
        super().__init__()
        self._redraws = _is_interactive()
        wait = LONG_JOB_SECONDS if self._redraws else LOG_SECONDS
        self._at_once = at_once
        self._due = time.monotonic() + (0 if at_once else wait)
        self._width = 0

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() < self._due and not (self._at_once and progress.finished):
            return
        if self._redraws and not progress.finished:
            self._write(str(progress), end="")
        else:
            self._write(str(progress), end="\n")
            self._due = time.monotonic() + (0 if self._redraws else LOG_SECONDS)

    def emit(self, record: logging.LogRecord) -> None:
        self._write(record.getMessage(), end="\n")

    def _write(self, text: str, end: str) -> None:
        start = "\r" if self._width else ""
        print(start + text.ljust(self._width), end=end, file=sys.stderr, flush=True)
        self._width = 0 if end else len(text)

    def erase(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
            self._width = 0


class Console:
    """While open, shows the package's notices and offers a progress line. It nests."""

    _open: _Display | None = None

    def __init__(self, *, at_once: bool = False) -> None:
        self._owns = Console._open is None
        self.display = Console._open or _Display(at_once=at_once)

    def __enter__(self) -> Console:
        if self._owns:
            Console._open, self._level = self.display, logger.level
            logger.addHandler(self.display)
            logger.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        self.display.erase()
        if self._owns:
            Console._open = None
            logger.removeHandler(self.display)
            logger.setLevel(self._level)


def wants_console(execution: Execution) -> bool:
    if execution.progress is None:
        return _is_interactive() or Console._open is not None
    return execution.progress is True
