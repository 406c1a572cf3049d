"""Files and folders on a local or mounted disk."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

from mgtiles.io.damage import vanished
from mgtiles.io.storage.location import Location, Span

_SYNCED_AT_ONCE = 32  # files, which stay open until then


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
        self,
        files: Iterable[tuple[str, bytes | None]],
        spool: Location | None = None,
        *,
        witness: str | None = None,
        durable: bool = False,
    ) -> None:
        root = Path(self.path)
        if witness and not (root / witness).exists():
            raise vanished(self)
        folders: set[Path] = set()
        try:
            # Each file is synced and renamed as the stack unwinds, so the disk works meanwhile.
            with ExitStack() as unsynced:
                for number, (name, data) in enumerate(files, 1):
                    path = root / name
                    if data is None:
                        path.unlink(missing_ok=True)
                        continue
                    if path.parent not in folders:
                        folders.update(_make_folder(path.parent, root if witness else None))
                    temporaries = Path(spool.path) if spool else path.parent
                    file = unsynced.enter_context(_replacing(path, temporaries, durable))
                    with _naming(path):
                        file.write(data)
                        if durable:
                            _begin_sync(file)
                    if not durable or number % _SYNCED_AT_ONCE == 0:
                        unsynced.close()
            for folder in folders if durable else ():
                _sync(folder)
        except FileNotFoundError:
            if witness:
                raise vanished(self) from None
            raise

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        path = Path(self.path)
        folders = _make_folder(path.parent)
        with _replacing(path, path.parent, durable=True) as file:
            yield file
        for folder in folders:
            _sync(folder)

    def sync(self) -> None:
        """Put the file's contents, or the folder's list of names, on the disk."""
        _sync(Path(self.path))

    def create_exclusive(self, data: bytes) -> None:
        path = Path(self.path)
        for folder in _make_folder(path.parent)[1:]:
            _sync(folder)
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
        folders = _make_folder(Path(other.path).parent)
        Path(self.path).replace(other.path)
        for folder in folders:
            _sync(folder)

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
def _naming(path: Path) -> Iterator[None]:
    """Put `path` in an error that names a temporary file, or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None or not str(error.filename or ".partial").endswith(".partial"):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def _replacing(path: Path, spool: Path, durable: bool) -> Iterator[IO[bytes]]:
    with _temporary(spool) as temporary:
        with _naming(path), temporary.open("w+b") as file:
            yield file
            if durable and not file.closed:
                file.flush()
                os.fsync(file.fileno())
            elif durable:  # some libraries close the file that they are given
                _sync(temporary)
        temporary.replace(path)


def _make_folder(folder: Path, root: Path | None = None) -> list[Path]:
    """Make `folder`, but never `root`. Return it, and the folders above that may need a sync."""
    # Below `root`, another worker may just have made a folder, and not have synced it yet.
    if folder == root or (root is None and folder.is_dir()):
        return [folder]
    above = _make_folder(folder.parent, root)
    folder.mkdir(exist_ok=True)
    return [folder, *above]


def _begin_sync(file: IO[bytes]) -> None:
    """Have Linux start writing the file to the disk, without waiting for it."""
    file.flush()
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _sync(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # any folder on Windows, and a drop box elsewhere
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # it cannot be done here
            raise
    finally:
        os.close(descriptor)
