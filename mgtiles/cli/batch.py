"""What the command says of many sources: a line for each, and then a summary."""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mgtiles.cli.errors import FAILED, explain, say
from mgtiles.cli.summary import Summary
from mgtiles.formatting import counted, duration, listed
from mgtiles.jobs.files import FileJob
from mgtiles.report import Report, strict_json

PIXELS_PER_FILE = 2**19  # what opening, planning and publishing a file cost, as pixels solved
SHOWN_NOTES = 8
SHOWN_SIGMAS = 4


class Batch:
    """Counts the sources as they end. One that fails does not stop the rest."""

    def __init__(self, count: int, *, as_json: bool, debug: bool) -> None:
        self.outcomes: dict[str, Any] = {}
        self._failures: dict[str, str] = {}
        self._notes: Counter[str] = Counter()
        self._count, self._as_json, self._debug = count, as_json, debug
        self._timings: list[tuple[float, int]] = []  # the seconds and the work of each job run

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """Report an error as that of the source `name`, and name it in warnings."""
        self._began = time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda text, *_, **__: say(f"warning: {name}: {text}")
                yield
        except Exception as error:
            self._failures[name] = explain(error, debug=self._debug)
            say(f"error: {name}: {self._failures[name]} ({self._place()})")

    def ran(self, name: str, job: FileJob, report: Report, waiting: Sequence[FileJob]) -> None:
        seconds = time.monotonic() - self._began
        if job.finished is None:
            self._timings.append((seconds, _work(job)))
            self._notes.update(
                {note.replace(job.target.name, "the output") for note in report.notes}
            )
            sigma = listed(report.sigma[:SHOWN_SIGMAS]) + ", ..." * (
                len(report.sigma) > SHOWN_SIGMAS
            )
            outcome = "" if report.converged else "not converged, "
            text = f"{outcome}sigma {sigma}, {duration(seconds)}"
        else:
            text = "already finished"
        self._tell(name, job, report, text + self._time_left(waiting))

    def estimated(self, name: str, job: FileJob, found: Summary) -> None:
        self._notes.update(
            {n.replace(job.target.name, "the output") for n in found.values["notes"]}
        )
        self._tell(name, job, found, found.headline)

    def _tell(self, name: str, job: FileJob, outcome: Any, text: str) -> None:
        self.outcomes[name] = outcome
        stream = sys.stderr if self._as_json else sys.stdout
        erase = "\r\x1b[K" if stream.isatty() else ""
        print(f"{erase}{self._place()}: {name} -> {job.target}: {text}", file=stream, flush=True)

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
        for note, count in self._notes.most_common(SHOWN_NOTES):
            print(f"note on {counted(count, 'source')}: {note}")
        if len(self._notes) > SHOWN_NOTES:
            print(f"and {counted(len(self._notes) - SHOWN_NOTES, 'more note')}: --json gives all")
        if total is None:
            print(f"{len(self.outcomes)} done, {len(failures)} failed")
        else:
            print(total)
            print(f"dry run: {len(self.outcomes)} would run, {len(failures)} would fail")
        print(*(f"  {name}: {reason}\n" for name, reason in failures.items()), sep="", end="")
        return FAILED if failures else 0


def _work(job: FileJob) -> int:
    return 0 if job.finished is not None else job.pixels + PIXELS_PER_FILE
