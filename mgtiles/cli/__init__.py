"""The `mgtiles` command: parse, run, and turn failures into one line and an exit code."""

from __future__ import annotations

import importlib
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mgtiles.cli.errors import exit_code, explain, say
from mgtiles.cli.parser import parse_arguments


class _Stopped(KeyboardInterrupt):
    """Carries the signal's number."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    module, _, function = arguments.pop("command").rpartition(".")
    debug = arguments.pop("debug", False)
    if function == "denoise":  # a batch reports its own errors, and a dry run times the start
        arguments |= {"debug": debug, "began": time.monotonic()}
    before = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            command = getattr(importlib.import_module(f"mgtiles.cli.{module}"), function)
            return command(arguments)
    except _Stopped as stop:
        if debug:  # where it was waiting
            traceback.print_exception(stop)
        say("; ".join(["stopped", *getattr(stop, "__notes__", ())]))
        if any(thread.name.startswith("mgtiles") for thread in threading.enumerate()):
            sys.stdout.flush()
            os._exit(128 + stop.args[0])  # a normal exit would wait for them to end their tiles
        return 128 + stop.args[0]
    except Exception as error:
        say(f"error: {explain(error, debug=debug)}")
        return exit_code(error)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop(number: int, _: object) -> NoReturn:
    signal.signal(number, signal.SIG_DFL)  # a second one does not wait
    raise _Stopped(number)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")
