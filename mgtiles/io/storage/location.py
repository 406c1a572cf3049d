"""A file or a folder, on a disk or behind a URL."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import IO, Self, TypeAlias

# A name below a folder, and the bytes wanted of it, as the two ends of a slice.
Span: TypeAlias = tuple[str, int, int | None]


@dataclass(frozen=True, repr=False)
class Location(ABC):
    """A file or a folder. Its text never shows credentials, so it is safe to log or store."""

    path: str

    @property
    def is_local(self) -> bool:
        return False

    @property
    def is_writable(self) -> bool:
        """Whether this kind of place can be written at all."""
        return False

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        """The folder above; a root is its own parent."""
        return replace(self, path=self.path.rpartition("/")[0] or self.path)

    def __truediv__(self, child: str) -> Self:
        return replace(self, path=f"{self.path.rstrip('/')}/{child}") if child else self

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def read_bytes(self, start: int = 0, stop: int | None = None, *, verify: bool = False) -> bytes:
        """The file's bytes, or a slice. `verify` checks a server's reply against the size."""
        (data,) = self.parent.read_many([(self.name, start, stop)])
        if data is None:
            raise FileNotFoundError(f"{self} does not exist, or is not a file")
        return data

    def free_bytes(self) -> int | None:
        """The room left for writing here, if there is a known limit."""
        return None

    def rename(self, other: Location) -> None:
        raise OSError(f"{self} cannot be renamed: it is not on a local disk")

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def children(self) -> list[str]:
        """The sorted names in this folder, as they are now; empty if it is not a folder."""

    @abstractmethod
    def descendants(self) -> list[str]:
        """The sorted paths of all the files below this folder, relative to it."""

    @abstractmethod
    def stamp(self) -> str | None:
        """Text that changes when the file does, or None if it is missing."""

    @abstractmethod
    def open(self) -> IO[bytes]:
        """The file, for reading and seeking."""

    @abstractmethod
    def read_many(self, spans: Sequence[Span]) -> Iterator[bytes | None]:
        """Pieces of files below this folder, in order, with None for a missing file."""

    def write_many(
        self,
        files: Iterable[tuple[str, bytes | None]],
        spool: Location | None = None,
        *,
        witness: str | None = None,
        durable: bool = False,
    ) -> None:
        """Replace files below this folder, each whole or not at all; None removes one.

        A killed writer can leave a temporary file: in `spool` if given, else beside its file.
        With `witness`, that file must exist below this folder, and the folder is never made anew.
        With `durable`, the files and their names are on the disk when this returns.
        """
        raise self._read_only()

    def write_bytes(self, data: bytes, *, durable: bool = False) -> None:
        """Replace the file whole or not at all, making the folders above it."""
        self.parent.write_many([(self.name, data)], durable=durable)

    def writing(self) -> AbstractContextManager[IO[bytes]]:
        """A seekable file that durably replaces this one if the block ends without an error."""
        raise self._read_only()

    def create_exclusive(self, data: bytes) -> None:
        """Write a new file, or raise FileExistsError: of callers with unlike data, one wins."""
        raise self._read_only()

    def remove(self) -> None:
        """Delete the file or the whole folder, if there is one."""
        raise self._read_only()

    def _read_only(self) -> OSError:
        return PermissionError(f"{self} is read-only")
