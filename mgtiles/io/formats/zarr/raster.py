"""Windows of a Zarr array."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import (
    Box,
    Shape,
    cell_count,
    extent,
    grid_shape,
    overlaps,
    shifted,
    whole,
)
from mgtiles.arrays.raster import assembled
from mgtiles.errors import UnsupportedError
from mgtiles.io.damage import UnreachableError, check_size, decoding, vanished
from mgtiles.io.formats.zarr.codec import DirectCodec, LibraryCodec, v2_codec, v3_codec
from mgtiles.io.formats.zarr.documents import (
    chunk_key,
    metadata_name,
    parse_array,
    readable,
    stored_unit,
)
from mgtiles.io.storage.location import Location, Span
from mgtiles.io.storage.mmap import map_many, read_encoded
from mgtiles.io.storage.reading import confirm_missing, decoded

_ABSENT = 2**64 - 1  # in a shard's index
_MAPPED_BYTES = 2**21
_MOST_TINY_CHUNKS, _TINY_CHUNK_PIXELS = 2**24, 256


@dataclass(frozen=True)
class _ShardIndex:
    """The table of each chunk's offset and length, at one end of a shard."""

    codec: DirectCodec
    size: int
    at_start: bool


@dataclass(frozen=True)
class ZarrRaster:
    """An array whose chunks are read and written only while its metadata file is there.

    It never reads that file, so an unfinished output can hold a placeholder in it.
    """

    location: Location
    document: Mapping[str, Any] = field(hash=False, repr=False)  # without the attributes
    dtype: np.dtype[Any]
    fill: Any = field(compare=False)
    spool: Location | None = None  # for temporary files, so that a kill leaves none in the array
    durable: bool = False  # whether a write returns only when it is on the disk
    dense: bool = False  # whether units of fill are stored too, so that a missing one is lost

    @classmethod
    def of(cls, location: Location, document: Mapping[str, Any], **options: Any) -> ZarrRaster:
        """Check `document`, and return its array."""
        with decoding(f"the metadata of {location}"):
            document = readable(location, document)
            array = parse_array(document)
            raster = cls(location, document, array.dtype, array.fill_value, **options)
            if min(raster.write_unit, default=1) < 1:
                raise ValueError(f"its chunks have the shape {raster.write_unit}")
            check_size(location, raster.shape, raster.chunks, raster.dtype)
            _check_chunk_count(location, raster.shape, raster.layout[0])
        return raster

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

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
        encode = self._encode_shard if self._index else partial(self._encode_chunk, keep=self.dense)
        files = (
            (chunk_key(self.document, position), encode(values[place]))
            for position, _, place in overlaps(box, self.write_unit)
        )
        witness = metadata_name(self.document)
        self.location.write_many(files, self.spool, witness=witness, durable=self.durable)

    @cached_property
    def _codecs(self) -> tuple[DirectCodec | LibraryCodec, _ShardIndex | None]:
        if self.document["zarr_format"] == 2:
            return v2_codec(self.document, self.fill), None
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
        spans = [(chunk_key(self.document, position), 0, None) for position, _, _ in parts]
        if self._is_mapped:
            files = map_many(self.location, spans)
        else:
            files = read_encoded(self.location, spans, self._chunk_bytes)
        for span, (_, part, place), data in zip(
            spans, parts, self._checked(spans, files), strict=True
        ):
            yield place, None if data is None else self._decode(self._codec, span, data)[part]

    def _from_shards(self, parts: list[tuple[Shape, Box, Box]]) -> Iterator[tuple[Box, Any]]:
        index = self._index
        assert index is not None
        start, stop = (0, index.size) if index.at_start else (-index.size, None)
        ends = [(chunk_key(self.document, position), start, stop) for position, _, _ in parts]
        tables = self._checked(ends, self.location.read_many(ends))
        spans: list[Span] = []
        wanted = []
        for end, (_, part, place), data in zip(ends, parts, tables, strict=True):
            if data is None:
                yield place, None
                continue
            table = self._decode(index.codec, end, data)
            for position, inner_part, inner_place in overlaps(part, self._codec.shape):
                offset, length = table[position].tolist()
                if offset == _ABSENT:
                    yield shifted(inner_place, place), None
                else:
                    spans.append((end[0], offset, offset + length))
                    wanted.append((inner_part, shifted(inner_place, place)))
        chunks = self.location.read_many(spans)
        for span, (part, place), data in zip(spans, wanted, chunks, strict=True):
            if data is None:
                raise vanished(self.location / span[0])
            yield place, self._decode(self._codec, span, data)[part]

    def _checked(self, spans: Sequence[Span], files: Iterator[Any]) -> Iterator[Any]:
        """Yield `files`, with None only for a unit that was left out because it is all fill."""
        files = confirm_missing(self.location, metadata_name(self.document), spans, files)
        for (key, _, _), data in zip(spans, files, strict=True):
            if data is None and self.dense:
                raise UnreachableError(
                    f"{self.location / key} has been deleted, or this worker cannot see it; "
                    "if it is gone, start again with overwrite and without resume"
                )
            yield data

    def _decode(self, codec: DirectCodec | LibraryCodec, span: Span, data: Any) -> np.ndarray:
        return decoded(self.location, span, data, codec.decode, "chunk")

    def _encode_chunk(self, values: np.ndarray, *, keep: bool = False) -> bytes | None:
        """The chunk's bytes, or None if it holds only the fill value and need not be kept."""
        assert isinstance(self._codec, DirectCodec)
        if not keep and self.fill is not None and _holds_only(values, self.fill):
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
        if not chunks and not self.dense:
            return None
        return b"".join([*chunks, self._index.codec.encode(table)])


def _check_chunk_count(what: object, shape: Shape, chunks: Shape) -> None:
    count = cell_count(shape, chunks)
    if count > _MOST_TINY_CHUNKS and math.prod(chunks) < _TINY_CHUNK_PIXELS:
        raise UnsupportedError(
            f"{what} has {count:,} chunks of shape {chunks}, too many to read or write: "
            "store it in larger chunks, such as 512 x 512"
        )


def _holds_only(values: np.ndarray, fill: Any) -> bool:
    first = values.flat[0]
    if fill != fill:
        return bool(first != first and (values != values).all())
    return bool(first == fill and (values == fill).all())
