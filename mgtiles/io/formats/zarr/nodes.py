"""The metadata of a Zarr hierarchy, in either version."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import decoding
from mgtiles.io.formats.zarr.documents import metadata_name
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.reading import decoded
from mgtiles.io.storage.zarr_files import MARKERS, METADATA


@dataclass(frozen=True)
class Node:
    """An array or a group."""

    document: Mapping[str, Any]  # without the attributes
    attributes: Mapping[str, Any] = field(default_factory=dict)
    consolidated: tuple[str, ...] | None = None  # the paths that its consolidated metadata lists

    @classmethod
    def group(cls, version: int, attributes: Mapping[str, Any] | None = None) -> Node:
        kind = {"node_type": "group"} if version == 3 else {}
        return cls({"zarr_format": version, **kind}, attributes or {})

    @property
    def version(self) -> int:
        return self.document["zarr_format"]

    @property
    def is_array(self) -> bool:
        return "shape" in self.document

    @property
    def dimensions(self) -> tuple[str, ...] | None:
        names = self.document.get("dimension_names") or self.attributes.get("_ARRAY_DIMENSIONS")
        if not names or len(names) != len(self.document["shape"]):
            return None
        return tuple(str(name or "") for name in names)


def join(*parts: str) -> str:
    return "/".join(part for part in parts if part)


def checked_path(path: str, root: Location) -> str:
    """Return a path from metadata in normal form, or refuse one that leads out of the store."""
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if ".." in parts or "\\" in path:
        raise UnsupportedError(f"the metadata of {root} points outside the store, to {path!r}")
    return "/".join(parts)


def read_node(location: Location) -> Node | None:
    contents = location.read_many([(name, 0, None) for name in METADATA])
    files = {}
    for name, data in zip(METADATA, contents, strict=True):
        if data is not None:
            files[name] = decoded(location, (name, 0, None), data, _parsed, "file")
    marker = next((name for name in MARKERS if name in files), None)
    if marker is None:
        return None
    document = files[marker]
    with decoding(location / marker):
        if document["zarr_format"] != (3 if marker == "zarr.json" else 2):
            raise ValueError(f"its zarr_format is {document['zarr_format']!r}")
        if marker == "zarr.json":
            attributes = dict(document.pop("attributes", None) or {})
            listed = (document.pop("consolidated_metadata", None) or {}).get("metadata")
        else:
            attributes = files.get(".zattrs", {})
            listed = files.get(".zmetadata", {}).get("metadata")
            listed = listed and {key.rpartition("/")[0] for key in listed} - {""}
    return Node(document, attributes, None if listed is None else tuple(sorted(listed)))


def _parsed(data: bytes) -> dict[str, Any]:
    return dict(json.loads(data))


def read_tree(root: Location, mentioned: Callable[[str, Node], Iterable[str]]) -> dict[str, Node]:
    """Every node by its path: those in the folders, and those `mentioned` by a group.

    A web server lists no folders. Consolidated metadata can be stale, so it only says where to
    look.
    """
    nodes: dict[str, Node] = {}
    pending, seen = {""}, set()
    while pending:
        path = pending.pop()
        if path in seen or path.rpartition("/")[2] in METADATA:
            continue
        seen.add(path)
        if node := read_node(root / path):
            nodes[path] = node
            pending.add(path.rpartition("/")[0])
            if not node.is_array:
                names = (*(root / path).children(), *(node.consolidated or ()))
                with decoding(f"the metadata of {root / path}"):
                    paths = [*(join(path, name) for name in names), *mentioned(path, node)]
                pending.update(checked_path(found, root) for found in paths)
    for path in list(nodes):
        while path := path.rpartition("/")[0]:  # some writers leave out the groups between
            nodes.setdefault(path, Node.group(nodes[""].version))
    return dict(sorted(nodes.items()))


def metadata_files(nodes: Mapping[str, Node]) -> dict[str, bytes]:
    """The files that describe `nodes`, in strict JSON, and consolidated if the root was."""
    documents: dict[str, Any] = {}
    for path, node in nodes.items():
        name = join(path, metadata_name(node.document))
        if node.version == 3:
            documents[name] = {**node.document, "attributes": node.attributes}
        else:
            documents[name], documents[join(path, ".zattrs")] = node.document, node.attributes
    if nodes[""].consolidated is not None and nodes[""].version == 2:
        documents[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": dict(documents)}
    elif nodes[""].consolidated is not None:
        members = {name.rpartition("/")[0]: value for name, value in documents.items()}
        del members[""]
        listing = {"kind": "inline", "must_understand": False, "metadata": members}
        documents["zarr.json"]["consolidated_metadata"] = listing
    return {
        name: json.dumps(_strict(value), indent=2, allow_nan=False).encode()
        for name, value in documents.items()
    }


def _strict(value: Any) -> Any:
    """`value` as every JSON reader takes it, with NaN and infinity spelled as Zarr spells them."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        # xarray takes text for a value to mask, and passes over null.
        return {
            _strict(key): None if key == "missing_value" and item != item else _strict(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
