"""How the command reports trouble: as a refusal, a failure, or a bug of its own."""

from __future__ import annotations

import sys
import traceback

from mgtiles.errors import RefusalError

FAILED = 1
REFUSED = 2
_REFUSALS = (RefusalError, ImportError, FileExistsError, FileNotFoundError)
_FAILURES = (OSError, MemoryError)


def say(text: str) -> None:
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress line may be showing
    print(f"{erase}mgtiles: {text}", file=sys.stderr, flush=True)


def explain(error: BaseException, *, debug: bool = False) -> str:
    """Return the error as one line. With `debug`, first print its traceback and its causes'."""
    if debug:
        traceback.print_exception(error)
    text = "; ".join([str(error) or type(error).__name__, *getattr(error, "__notes__", ())])
    if not (_is_refusal(error) or isinstance(error, _FAILURES)):
        wanted = (
            "report it with the traceback above" if debug else "rerun with --debug to report it"
        )
        text = f"this is a bug in mgtiles ({type(error).__name__}: {text}): please {wanted}"
    return " ".join(text.splitlines())


def exit_code(error: BaseException) -> int:
    """Return `REFUSED` if the same command is sure to be refused again, else `FAILED`."""
    return REFUSED if _is_refusal(error) else FAILED


def _is_refusal(error: BaseException) -> bool:
    is_our_import = isinstance(error, ImportError) and (error.name or "").startswith("mgtiles")
    return isinstance(error, _REFUSALS) and not is_our_import
