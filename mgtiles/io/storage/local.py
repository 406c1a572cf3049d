"""Files and folders on a local or mounted disk."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

from mgtiles.io.storage.location import Location, Span


@dataclass(frozen=True, repr=False)
class LocalPath(Location):
    def __str__(self) -> str:
        return self.path

    @property
    def is_local(self) -> bool:
        return True

    @property
    def is_writable(self) -> bool:
        return True

    @property
    def name(self) -> str:
        return Path(self.path).name

    @property
    def parent(self) -> Self:
        return replace(self, path=str(Path(self.path).parent))

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def children(self) -> list[str]:
        try:
            with os.scandir(self.path) as entries:
                return sorted(entry.name for entry in entries)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def descendants(self) -> list[str]:
        files = (path for path in Path(self.path).rglob("*") if path.is_file())
        return sorted(path.relative_to(self.path).as_posix() for path in files)

    def stamp(self) -> str | None:
        try:
            status = Path(self.path).stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return f"{status.st_size} {status.st_mtime_ns}"

    def open(self) -> IO[bytes]:
        return Path(self.path).open("rb")

    def read_many(self, spans: Sequence[Span]) -> Iterator[bytes | None]:
        for name, start, stop in spans:
            yield _read(f"{self.path}/{name}", start, stop)

    def write_many(
        self, files: Iterable[tuple[str, bytes | None]], spool: Location | None = None
    ) -> None:
        for name, data in files:
            path = Path(self.path, name)
            if data is None:
                path.unlink(missing_ok=True)
                continue
            with _replacing(path, Path(spool.path) if spool else path.parent) as file:
                file.write(data)

    def writing(self) -> AbstractContextManager[IO[bytes]]:
        return _replacing(Path(self.path), Path(self.path).parent)

    def create_exclusive(self, data: bytes) -> None:
        path = Path(self.path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with _temporary(path.parent) as temporary:
            temporary.write_bytes(data)
            try:
                path.hardlink_to(temporary)  # appears with its contents, on NFS too
            except FileExistsError:
                raise FileExistsError(f"{self} already exists") from None
            except OSError:  # a file system without hard links
                with path.open("xb") as file:
                    file.write(data)

    def remove(self) -> None:
        path = Path(self.path)
        if path.is_symlink() or not path.is_dir():
            path.unlink(missing_ok=True)
            return
        shutil.rmtree(path, ignore_errors=True)  # another process may be removing it too
        if path.exists():
            shutil.rmtree(path)

    def rename(self, other: Location) -> None:
        if not other.is_local:
            raise OSError(f"{self} cannot be renamed to {other}, which is not on a local disk")
        Path(other.path).parent.mkdir(parents=True, exist_ok=True)
        Path(self.path).replace(other.path)

    def free_bytes(self) -> int:
        path = Path(self.path)
        return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def _read(path: str, start: int, stop: int | None) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs as much as a read)
            if start == 0 and stop is None:
                return file.readall()
            start, stop, _ = slice(start, stop).indices(os.fstat(file.fileno()).st_size)
            file.seek(start)
            return file.read(max(stop - start, 0))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


@contextmanager
def _temporary(folder: Path) -> Iterator[Path]:
    path = folder / f".{uuid.uuid4().hex}.partial"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def _replacing(path: Path, spool: Path) -> Iterator[IO[bytes]]:
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
    with _temporary(spool) as temporary:
        try:
            with temporary.open("wb") as file:
                yield file
        except OSError as error:
            if error.errno is None or error.filename not in (None, str(temporary)):
                raise
            raise OSError(error.errno, error.strerror, str(path)) from None  # names the real file
        temporary.replace(path)
