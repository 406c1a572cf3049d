"""Locations behind fsspec: object stores and web servers."""

from __future__ import annotations

import base64
import io
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any
from urllib.parse import parse_qsl, unquote

from mgtiles.errors import InputError
from mgtiles.extras import require
from mgtiles.io.storage.location import Location, Span
from mgtiles.io.storage.zarr_files import MARKERS

# The package that serves each scheme, and the extra that installs it.
_DRIVERS = {
    "s3": ("s3fs", "s3"),
    "gs": ("gcsfs", "gcs"),
    "http": ("aiohttp", "http"),
    "https": ("aiohttp", "http"),
}
_ALIASES = {"s3a": "s3", "gcs": "gs"}
_WEB = ("http", "https")
_AT_ONCE = 32  # requests in flight
_READ_AHEAD = 1 << 18
_PUBLIC_OPTIONS = ("endpoint_url", "region_name", "project")
# A password may hold a slash, but "host:port/" starts a path, which may hold an @.
_USERINFO = re.compile(r"([^/?]*|[^/:?]*:(?!\d+/)[^@]*)@")


def parse_url(scheme: str, rest: str, options: Mapping[str, Any]) -> RemotePath:
    """`options` go to the file system, or are keyed by scheme when a job uses two."""
    scheme = _ALIASES.get(scheme, scheme)
    if scheme not in _DRIVERS:
        raise InputError("a URL must start with s3://, gs://, https://, http:// or file://")
    if options and all(key in _DRIVERS for key in options):
        options = options.get(scheme, {})
    options = dict(options)
    userinfo = _USERINFO.match(rest)
    rest, _, query = rest[userinfo.end() if userinfo else 0 :].partition("?")
    if scheme in _WEB:
        # Secrets move out of the URL, which fsspec logs and quotes in its errors.
        rest = rest.partition("#")[0]
        if query:
            options["params"] = parse_qsl(query.partition("#")[0], keep_blank_values=True)
        if userinfo:
            user, _, password = unquote(userinfo[1]).partition(":")
            token = base64.b64encode(f"{user}:{password}".encode()).decode()
            options["headers"] = {**options.get("headers", {}), "Authorization": f"Basic {token}"}
    elif userinfo or query:
        raise InputError(f"give credentials for {scheme}:// in storage_options, not in the URL")
    if not rest.strip("/"):
        raise InputError(f"the URL names nothing after {scheme}://")
    return RemotePath(rest.strip("/"), scheme, options)


def concurrently(request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Many small requests at once, on threads that only wait for the server."""
    with ThreadPoolExecutor(_AT_ONCE // 2) as pool:
        return list(pool.map(request, items))


@dataclass(frozen=True, repr=False)
class RemotePath(Location):
    scheme: str
    options: Mapping[str, Any] = field(compare=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.path}"

    @property
    def is_writable(self) -> bool:
        return self.scheme not in _WEB

    def exists(self) -> bool:
        # A web server need not answer for a folder, only for the files in it.
        inside = ("", *MARKERS) if self.scheme in _WEB else ("",)
        return any((self / name).stamp() is not None for name in inside)

    def children(self) -> list[str]:
        if self.scheme in _WEB:  # a web server has no listing that can be trusted
            return []
        with suppress(FileNotFoundError), self._connected() as fs:
            paths = fs.ls(str(self), detail=False)
            return sorted({path[len(self.path) :].strip("/") for path in paths} - {""})
        return []

    def descendants(self) -> list[str]:
        with self._connected() as fs:
            return sorted({path[len(self.path) + 1 :] for path in fs.find(str(self))} - {""})

    def stamp(self) -> str | None:
        with suppress(FileNotFoundError), self._connected() as fs:
            info = fs.info(str(self))
            return " ".join(str(info.get(key)) for key in ("size", "ETag", "etag", "Last-Modified"))
        return None

    def open(self) -> IO[bytes]:
        with self._connected() as fs:
            head = fs.cat_file(str(self), start=0, end=_READ_AHEAD)
            if len(head) != _READ_AHEAD:  # all of it: it is small, or the server ignores ranges
                return io.BytesIO(head)
            return io.BufferedReader(_RangeReader(self, fs.size(str(self))), _READ_AHEAD)

    def read_many(self, spans: Sequence[Span]) -> Iterator[bytes | None]:
        for first in range(0, len(spans), _AT_ONCE):
            names, starts, stops = zip(*spans[first : first + _AT_ONCE], strict=True)
            with self._connected() as fs:
                replies = fs.cat_ranges(
                    [str(self / name) for name in names],
                    [start or None for start in starts],
                    list(stops),
                    on_error="return",
                )
            for name, start, stop, reply in zip(names, starts, stops, replies, strict=True):
                if isinstance(reply, FileNotFoundError):
                    yield None
                elif isinstance(reply, BaseException):
                    raise (self / name)._failure(reply)
                elif start < 0 or (stop is not None and len(reply) > stop - start):
                    yield reply[start:stop]  # some web servers send the whole file
                else:
                    yield reply

    def write_many(
        self, files: Iterable[tuple[str, bytes | None]], spool: Location | None = None
    ) -> None:
        pending = iter(files)
        while batch := {str(self / name): data for name, data in islice(pending, _AT_ONCE)}:
            with self._connected() as fs:
                fs.pipe({url: data for url, data in batch.items() if data is not None})
            concurrently(self._delete, [url for url, data in batch.items() if data is None])

    def _delete(self, url: str) -> None:
        with suppress(FileNotFoundError), self._connected() as fs:
            fs.rm_file(url)

    def copy_to(self, other: Location) -> None:
        """Copy one file within the store, without downloading it."""
        with self._connected() as fs:
            fs.cp_file(str(self), str(other))

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        with tempfile.NamedTemporaryFile(prefix="mgtiles-") as spooled:  # an upload cannot seek
            yield spooled.file
            spooled.flush()
            with self._connected() as fs:
                fs.put_file(spooled.name, str(self))

    def create_exclusive(self, data: bytes) -> None:
        if self.exists():  # for the stores that ignore the condition on the write
            raise FileExistsError(f"{self} already exists")
        with self._connected() as fs:
            fs.pipe_file(str(self), data, mode="create")

    def remove(self) -> None:
        # By name: fsspec's recursive removal reads brackets and stars in a path as a pattern.
        self.write_many((name, None) for name in self.descendants())
        if self.parent != self:
            self.parent.write_many([(self.name, None)])

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        """The file system; whatever it raises comes out as an OSError that holds no secret."""
        import fsspec

        package, extra = _DRIVERS[self.scheme]
        require(package, extra=extra)
        try:
            yield fsspec.filesystem(self.scheme, **{**self.options, "use_listings_cache": False})
        except Exception as error:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> OSError:
        if isinstance(error, FileNotFoundError):
            return FileNotFoundError(f"{self} does not exist")
        text = " ".join(str(error).split()) or type(error).__name__
        text = re.sub(r"\?[^\s'\"]+", "", re.sub(r"://[^/\s]*@", "://", text))
        for secret in sorted(_secrets(self.options), key=len, reverse=True):
            text = text.replace(secret, "***")
        kind = type(error) if type(error) in (FileExistsError, PermissionError) else OSError
        return kind(f"{self}: {text}")  # type: ignore[return-value]


def _secrets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in _PUBLIC_OPTIONS]
    if isinstance(value, list | tuple):
        for item in value:
            yield from _secrets(item)
    elif isinstance(value, str) and len(value) > 3:
        yield value


class _RangeReader(io.RawIOBase):
    """A remote file for libraries that seek and read, with errors as clean as the location's."""

    def __init__(self, location: Location, size: int) -> None:
        self._location, self._size, self._position = location, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        stop = min(self._position + len(buffer), self._size)
        if stop <= self._position:
            return 0
        data = self._location.read_bytes(self._position, stop)
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        return self.read(max(self._size - self._position, 0)) or b""
