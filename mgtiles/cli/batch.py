"""What the command says of many sources: a line for each, and then a summary."""

from __future__ import annotations

import json
import re
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mgtiles.cli.errors import FAILED, explain, say
from mgtiles.cli.summary import Summary
from mgtiles.formatting import counted, duration, listed
from mgtiles.jobs.files import FileJob
from mgtiles.report import Report, strict_json

PIXELS_PER_FILE = 2**19  # what opening, planning and publishing a file cost, as pixels solved
SHOWN_REMARKS, SHOWN_SOURCES, SHOWN_SIGMAS = 12, 3, 4


@dataclass
class _Remark:
    """A note or a warning, and the sources that got it, perhaps with other numbers."""

    label: str
    text: str
    sources: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        others = len(self.sources) - SHOWN_SOURCES
        names = ", ".join(self.sources[:SHOWN_SOURCES]) + f" and {others:,} more" * (others > 0)
        return f"{self.label} on {names}: {self.text}"


class Batch:
    """Counts the sources as they end. One that fails does not stop the rest."""

    def __init__(self, count: int, *, as_json: bool, debug: bool) -> None:
        self.outcomes: dict[str, Any] = {}
        self._failures: dict[str, str] = {}
        self._remarks: dict[str, _Remark] = {}
        self._warned: set[str] = set()
        self._count, self._as_json, self._debug = count, as_json, debug
        self._began = time.monotonic()
        self._timings: list[tuple[float, int]] = []  # the seconds and the work of each job run

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """Report errors and warnings as those of the source `name`."""

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            self._warned.add(name)
            # The JSON has no place for warnings, so none is held back for the summary.
            if self._remark("warning", name, str(message)) or self._as_json:
                say(f"warning: {name}: {message}")

        self._began = time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = show
                yield
        except Exception as error:
            self._failures[name] = explain(error, debug=self._debug)
            say(f"error: {name}: {self._failures[name]} ({self._place()})")

    def ran(self, name: str, job: FileJob, report: Report, waiting: Sequence[FileJob]) -> None:
        """Print the line of a job that has ended, with the time that those `waiting` will take."""
        text = "already finished"
        if job.finished is None:
            seconds, more = time.monotonic() - self._began, len(report.sigma) > SHOWN_SIGMAS
            self._timings.append((seconds, _work(job)))
            text = (
                f"sigma {listed(report.sigma[:SHOWN_SIGMAS])}{', ...' * more}, {duration(seconds)}"
            )
            text += ", not converged" * (not report.converged)
        self._tell(name, job, report, report.notes, text, self._time_left(waiting))

    def estimated(self, name: str, job: FileJob, found: Summary) -> None:
        """Print the line of a job in a dry run."""
        notes = [*found.values["noise"], *found.values["notes"]]
        self._tell(name, job, found, notes, found.headline, "")

    def _tell(
        self, name: str, job: FileJob, outcome: Any, notes: Sequence[str], text: str, left: str
    ) -> None:
        self.outcomes[name] = outcome
        named = rf"^{re.escape(job.target.name)}(?= does not keep)"
        for note in notes:
            self._remark("note", name, re.sub(named, "the output", note))
        text += ", with a warning" * (name in self._warned) + left
        stream = sys.stderr if self._as_json else sys.stdout
        erase = "\r\x1b[K" if stream.isatty() else ""
        print(f"{erase}{self._place()}: {name} -> {job.target}: {text}", file=stream, flush=True)

    def _remark(self, label: str, name: str, text: str) -> bool:
        """Keep a remark for the summary, and return whether it is the first of its kind."""
        kind = re.sub(r"[-+]?\d[\d.,e+-]*", "", label + text)
        is_new = kind not in self._remarks
        sources = self._remarks.setdefault(kind, _Remark(label, text)).sources
        if name not in sources[-1:]:
            sources.append(name)
        return is_new

    def _place(self) -> str:
        return f"{len(self.outcomes) + len(self._failures)} of {self._count}"

    def _time_left(self, waiting: Sequence[FileJob]) -> str:
        timings = self._timings[1:] or self._timings  # the first job also loaded the kernels
        work = sum(map(_work, waiting))
        if not timings or not work:
            return ""
        seconds, done = map(sum, zip(*timings, strict=True))
        return f"; {duration(seconds / done * work)} left"

    def finish(self, total: Summary | None = None) -> int:
        """Print the summary, with a dry run's `total`, and return the exit code."""
        failures = self._failures
        if self._as_json:
            done = {name: outcome.to_dict() for name, outcome in self.outcomes.items()}
            extra = {} if total is None else {"total": total.to_dict()}
            print(json.dumps(strict_json({"done": done, "failed": failures, **extra})))
            return FAILED if failures else 0
        remarks = sorted(self._remarks.values(), key=lambda remark: remark.label != "warning")
        print(*(f"{remark}\n" for remark in remarks[:SHOWN_REMARKS]), sep="", end="")
        if len(remarks) > SHOWN_REMARKS:
            print(f"and {counted(len(remarks) - SHOWN_REMARKS, 'more note')}: --json gives all")
        if total is None:
            print(f"{len(self.outcomes)} done, {len(failures)} failed")
        else:
            print(total)
            print(f"dry run: {len(self.outcomes)} would run, {len(failures)} would fail")
        print(*(f"  {name}: {reason}\n" for name, reason in failures.items()), sep="", end="")
        return FAILED if failures else 0


def _work(job: FileJob) -> int:
    return 0 if job.finished is not None else job.pixels + PIXELS_PER_FILE
