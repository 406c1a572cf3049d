"""Check an array's metadata, and parse it with zarr-python."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mgtiles.arrays.boxes import Shape
from mgtiles.errors import UnsupportedError
from mgtiles.io.formats.zarr.filters import get_filter


class UnknownExtensionError(UnsupportedError, OSError):
    """A sound array that uses a codec, or another extension, which cannot be read here."""


def parse_array(document: Mapping[str, Any], files: dict[str, Any] | None = None) -> Any:
    """Return zarr-python's array for this metadata, over the chunks in `files`."""
    import zarr
    from zarr.storage import MemoryStore, StorePath

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # advice for the file's writer
        return zarr.Array.from_dict(StorePath(MemoryStore(files)), dict(document))


def stored_unit(document: Mapping[str, Any]) -> Shape:
    """The shape that one file holds: a chunk, or a shard."""
    if document["zarr_format"] == 2:
        return tuple(document["chunks"])
    return tuple(document["chunk_grid"]["configuration"]["chunk_shape"])


def chunk_key(document: Mapping[str, Any], position: Shape) -> str:
    if document["zarr_format"] == 2:
        return (document.get("dimension_separator") or ".").join(map(str, position)) or "0"
    encoding = named(document["chunk_key_encoding"])
    separator = encoding["configuration"].get("separator")
    if encoding["name"] == "v2":
        return (separator or ".").join(map(str, position)) or "0"
    return (separator or "/").join(["c", *map(str, position)])


def metadata_name(document: Mapping[str, Any]) -> str:
    """The name of the file that holds `document`."""
    if document["zarr_format"] == 3:
        return "zarr.json"
    return ".zarray" if "shape" in document else ".zgroup"


def named(entry: str | Mapping[str, Any]) -> dict[str, Any]:
    """An extension of version 3 in its long form, with a name and a configuration."""
    return {"configuration": {}, **({"name": entry} if isinstance(entry, str) else entry)}


def check_chunk_files(what: object, document: Mapping[str, Any]) -> None:
    """Refuse an array whose chunks lie in files that `chunk_key` would not find."""
    if document["zarr_format"] == 2:
        return
    known = {"chunk_grid": ("regular",), "chunk_key_encoding": ("default", "v2")}
    for key, names in known.items():
        if (name := named(document[key])["name"]) not in names:
            raise _unknown(what, key.replace("_", " "), name)
    for transformer in document.get("storage_transformers") or ():
        raise _unknown(what, "storage transformer", named(transformer)["name"])


def readable(what: object, document: Mapping[str, Any]) -> dict[str, Any]:
    """Return metadata for the same chunks that zarr-python can parse, or refuse an extension."""
    from zarr.registry import get_codec_class

    check_chunk_files(what, document)
    document = {key: value for key, value in document.items() if key != "attributes"}
    if document["zarr_format"] == 2:
        for config in (*(document.get("filters") or ()), document.get("compressor")):
            if config and get_filter(config) is None:
                raise _unknown(what, "codec", config["id"])
        return document
    for name in _codec_names(document["codecs"]):
        try:
            get_codec_class(name)
        except KeyError:
            raise _unknown(what, "codec", name) from None
    _check_data_type(what, document["data_type"])
    document["chunk_key_encoding"] = named(document["chunk_key_encoding"])
    return document | {"codecs": _shards_outermost(document["codecs"])}


def _check_data_type(what: object, kind: Any) -> None:
    from zarr.dtype import data_type_registry

    try:
        data_type_registry.match_json(kind, zarr_format=3)
    except ValueError:
        raise _unknown(what, "data type", named(kind)["name"]) from None


def _unknown(what: object, kind: str, name: str) -> UnknownExtensionError:
    return UnknownExtensionError(
        f"{what} uses the {kind} {name!r}, which mgtiles cannot read: rewrite the array without it"
    )


def _codec_names(chain: Sequence[Any]) -> Iterator[str]:
    for entry in map(named, chain):
        yield entry["name"]
        if entry["name"] == "sharding_indexed":
            yield from _codec_names(entry["configuration"]["codecs"])


def _shards_outermost(chain: Sequence[Any]) -> list[Any]:
    """The same chain, with each transposition of a shard moved to its chunks and its index."""
    chain = [named(entry) for entry in chain]
    names = [entry["name"] for entry in chain]
    if "sharding_indexed" not in names:
        return chain
    place = names.index("sharding_indexed")
    before, config = chain[:place], dict(chain[place]["configuration"])
    while before and before[-1]["name"] == "transpose":
        transpose = before.pop()
        order = list(transpose["configuration"]["order"])
        of_index = {"name": "transpose", "configuration": {"order": [*order, len(order)]}}
        config["chunk_shape"] = [config["chunk_shape"][order.index(i)] for i in range(len(order))]
        config["codecs"] = [transpose, *config["codecs"]]
        config["index_codecs"] = [of_index, *config["index_codecs"]]
    config["codecs"] = _shards_outermost(config["codecs"])
    return [*before, {**chain[place], "configuration": config}, *chain[place + 1 :]]
