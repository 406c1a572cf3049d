"""Decide whether an earlier run's work belongs to this job, and may be built on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mgtiles import io
from mgtiles.arrays.raster import Raster
from mgtiles.errors import DamagedFileError, InputError
from mgtiles.io import Location, Source
from mgtiles.io.damage import UnreachableError, vanished
from mgtiles.io.fingerprint import layout_digest
from mgtiles.report import Report, strict_json
from mgtiles.runtime.checkpoint import Checkpoint
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.journal import KeptReads
from mgtiles.runtime.reads import first_changed
from mgtiles.settings import FORMAT_1_MEANINGS, Storage

Identity = Mapping[str, Any]  # "settings" and "source", as in a record and in a manifest

# After these failures the source may be restored, which changes its fingerprint.
SOURCE_FAULTS = (DamagedFileError, UnreachableError)
RECORD = "record"  # the step after which only publishing is left
START_AGAIN = "start again with overwrite and without resume"


def differences(stored: Identity, identity: Identity) -> list[str]:
    """List how the job of a checkpoint or of a finished output differs from this one."""
    before, now = (FORMAT_1_MEANINGS | strict_json(job["settings"]) for job in (stored, identity))
    changed = [
        f"{name} was {before.get(name)!r} and is now {now.get(name)!r}"
        for name in before | now
        if before.get(name) != now.get(name)
    ]
    before, now = stored["source"], identity["source"]
    parts = [name for name in before | now if before.get(name) != now.get(name)]
    return changed + ([f"the source has changed ({', '.join(parts)})"] if parts else [])


def finished_report(target: Location, identity: Identity, storage: Storage) -> Report | None:
    """Return the report that `target` holds, if this very job made it and is to be resumed."""
    record = io.read_record(target) if storage.resume and target.exists() else None
    if record is None:
        return None
    changed = differences(record, identity)
    if changed and not storage.overwrite:
        raise FileExistsError(
            f"{target} was finished by another job: {'; '.join(changed)}. "
            "Pass overwrite to replace it"
        )
    return None if changed else Report.from_dict(record["report"])


def take_over(checkpoint: Checkpoint, source: Source, identity: Identity, storage: Storage) -> bool:
    """Open an earlier run's work, and return whether it is to be continued."""
    manifest = checkpoint.manifest()
    if manifest is None:
        return False
    checkpoint.reopen(manifest)
    if not storage.resume:
        is_same = manifest["source"] == identity["source"] or _is_restored(
            manifest, source, identity
        )
        if is_same and not storage.overwrite and checkpoint.journal.has_finished_work():
            raise FileExistsError(
                f"{checkpoint.folder} holds an unfinished job: pass resume to finish it, "
                "or overwrite to start again"
            )
        return False
    compared = manifest
    if _is_restored(manifest, source, identity) and checkpoint.journal.recall(RECORD) is None:
        compared = manifest | {"source": identity["source"]}  # `check_restored_source` decides
    if changed := differences(compared, identity):
        raise InputError(
            f"cannot resume {checkpoint.target}: {'; '.join(changed)}. "
            f"Run it as before, or {START_AGAIN}"
        )
    checkpoint.update(manifest)
    return True


def note_source_fault(checkpoint: Checkpoint) -> None:
    """Allow the next run a source whose files have been replaced, if its pixels prove the same."""
    if (manifest := checkpoint.manifest()) is not None:
        checkpoint.update(manifest | {"source_failed": True})


def check_restored_source(
    checkpoint: Checkpoint, source: Source, identity: Identity, context: JobContext
) -> None:
    """If the source's files have changed, read again all that the finished work came from."""
    manifest, journal = checkpoint.manifest(), checkpoint.journal
    if manifest is None or manifest["source"] == identity["source"]:
        return
    reads = journal.kept_reads()
    task = _Rereading(reads, [image.pixels for image in source.images])
    for change in context.run_counted("check-source", task, len(reads)):
        if change is not None:
            raise InputError(
                f"cannot resume {checkpoint.target}: the source has changed at {change}, "
                f"which finished work has used. Put the old one back, or {START_AGAIN}"
            )
    journal.forget("report", "finish-")  # they hold the old fingerprint, and copies of other arrays
    checkpoint.update(manifest | {"source": identity["source"], "source_failed": False})


def check_unchanged(checkpoint: Checkpoint, source: Source, identity: Identity) -> None:
    """Raise if the source is not what it was when this run began."""
    if io.fingerprint(source)["contents"] == identity["source"]["contents"]:
        return
    if not source.location.exists():
        raise vanished(source.location)
    # Tiles may have read either version. No fingerprint matches this, so a resume checks them all.
    if (manifest := checkpoint.manifest()) is not None:
        checkpoint.update(manifest | {"source": identity["source"] | {"contents": "unknown"}})
    raise UnreachableError(
        f"{source.location} changed while the job ran, so nothing was published: resume if its "
        f"pixels are the same as before, or {START_AGAIN}"
    )


def _is_restored(manifest: Mapping[str, Any], source: Source, identity: Identity) -> bool:
    """Return whether the last run failed on its source, of which only the files' stamps differ."""
    return (
        manifest.get("source_failed", False)
        and manifest["source"] | {"contents": ""} == identity["source"] | {"contents": ""}
        and manifest.get("layout") == layout_digest(source)
    )


@dataclass(frozen=True)
class _Rereading:
    reads: KeptReads
    rasters: Sequence[Raster]

    def __call__(self, index: int) -> str | None:
        found = first_changed(self.reads[index], self.rasters)
        return None if found is None else f"[{', '.join(f'{s.start}:{s.stop}' for s in found)}]"
