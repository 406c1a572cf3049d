"""The command `denoise`, for one source or many."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from mgtiles import io
from mgtiles.cli.errors import EXPECTED, FAILED, explain, say
from mgtiles.cli.runner import Runner, resume_hint, run_job
from mgtiles.denoising.operation import Denoising
from mgtiles.errors import InputError
from mgtiles.io import Location, parse_location
from mgtiles.jobs.files import FileJob, open_input
from mgtiles.settings import Execution, Settings, Storage, parse_options


def denoise(arguments: dict[str, Any]) -> int:
    sources, target = arguments.pop("sources"), arguments.pop("target")
    runner, dry_run = Runner(arguments), arguments.pop("dry_run", False)
    settings, execution, storage = parse_options(arguments, Settings, Execution, Storage)
    folder = _output_folder(len(sources), target, storage)

    def prepare(path: str) -> FileJob:
        source = open_input(path, storage)
        into = target if folder is None else folder / io.output_name(source.location)
        return FileJob(Denoising(settings), source, into, storage)

    def run(job: FileJob, execution: Execution) -> Any:
        if not dry_run:
            return run_job(job, execution)
        from mgtiles.cli.info import estimate

        return estimate(job, settings, execution)

    outcomes: dict[str, Any] = {}
    jobs: dict[str, FileJob] = {}
    for path in sources:
        name = _safe_name(path, storage)
        with _collecting(outcomes, name) if folder else nullcontext():
            job = prepare(path)
            for other in jobs.values():
                if other.target == job.target and other.source.location != job.source.location:
                    raise InputError(f"{other.source.location} is also bound for {job.target}")
            jobs[name] = job
    with (
        resume_hint([] if dry_run else [*jobs.values()]),
        runner.cluster([*jobs.values()], execution, may_start=not dry_run) as execution,
    ):
        for name, job in jobs.items():
            with _collecting(outcomes, name) if folder else nullcontext():
                outcomes[name] = run(job, execution)
                if folder and not runner.as_json:
                    print(f"{name} -> {job.target}\n{outcomes[name]}", flush=True)
    if folder:
        return _summarise(outcomes, runner.as_json)
    (outcome,) = outcomes.values()
    runner.show(outcome)
    return 0


def _output_folder(sources: int, target: str, storage: Storage) -> Location | None:
    """The target, if it stands for a folder of outputs and not for one image."""
    location = parse_location(target, storage.storage_options)
    like_an_image = io.names_a_format(location) or io.is_store(location)
    if sources > 1 and like_an_image:
        raise InputError(f"{sources} sources need a folder as the last argument, not {location}")
    return location if sources > 1 or (target.endswith("/") and not like_an_image) else None


def _safe_name(path: str, storage: Storage) -> str:
    """A URL may hold credentials."""
    return str(parse_location(path, storage.storage_options)) if "://" in path else path


@contextmanager
def _collecting(outcomes: dict[str, Any], name: str) -> Iterator[None]:
    try:
        yield
    except (*EXPECTED, RuntimeError) as error:
        outcomes[name] = error
        say(f"error: {name}: {explain(error)}")


def _summarise(outcomes: dict[str, Any], as_json: bool) -> int:
    failed = {name: explain(e) for name, e in outcomes.items() if isinstance(e, Exception)}
    if as_json:
        done = {name: outcome.to_dict() for name, outcome in outcomes.items() if name not in failed}
        print(json.dumps({"done": done, "failed": failed}))
    else:
        print(f"{len(outcomes) - len(failed)} done, {len(failed)} failed")
        print(*(f"  {name}: {reason}\n" for name, reason in failed.items()), sep="", end="")
    return FAILED if failed else 0
