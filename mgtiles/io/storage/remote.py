"""Locations behind fsspec: object stores and web servers."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any, TypeVar

from mgtiles.extras import require
from mgtiles.io.damage import UnreachableError, vanished
from mgtiles.io.storage.location import Location, Span
from mgtiles.io.storage.retry import expect, http_status, is_transient, retried
from mgtiles.io.storage.url import DRIVERS, WEB, redacted
from mgtiles.io.storage.zarr_files import MARKERS

T = TypeVar("T")

SILENCE_SECONDS = 15.0  # a connection that carries nothing for so long is given up
_AT_ONCE = 64  # requests in flight
_READ_AHEAD = 1 << 18
_UPLOAD_PARTS_AT_ONCE = 10


def concurrently(request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """The results of many small requests, made at once on threads that only wait."""
    with ThreadPoolExecutor(_AT_ONCE // 2) as pool:
        return list(pool.map(request, items))


@dataclass(frozen=True, repr=False)
class RemotePath(Location):
    """Each request is retried while that may help, and fails as an OSError without secrets."""

    scheme: str
    options: Mapping[str, Any] = field(compare=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.path}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        expect(self._server)  # the client has reached it, so a worker waits for it too

    @property
    def is_writable(self) -> bool:
        return self.scheme not in WEB

    def exists(self) -> bool:
        if self.scheme not in WEB:
            return self.stamp() is not None
        # A web server need not answer for a folder, and may forbid what it does not have.
        for name in ("", *MARKERS):
            with suppress(PermissionError):
                if (self / name).stamp() is not None:
                    return True
        return False

    def children(self) -> list[str]:
        if self.scheme in WEB:  # a web server has no listing that can be trusted
            return []
        with suppress(FileNotFoundError):
            paths = self._request(lambda fs: fs.ls(str(self), detail=False))
            return sorted({path[len(self.path) :].strip("/") for path in paths} - {""})
        return []

    def descendants(self) -> list[str]:
        paths = self._request(lambda fs: fs.find(str(self)))
        return sorted({path[len(self.path) + 1 :] for path in paths} - {""})

    def stamp(self) -> str | None:
        with suppress(FileNotFoundError):
            info = self._request(self._info)
            return " ".join(str(info.get(key)) for key in ("size", "ETag", "etag", "Last-Modified"))
        return None

    def open(self) -> IO[bytes]:
        from mgtiles.io.storage.remote_file import RemoteFile

        size = self._request(self._info)["size"]
        if size is None or size <= _READ_AHEAD:
            return io.BytesIO(self.read_bytes(verify=True))
        if self.scheme in WEB:
            head = self._request(lambda fs: fs.cat_file(str(self), start=0, end=1))
            if len(head) == size:  # the server ignores ranges, so this is the one download
                return io.BytesIO(head)
        return RemoteFile(self, size, _READ_AHEAD)

    def read_bytes(self, start: int = 0, stop: int | None = None, *, verify: bool = False) -> bytes:
        def read(fs: Any) -> bytes:
            reply = fs.cat_file(str(self), start=start or None, end=stop)
            if not verify and (part := _complete_part(reply, start, stop)):
                return part
            size = self._info(fs)["size"]
            if size == len(reply) or (size is None and not start):
                return reply[start:stop]
            if size is not None and len(reply) != len(range(size)[start:stop]):
                raise ConnectionError(f"the server sent {len(reply)} bytes of a file of {size}")
            return _complete_part(reply, start, stop) or reply

        return self._request(read)

    def read_many(self, spans: Sequence[Span]) -> Iterator[bytes | None]:
        for first in range(0, len(spans), _AT_ONCE):
            yield from self._read_batch(spans[first : first + _AT_ONCE])

    def _read_batch(self, spans: Sequence[Span]) -> list[bytes | None]:
        urls = [str(self / name) for name, _, _ in spans]
        starts, stops = [start or None for _, start, _ in spans], [stop for *_, stop in spans]
        replies: list[Any] = [OSError()] * len(spans)
        if len(spans) > 1:
            with self._connected() as fs:
                replies = fs.cat_ranges(urls, starts, stops, on_error="return")

        def settled(span: Span, reply: Any) -> bytes | None:
            name, start, stop = span
            if isinstance(reply, bytes) and (part := _complete_part(reply, start, stop)):
                return part
            with suppress(FileNotFoundError):
                if not isinstance(reply, FileNotFoundError):
                    return (self / name).read_bytes(start, stop)
            return None

        return list(map(settled, spans, replies))

    def write_many(
        self,
        files: Iterable[tuple[str, bytes | None]],
        spool: Location | None = None,
        *,
        witness: str | None = None,
        durable: bool = False,
    ) -> None:
        pending = iter(files)
        with ThreadPoolExecutor(1) as pool:  # the server answers while the files are encoded
            stamp = pool.submit((self / witness).stamp) if witness else None
            while batch := {str(self / name): data for name, data in islice(pending, _AT_ONCE)}:
                if stamp and stamp.result() is None:
                    raise vanished(self)
                self._write_batch(batch)

    def _write_batch(self, files: Mapping[str, bytes | None]) -> None:
        def delete(url: str) -> None:
            with suppress(FileNotFoundError):
                self._request(lambda fs: fs.rm_file(url))

        contents = {url: data for url, data in files.items() if data is not None}
        self._request(lambda fs: fs.pipe(contents))
        concurrently(delete, files.keys() - contents.keys())

    def copy_to(self, other: Location) -> None:
        """Copy one file within the store, without downloading it."""
        self._request(lambda fs: fs.cp_file(str(self), str(other)))

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        parts = {"max_concurrency": _UPLOAD_PARTS_AT_ONCE} if self.scheme == "s3" else {}
        with tempfile.NamedTemporaryFile(prefix="mgtiles-") as spooled:  # an upload cannot seek
            yield spooled.file
            spooled.flush()
            self._request(lambda fs: fs.put_file(spooled.name, str(self), **parts))

    def create_exclusive(self, data: bytes) -> None:
        taken = FileExistsError(f"{self} already exists")
        if self.exists():  # for the stores that ignore the condition on the write
            raise taken
        try:
            self._request(lambda fs: fs.pipe_file(str(self), data, mode="create"))
        except FileExistsError:
            # If the reply to the write was lost, its repetition finds the file that it made.
            if self.read_bytes() != data:
                raise taken from None

    def remove(self) -> None:
        # By name: fsspec's recursive removal reads brackets and stars in a path as a pattern.
        self.write_many((name, None) for name in self.descendants())
        if self.parent != self:
            self.parent.write_many([(self.name, None)])

    def _info(self, fs: Any) -> dict[str, Any]:
        try:
            return fs.info(str(self))
        except FileNotFoundError as error:
            if self.scheme in WEB and error.__cause__:  # fsspec calls every failure "not found"
                raise error.__cause__ from None
            raise

    def _request(self, call: Callable[[Any], T]) -> T:
        def attempt() -> T:
            with self._connected() as fs:
                return call(fs)

        return retried(self._server, attempt)

    @property
    def _server(self) -> str:
        return f"{self.scheme} {self.path.partition('/')[0]} {self.options.get('endpoint_url')}"

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        package, extra = DRIVERS[self.scheme]
        require(package, extra=extra)
        try:
            yield _file_system(self.scheme, self.options)
        except Exception as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> OSError:
        status = http_status(error)
        if isinstance(error, FileNotFoundError) or status == 404:
            return FileNotFoundError(f"{self} does not exist")
        cause = " ".join(str(error).split()) or type(error).__name__
        text = f"{self}: {redacted(cause, self.options)}"
        if isinstance(error, FileExistsError) or status == 412:
            return FileExistsError(text)
        if isinstance(error, PermissionError) or status in (401, 403):
            return PermissionError(text)
        return UnreachableError(text) if is_transient(error) else OSError(text)


def _complete_part(reply: bytes, start: int, stop: int | None) -> bytes | None:
    """The bytes that were asked for, or None if the reply is empty or may have been cut."""
    if start == 0 and stop is None:
        return reply or None
    wanted = (stop or 0) - start
    if len(reply) > wanted:  # some servers ignore ranges, and send the whole file
        reply = reply[start:stop]
    return reply if len(reply) == wanted else None


def _file_system(scheme: str, options: Mapping[str, Any]) -> Any:
    """fsspec's cached file system, with time-outs unless `options` set their own."""
    import fsspec

    options = {**options, "use_listings_cache": False}
    if scheme in WEB:
        from aiohttp import ClientTimeout

        # A server may take its time to start a large file, so it gets longer than a store.
        limits = ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=2 * SILENCE_SECONDS)
        options["client_kwargs"] = {"timeout": limits, **options.get("client_kwargs", {})}
    elif scheme == "gs":
        options.setdefault("requests_timeout", 20 * SILENCE_SECONDS)  # for the whole request
    else:
        options.setdefault("max_concurrency", 1)  # with more, a HEAD precedes each GET
        options["config_kwargs"] = {
            "max_pool_connections": _AT_ONCE,
            "read_timeout": SILENCE_SECONDS,
            "retries": {"total_max_attempts": 2},
            **options.get("config_kwargs", {}),
        }
    fs = fsspec.filesystem(scheme, **options)
    if scheme == "s3":
        fs.retries = 2  # its five, each around botocore's five, would hide a stall for 6 minutes
    return fs
