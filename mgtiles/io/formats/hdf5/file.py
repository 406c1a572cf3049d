"""Open HDF5 files, and follow their links so that a broken one is always an error."""

from __future__ import annotations

import errno
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mgtiles.errors import UnsupportedError
from mgtiles.extras import require
from mgtiles.io.damage import damaged, decoding
from mgtiles.io.storage.location import Location

_MOST_LINKS = 40
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, 524)  # what NFS and Lustre answer to flock


def library() -> Any:
    """Return h5py, with the filters of hdf5plugin if that is installed."""
    h5py = require("h5py", extra="hdf5")
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401
    return h5py


@contextmanager
def opened(location: Location) -> Iterator[Any]:
    """Yield the `h5py.File`. Whatever the library raises meanwhile is reported as damage."""
    h5py = library()
    with decoding(location), ExitStack() as stack:
        file = location.path if location.is_local else stack.enter_context(location.open())
        try:
            handle = h5py.File(file, "r")
        except FileNotFoundError:
            raise FileNotFoundError(f"{location} does not exist") from None
        except OSError as error:
            if error.errno == errno.EAGAIN or "already open for write" in str(error):
                raise UnsupportedError(
                    f"{location} is open for writing in another program: close it there, "
                    "or run h5clear -s on it if that program crashed"
                ) from None
            # Within a process, all must open a file with locks, or all without.
            if error.errno not in _NO_LOCKS and "file locking" not in str(error):
                raise
            others_lock = "ignore disabled" in str(error)
            handle = h5py.File(file, "r", locking=others_lock)
        yield stack.enter_context(handle)


@contextmanager
def opened_at(location: Location, path: str, links: int = 0) -> Iterator[tuple[Location, Any]]:
    """Yield the file that really holds `path`, and the group or dataset, or None if it is absent.

    The library would look for a linked file in the working directory too, and cannot follow a
    link out of a remote file.
    """
    if links > _MOST_LINKS:
        raise damaged(location, f"the links to {path} form a circle")
    h5py, parts = library(), [part for part in path.split("/") if part not in ("", ".")]
    with opened(location) as item:
        link = None
        while parts and not isinstance(link, h5py.SoftLink | h5py.ExternalLink):
            name, group = parts.pop(0), item
            link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
            item = group[name] if isinstance(link, h5py.HardLink) else None
        if link is None or isinstance(link, h5py.HardLink):
            yield location, item
            return
        onward = posixpath.join(group.name if isinstance(link, h5py.SoftLink) else "/", link.path)
    if isinstance(link, h5py.ExternalLink):
        location = linked_file(location, link.filename, path)
    with opened_at(location, posixpath.join(onward, *parts), links + 1) as found:
        yield found


def linked_file(location: Location, name: str, path: str) -> Location:
    """Return the file called `name` from which `path` in `location` takes its values."""
    if name == ".":
        return location
    beside = location.parent / (posixpath.basename(name) if name.startswith("/") else name)
    places = [replace(beside, path=posixpath.normpath(beside.path))]
    if location.is_local:
        places = [replace(location, path=name)] * name.startswith("/") + [beside]
    for place in places:
        if place.stamp() is not None:
            return place
    raise FileNotFoundError(f"{location} keeps {path} in {name}, which is missing: put it back")


def links_below(group: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the path, the link and, for a hard link, the object of everything in `group`.

    A group that has several names is entered once. Parents come before their children.
    """
    h5py, entered, pending = library(), {group.id}, [(path, group)]
    while pending:
        path, group = pending.pop(0)
        for name in group:
            link = group.get(name, getlink=True)
            item = group[name] if isinstance(link, h5py.HardLink) else None
            yield posixpath.join(path, name), link, item
            if isinstance(item, h5py.Group) and item.id not in entered:
                entered.add(item.id)
                pending.append((posixpath.join(path, name), item))


def attributes_of(item: Any) -> dict[str, Any]:
    """Return the attributes that are text or numbers, with all text as `str`."""
    attributes = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            value = plain(item.attrs[name])
            if value is not None:
                attributes[name] = value
    return attributes


def plain(value: Any) -> Any:
    """Return an attribute as a text, a list of texts, a number or an array; else None."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    if isinstance(value, str):
        return plain(value.encode(errors="surrogateescape"))
    values = np.asarray(value)
    if values.dtype.kind in "biuf":
        return values.reshape(-1)[0] if values.size == 1 else values
    items = values.reshape(-1).tolist()
    if not all(isinstance(item, bytes | str) for item in items):
        return None
    texts = list(map(plain, items))
    return texts[0] if len(texts) == 1 else texts
