"""Show progress and notices on stderr: a bar in a terminal or a notebook, else a log."""

from __future__ import annotations

import logging
import sys
import threading
import time
from typing import Any

from mgtiles.formatting import duration
from mgtiles.report import Progress
from mgtiles.settings import Execution

logger = logging.getLogger("mgtiles")
LOG_SECONDS = 10.0
LONG_JOB_SECONDS = 1.0  # a shorter job draws no bar unless asked to
QUIET_SECONDS = 10.0  # without news, after which the job's own thread must be busy or stuck


class Console(logging.Handler):
    """While open, prints the package's notices and any `Progress` that it is called with.

    Opening one inside another gives the outer one, with its clock set back for the new job.
    """

    def __init__(self, *, at_once: bool = False, notices_only: bool = False) -> None:
        super().__init__()
        self._notices_only = notices_only
        self._redraws = _is_interactive()
        self._due = 0.0
        self._restart(at_once)
        self._bar: Any = None
        self._drawing = threading.RLock()
        self._ended = threading.Event()

    def __enter__(self) -> Console:
        self._outer = _open_console()
        if self._outer is not None:
            self._outer._restart(self._at_once)
            return self._outer
        self._level = logger.level
        logger.addHandler(self)
        logger.setLevel(logging.INFO)
        if not self._notices_only:
            threading.Thread(target=self._break_silences, name="console", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        (self._outer or self)._erase()
        if self._outer is None:
            logger.removeHandler(self)
            logger.setLevel(self._level)

    def __call__(self, progress: Progress) -> None:
        self._heard, self._stage = time.monotonic(), progress.stage
        if self._heard < self._due and not (self._at_once and progress.finished):
            return
        is_long = self._at_once or self._heard - self._began > LOG_SECONDS
        if self._redraws and not (progress.finished and is_long):
            self._draw(str(progress), progress.tiles_done / max(progress.tiles, 1))
        else:
            self._print(str(progress))
            self._due = self._heard + (0 if self._redraws else LOG_SECONDS)

    def emit(self, record: logging.LogRecord) -> None:
        self._print(record.getMessage())

    def _restart(self, at_once: bool) -> None:
        self._at_once, self._stage = at_once, "starting"
        self._began = self._heard = time.monotonic()
        wait = LONG_JOB_SECONDS if self._redraws else LOG_SECONDS
        self._due = self._began + (0 if at_once else wait)

    def _break_silences(self) -> None:
        said = 0.0
        while not self._ended.wait(QUIET_SECONDS / 10):
            now = time.monotonic()
            quiet = now - self._heard
            if quiet > QUIET_SECONDS and (self._redraws or now - said > LOG_SECONDS):
                said = now
                text = f"{self._stage}: still busy, or waiting for storage ({duration(quiet)})"
                with self._drawing:
                    if not self._ended.is_set():
                        self._draw(text, 0) if self._redraws else self._print(text)

    def _draw(self, text: str, share: float) -> None:
        with self._drawing:
            if self._bar is None:
                self._bar = _new_bar()
            self._bar.n = share
            self._bar.set_description_str(text)

    def _print(self, text: str) -> None:
        with self._drawing:
            self._erase()
            print(text, file=sys.stderr, flush=True)

    def _erase(self) -> None:
        with self._drawing:
            if self._bar is not None:
                self._bar.close()
                self._bar = None


def wants_console(execution: Execution) -> bool:
    if execution.progress is None:
        return _is_interactive() or _open_console() is not None
    return execution.progress is True


def _open_console() -> Console | None:
    return next((handler for handler in logger.handlers if isinstance(handler, Console)), None)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _new_bar() -> Any:
    from tqdm import tqdm

    layout = "|{bar:12}| {desc}"
    return tqdm(total=1, file=sys.stderr, leave=False, dynamic_ncols=True, bar_format=layout)
