"""The command `check`: do the kernels and the storage work, here or on each worker?"""

from __future__ import annotations

import json
import secrets
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from mgtiles.backends import CpuBackend
from mgtiles.backends.probes import PROBES, TOLERANCE, Answer
from mgtiles.cli.errors import FAILED
from mgtiles.cli.summary import Summary
from mgtiles.errors import InputError
from mgtiles.formatting import byte_size, counted
from mgtiles.io import Location, parse_location
from mgtiles.jobs.check import TOKEN, Findings, examine
from mgtiles.report import strict_json
from mgtiles.runtime.clusters import join_cluster, start_cluster
from mgtiles.runtime.console import Console
from mgtiles.runtime.context import open_workers
from mgtiles.settings import Execution, Storage, parse_options

ANSWER_SECONDS = 120.0  # several times what compiling every kernel takes


def check(arguments: dict[str, Any]) -> int:
    as_json, scheduler = arguments.pop("json", False), arguments.pop("scheduler", None)
    execution, storage = parse_options(arguments, Execution, Storage)
    shared = parse_location(execution.scratch or ".", storage.storage_options)
    folder = shared / f"mgtiles-check-{secrets.token_hex(4)}"
    with Console(), _client(scheduler, execution) as client, open_workers(client, 1) as workers:
        try:
            (folder / TOKEN).write_bytes(b"")
            outcomes = workers.run_on_each(
                partial(examine, execution.device, folder), ANSWER_SECONDS
            )
            if not outcomes:
                raise ConnectionError("the cluster has no worker: start one, and check again")
            expected = {name: probe(CpuBackend()) for name, probe in PROBES.items()}
            summaries = {
                name: _summarise(name, outcome, expected, folder)
                for name, outcome in outcomes.items()
            }
        finally:
            folder.remove()
    failed = sum(bool(summary.values["errors"]) for summary in summaries.values())
    if as_json:
        found = {name: summary.to_dict() for name, summary in summaries.items()}
        print(json.dumps(strict_json({"passed": not failed, "workers": found})))
    else:
        total = counted(len(summaries), "worker")
        verdict = f"{failed} of {total} failed" if failed else f"{total} passed"
        print(*summaries.values(), verdict, sep="\n\n")
    return FAILED if failed else 0


def _client(scheduler: str | None, execution: Execution) -> AbstractContextManager[Any]:
    if scheduler is not None and execution.workers:
        raise InputError("give --workers (a local cluster) or --scheduler, not both")
    if scheduler is not None:
        return join_cluster(scheduler)
    return (
        start_cluster(execution.workers, execution.device) if execution.workers else nullcontext()
    )


def _summarise(
    name: str, found: Findings | Exception, expected: Mapping[str, Answer], folder: Location
) -> Summary:
    summary = Summary()
    summary.add("worker", name)
    if isinstance(found, Exception):
        summary.add("error", str(found), errors={"worker": str(found)})
        return summary
    errors = dict(found.errors)
    listed = ", ".join(f"{package} {version}" for package, version in found.versions.items())
    summary.add("versions", listed, versions=found.versions)
    summary.add("device", found.device or "none", device=found.device, rates=found.rates)
    distances = {probe: answer.distance(expected[probe]) for probe, answer in found.answers.items()}
    for probe, distance in distances.items():
        summary.add("kernel", f"{probe}: {distance:.1g} from this machine's CPU")
        if not distance <= TOLERANCE:
            errors[probe] = f"differs by more than {TOLERANCE:g}: do not use this device"
        elif not found.answers[probe].is_plausible:
            errors[probe] = "gives a wrong answer: do not use this device"
    rates = found.rates
    if "solver" in rates:
        speeds = (f"{part} {rates[part] / 1e6:,.0f}" for part in ("solver", "filter"))
        summary.add("speed", f"{', '.join(speeds)} million pixels a second, on one thread")
    if found.file is not None:
        speeds = (f"{part}s {byte_size(rates[part])}/s" for part in ("write", "read"))
        summary.add("storage", f"{folder.parent}: {', '.join(speeds)}")
        if not (folder / found.file).exists():
            errors["storage"] = f"what the worker wrote to {folder.parent} cannot be seen from here"
    for part, message in errors.items():
        summary.add("error", f"{part}: {message}")
    summary.values |= {"differences": distances, "errors": errors}
    return summary
