"""Decode and encode one chunk on the calling thread.

zarr-python sends every chunk through an event loop and a thread pool, which costs more than the
decoding of a small chunk. So the usual codec chains go straight to numcodecs, and zarr-python
decodes the rest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape
from mgtiles.io.formats.zarr.documents import named, parse_array
from mgtiles.io.formats.zarr.filters import MaskedLerc, get_filter

_BYTE_CODECS = ("blosc", "zstd", "gzip", "crc32c")
_SHUFFLES = {"noshuffle": 0, "shuffle": 1, "bitshuffle": 2}


@dataclass(frozen=True)
class DirectCodec:
    """Codes chunks whose axes are stored in `order`, as `dtype`, and then pass through `steps`."""

    shape: Shape
    dtype: np.dtype[Any]
    order: Shape
    steps: tuple[Any, ...]

    def decode(self, data: Any) -> np.ndarray:
        for step in reversed(self.steps):
            if step.codec_id == "blosc":
                _check_blosc_length(data)
            data = step.decode(data)
        if isinstance(data, np.ndarray):
            data = data.reshape(-1, order="A")
        stored = np.frombuffer(data, self.dtype).reshape([self.shape[i] for i in self.order])
        return stored.transpose([self.order.index(i) for i in range(len(self.order))])

    def encode(self, values: np.ndarray) -> bytes:
        data: Any = np.ascontiguousarray(values.transpose(self.order), self.dtype)
        for step in self.steps:
            data = step.encode(data)
        return bytes(data)


@dataclass(frozen=True)
class LibraryCodec:
    """Decodes any chunk that zarr-python can, by giving it an array of that one chunk."""

    document: Mapping[str, Any]
    shape: Shape

    def decode(self, data: Any) -> np.ndarray:
        from zarr.core.buffer import cpu

        files: dict[str, Any] = {}
        array = parse_array({**self.document, "shape": self.shape}, files)
        key = array.metadata.encode_chunk_key((0,) * len(self.shape))
        files[key] = cpu.Buffer.from_bytes(bytes(data))
        return np.asarray(array[...])


def v2_codec(document: Mapping[str, Any], fill: Any) -> DirectCodec:
    shape = tuple(document["chunks"])
    order = tuple(range(len(shape)))
    configs = [*(document.get("filters") or ()), document.get("compressor")]
    return DirectCodec(
        shape,
        np.dtype(document["dtype"]),
        order[::-1] if document.get("order") == "F" else order,
        tuple(
            MaskedLerc(fill) if config["id"] == MaskedLerc.codec_id else get_filter(config)
            for config in configs
            if config
        ),
    )


def v3_codec(chain: Sequence[Any], shape: Shape, dtype: np.dtype[Any]) -> DirectCodec | None:
    """The codec for a chain of the core specification, or None for any other."""
    order = tuple(range(len(shape)))
    steps = []
    for entry in map(named, chain):
        name, config = entry["name"], dict(entry["configuration"])
        if name == "transpose":
            order = tuple(order[axis] for axis in config["order"])
        elif name == "bytes":
            dtype = dtype.newbyteorder(">" if config.get("endian") == "big" else "<")
        elif name in _BYTE_CODECS:
            if name == "blosc":
                config["shuffle"] = _SHUFFLES[config.get("shuffle", "noshuffle")]
            steps.append(get_filter({"id": name, **config}))
        else:
            return None
    return DirectCodec(shape, dtype, order, tuple(steps))


def _check_blosc_length(data: Any) -> None:
    # Blosc trusts its header, and would read past the end of a truncated chunk.
    view = memoryview(data)
    declared = int.from_bytes(view[12:16], "little")
    if view.nbytes < max(declared, 16):
        raise ValueError(f"it ends after {view.nbytes} bytes")
