"""The folder beside a target in which a job builds it. docs/storage.md gives the format."""

from __future__ import annotations

import json
import secrets
from collections.abc import Mapping
from typing import Any

from mgtiles.errors import InputError
from mgtiles.io import Location, parse_location
from mgtiles.report import strict_json
from mgtiles.runtime.lease import Lease
from mgtiles.runtime.workspace import DurableWorkspace
from mgtiles.settings import FORMAT_1_MEANINGS

FORMAT = 1
SUFFIX = ".mgtiles-partial"
MANIFEST = "checkpoint.json"


def checkpoint_folder(target: Location) -> Location:
    return target.parent / f"{target.name}{SUFFIX}"


def differences(stored: Mapping[str, Any], identity: Mapping[str, Any]) -> list[str]:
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


class Checkpoint:
    """Claims the folder when made. End with `remove` or `abandon`."""

    def __init__(self, target: Location, storage_options: Mapping[str, Any] | None) -> None:
        self.folder = checkpoint_folder(target)
        self._target = target
        self._storage_options = storage_options
        self._workspace: DurableWorkspace | None = None
        self._lease = Lease(self.folder, target)

    def manifest(self) -> dict[str, Any] | None:
        """What an earlier run left, if anything."""
        try:
            manifest = json.loads((self.folder / MANIFEST).read_bytes())
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise InputError(f"{self.folder / MANIFEST} is damaged: remove its folder") from error
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{self.folder} has checkpoint format {manifest['format']}, and this mgtiles "
                f"reads up to {FORMAT}: upgrade mgtiles, or remove that folder"
            )
        return manifest

    def begin(self, identity: Mapping[str, Any], scratch: Location | None) -> DurableWorkspace:
        self._clear()
        job = secrets.token_hex(4)
        manifest = {
            "format": FORMAT,
            "job": job,
            "scratch": None if scratch is None else str(scratch / f"mgtiles-{job}"),
            **identity,
        }
        (self.folder / MANIFEST).write_bytes(json.dumps(manifest, indent=1).encode())
        return self._open(manifest, resumed=False)

    def reopen(self, manifest: Mapping[str, Any]) -> DurableWorkspace:
        return self._open(manifest, resumed=True)

    def _open(self, manifest: Mapping[str, Any], *, resumed: bool) -> DurableWorkspace:
        prefix = f"work-{manifest['job']}-"
        self._work = self.folder / f"{prefix}{self._lease.number if self.folder.is_local else 0}"
        names = (name for name in self.folder.children() if name.startswith(prefix))
        latest = max(names, key=lambda name: int(name.removeprefix(prefix)), default=None)
        if latest not in (None, self._work.name):
            # Whatever a dead job's workers still write now goes to a path that nobody reads.
            self._work.remove()
            (self.folder / str(latest)).rename(self._work)
        scratch = self._scratch(manifest)
        self._workspace = DurableWorkspace(scratch, self._work, self._lease.token, resumed)
        return self._workspace

    def _scratch(self, manifest: Mapping[str, Any]) -> Location:
        if manifest["scratch"] is None:
            return self.folder / f"scratch-{manifest['job']}"
        return parse_location(manifest["scratch"], self._storage_options)

    @property
    def staged(self) -> Location:
        """Where the output is built."""
        return self._work / "output" / self._target.name

    @property
    def replaced(self) -> Location:
        """Where an old output waits while the new one takes its place."""
        return self.folder / "replaced"

    def abandon(self) -> None:
        """After a failure: keep what a resume could use, and leave nothing otherwise."""
        if self._workspace is None:
            keep = (self.folder / MANIFEST).exists()
        else:
            keep = self._workspace.has_finished_work()
        if keep:
            self._lease.release()
        else:
            self.remove()

    def remove(self) -> None:
        self._lease.silence()
        if self._lease.token.holds():
            self._clear()
            self.folder.remove()

    def _clear(self) -> None:
        manifest = self.manifest()
        if manifest is not None:
            if self.folder.is_local and self.replaced.exists() and not self._target.exists():
                self.replaced.rename(self._target)  # a kill came between the two renames
            self._scratch(manifest).remove()
            # From here on, a kill leaves litter and not half a checkpoint.
            (self.folder / MANIFEST).remove()
        for name in self.folder.children():
            if not name.startswith(("claim-", "beat-", ".")):
                (self.folder / name).remove()
