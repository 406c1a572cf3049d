"""The folder beside a target in which a job builds it: see docs/internals/storage.md."""

from __future__ import annotations

import json
import secrets
from collections.abc import Mapping
from typing import Any

from mgtiles.errors import InputError
from mgtiles.io import Location, parse_location
from mgtiles.report import strict_json
from mgtiles.runtime.journal import FolderJournal
from mgtiles.runtime.lease import Lease
from mgtiles.runtime.scratch import MARKER, FolderScratch

FORMAT = 2
SUFFIX = ".mgtiles-partial"
MANIFEST = "checkpoint.json"


def checkpoint_folder(target: Location) -> Location:
    return target.parent / f"{target.name}{SUFFIX}"


class Checkpoint:
    """Claims the folder when made. Open it with `begin` or `reopen`; then `remove` or `abandon`."""

    journal: FolderJournal
    scratch: FolderScratch

    def __init__(self, target: Location, storage_options: Mapping[str, Any] | None) -> None:
        self.folder = checkpoint_folder(target)
        self.target = target
        self._storage_options = storage_options
        self._is_open = False
        self._lease = Lease(self.folder, target)
        self.token = self._lease.token

    def manifest(self) -> dict[str, Any] | None:
        """Return the description of the job that an earlier run left, if there is one."""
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

    def begin(self, identity: Mapping[str, Any], scratch: Location | None) -> None:
        """Drop what an earlier run left, and open a new job."""
        self._clear()
        job = secrets.token_hex(4)
        folder = None if scratch is None else str(scratch / f"mgtiles-{job}")
        self._open(self.update({"job": job, "scratch": folder, **identity}), resumed=False)

    def reopen(self, manifest: Mapping[str, Any]) -> None:
        self._open(manifest, resumed=True)

    def update(self, manifest: Mapping[str, Any]) -> dict[str, Any]:
        """Store `manifest`, as of this format: an older release could not read what follows."""
        stored = strict_json({**manifest, "format": FORMAT})
        self.token.check()
        (self.folder / MANIFEST).write_bytes(json.dumps(stored, indent=1).encode(), durable=True)
        return stored

    def _open(self, manifest: Mapping[str, Any], *, resumed: bool) -> None:
        prefix = f"work-{manifest['job']}-"
        self._work = self.folder / f"{prefix}{self._lease.number if self.folder.is_local else 0}"
        names = (name for name in self.folder.children() if name.startswith(prefix))
        latest = max(names, key=lambda name: int(name.removeprefix(prefix)), default=None)
        if latest not in (None, self._work.name):
            # Whatever a dead job's workers still write now goes to a path that nobody reads.
            self._work.remove()
            (self.folder / str(latest)).rename(self._work)
        self.scratch = FolderScratch(self._scratch(manifest), note=self._work / MARKER)
        self.journal = FolderJournal(self._work, self.token, resumed=resumed)
        self._is_open = True

    def _scratch(self, manifest: Mapping[str, Any]) -> Location:
        if manifest["scratch"] is None:
            return self.folder / f"scratch-{manifest['job']}"
        return parse_location(manifest["scratch"], self._storage_options)

    def staged(self, place: int) -> Location:
        """Return where the output is built. `Places` says which `place` holds it."""
        return self._work / (f"moved-{place}" if place else "") / "output" / self.target.name

    @property
    def replaced(self) -> Location:
        """Where an old output waits while the new one takes its place."""
        return self.folder / "replaced"

    def abandon(self) -> None:
        """After a failure: keep what a resume could use, and leave nothing otherwise."""
        if self.journal.has_finished_work() if self._is_open else (self.folder / MANIFEST).exists():
            self._lease.release()
        else:
            self.remove()

    def remove(self) -> None:
        self._lease.stop_heartbeat()
        if self.token.holds():
            self._clear()
            self.folder.remove()

    def _clear(self) -> None:
        manifest = self.manifest()
        if manifest is not None:
            if self.folder.is_local and self.replaced.exists() and not self.target.exists():
                self.replaced.rename(self.target)  # a kill came between the two renames
            self._scratch(manifest).remove()
            # From here on, a kill leaves litter and not half a checkpoint.
            (self.folder / MANIFEST).remove()
        for name in self.folder.children():
            if not name.startswith(("claim-", "beat-", ".")):
                (self.folder / name).remove()
