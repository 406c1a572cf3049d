"""Windows of a Zarr array."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Box, Shape, extent, grid_shape, overlaps, shifted, whole
from mgtiles.arrays.raster import assembled
from mgtiles.io.damage import check_size, damaged, decoding
from mgtiles.io.formats.zarr.codec import DirectCodec, LibraryCodec, parse_array, v2_codec, v3_codec
from mgtiles.io.storage.location import Location, Span
from mgtiles.io.storage.mmap import map_many, read_encoded

_ABSENT = 2**64 - 1  # in a shard's index
_MAPPED_BYTES = 2**21


@dataclass(frozen=True)
class _ShardIndex:
    """The table of each chunk's offset and length, at one end of a shard."""

    codec: DirectCodec
    size: int
    at_start: bool


@dataclass(frozen=True)
class ZarrRaster:
    """It carries the array's metadata, so it can write chunks before the array can be opened."""

    location: Location
    document: Mapping[str, Any] = field(hash=False, repr=False)  # without the attributes
    dtype: np.dtype[Any]
    fill: Any = field(compare=False)
    spool: Location | None = None  # for temporary files, so that a kill leaves none in the array

    @classmethod
    def of(
        cls, location: Location, document: Mapping[str, Any], spool: Location | None = None
    ) -> ZarrRaster:
        document = {key: value for key, value in document.items() if key != "attributes"}
        with decoding(f"the metadata of {location}"):
            array = parse_array(document)
            raster = cls(location, document, array.dtype, array.fill_value, spool)
            if min(raster.write_unit, default=1) < 1:
                raise ValueError(f"its chunks have the shape {raster.write_unit}")
            check_size(location, raster.shape, raster.chunks, raster.dtype)
        return raster

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location, self.document, self.dtype, self.fill, self.spool)

    @property
    def shape(self) -> Shape:
        return tuple(self.document["shape"])

    @cached_property
    def write_unit(self) -> Shape:
        return stored_unit(self.document)

    @property
    def chunks(self) -> Shape:
        return (1,) * len(self.shape) if self._is_mapped else self._codec.shape

    @property
    def layout(self) -> tuple[Shape, Shape | None]:
        """The stored chunks and shards."""
        return self._codec.shape, self.write_unit if self._index else None

    def read(self, box: Box) -> np.ndarray:
        parts = list(overlaps(box, self.write_unit))
        pieces = self._from_shards(parts) if self._index else self._from_chunks(parts)
        return assembled(extent(box), self.dtype, 0 if self.fill is None else self.fill, pieces)

    def write(self, box: Box, values: Any) -> None:
        for side, step, length in zip(box, self.write_unit, self.shape, strict=True):
            if side.start % step or (side.stop % step and side.stop != length):
                raise ValueError(f"{box} is not made of whole units of {self.write_unit}")
        values = np.broadcast_to(values, extent(box))
        encode = self._encode_shard if self._index else self._encode_chunk
        files = (
            (chunk_key(self.document, position), encode(values[place]))
            for position, _, place in overlaps(box, self.write_unit)
        )
        self.location.write_many(files, self.spool)

    @cached_property
    def _codecs(self) -> tuple[DirectCodec | LibraryCodec, _ShardIndex | None]:
        if self.document["zarr_format"] == 2:
            return v2_codec(self.document), None
        chain = self.document["codecs"]
        if direct := v3_codec(chain, self.write_unit, self.dtype):
            return direct, None
        if len(chain) == 1 and chain[0]["name"] == "sharding_indexed":
            config = chain[0]["configuration"]
            inner = v3_codec(config["codecs"], tuple(config["chunk_shape"]), self.dtype)
            table = (*grid_shape(self.write_unit, config["chunk_shape"]), 2)
            index = v3_codec(config["index_codecs"], table, np.dtype("u8"))
            if inner and index:
                size = 8 * math.prod(table) + 4 * len(index.steps)  # a step is a checksum
                return inner, _ShardIndex(index, size, config.get("index_location") == "start")
        return LibraryCodec(self.document, self.write_unit), None

    @property
    def _codec(self) -> DirectCodec | LibraryCodec:
        return self._codecs[0]

    @property
    def _index(self) -> _ShardIndex | None:
        return self._codecs[1]

    @cached_property
    def _is_mapped(self) -> bool:
        """Whether chunks are large, local and uncompressed, so that a part of one is cheap."""
        raw = isinstance(self._codec, DirectCodec) and not self._codec.steps and not self._index
        return raw and self.location.is_local and self._chunk_bytes > _MAPPED_BYTES

    @property
    def _chunk_bytes(self) -> int:
        return math.prod(self._codec.shape) * self.dtype.itemsize

    def _from_chunks(self, parts: list[tuple[Shape, Box, Box]]) -> Iterator[tuple[Box, Any]]:
        keys = [chunk_key(self.document, position) for position, _, _ in parts]
        spans = [(key, 0, None) for key in keys]
        if self._is_mapped:
            files = map_many(self.location, spans)
        else:
            files = read_encoded(self.location, spans, self._chunk_bytes)
        for key, (_, part, place), data in zip(keys, parts, files, strict=True):
            yield place, None if data is None else self._decode(self._codec, key, data)[part]

    def _from_shards(self, parts: list[tuple[Shape, Box, Box]]) -> Iterator[tuple[Box, Any]]:
        index = self._index
        assert index is not None
        start, stop = (0, index.size) if index.at_start else (-index.size, None)
        keys = [chunk_key(self.document, position) for position, _, _ in parts]
        tables = self.location.read_many([(key, start, stop) for key in keys])
        spans: list[Span] = []
        wanted = []
        for key, (_, part, place), data in zip(keys, parts, tables, strict=True):
            if data is None:
                yield place, None
                continue
            table = self._decode(index.codec, key, data)
            for position, inner_part, inner_place in overlaps(part, self._codec.shape):
                offset, length = table[position].tolist()
                if offset == _ABSENT:
                    yield shifted(inner_place, place), None
                else:
                    spans.append((key, offset, offset + length))
                    wanted.append((inner_part, shifted(inner_place, place)))
        chunks = self.location.read_many(spans)
        for (key, _, _), (part, place), data in zip(spans, wanted, chunks, strict=True):
            yield place, self._decode(self._codec, key, data or b"")[part]

    def _decode(self, codec: DirectCodec | LibraryCodec, key: str, data: Any) -> np.ndarray:
        try:
            return codec.decode(data)
        except MemoryError:
            raise
        except Exception as error:
            raise damaged(f"the chunk {self.location / key}", error) from error

    def _encode_chunk(self, values: np.ndarray) -> bytes | None:
        """None for a chunk of nothing but the fill value, which Zarr leaves out."""
        assert isinstance(self._codec, DirectCodec)
        if self.fill is not None and _holds_only(values, self.fill):
            return None
        if values.shape != self._codec.shape:
            padded = np.full(self._codec.shape, self.fill or 0, self.dtype)
            padded[whole(values.shape)] = values
            values = padded
        return self._codec.encode(values)

    def _encode_shard(self, values: np.ndarray) -> bytes | None:
        assert self._index is not None and not self._index.at_start
        table = np.full(self._index.codec.shape, _ABSENT, "u8")
        chunks, offset = [], 0
        for position, _, place in overlaps(whole(values.shape), self._codec.shape):
            if data := self._encode_chunk(values[place]):
                table[position] = offset, len(data)
                chunks.append(data)
                offset += len(data)
        return b"".join([*chunks, self._index.codec.encode(table)]) if chunks else None


def stored_unit(document: Mapping[str, Any]) -> Shape:
    """The shape that one file holds: a chunk, or a shard."""
    if document["zarr_format"] == 2:
        return tuple(document["chunks"])
    return tuple(document["chunk_grid"]["configuration"]["chunk_shape"])


def chunk_key(document: Mapping[str, Any], position: Shape) -> str:
    if document["zarr_format"] == 2:
        return (document.get("dimension_separator") or ".").join(map(str, position)) or "0"
    encoding = document["chunk_key_encoding"]
    separator = encoding.get("configuration", {}).get("separator")
    if encoding["name"] == "v2":
        return (separator or ".").join(map(str, position)) or "0"
    return (separator or "/").join(["c", *map(str, position)])


def _holds_only(values: np.ndarray, fill: Any) -> bool:
    first = values.flat[0]
    if fill != fill:
        return bool(first != first and (values != values).all())
    return bool(first == fill and (values == fill).all())
