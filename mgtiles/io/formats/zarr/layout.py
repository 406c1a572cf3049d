"""The chunks, shards and codec of the arrays that mgtiles writes."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape, cell_count
from mgtiles.errors import InputError
from mgtiles.io.output.chunks import default_chunks

_LARGEST_UNIT = 2**24  # pixels: one task holds a whole chunk or shard
_SMALLEST_CHUNK = 64 * 64
_LARGEST_BLOSC_BYTES = 2**31 - 17


def choose_layout(
    shape: Shape,
    axes: str,
    dtype: np.dtype[Any],
    inherited: tuple[Shape, Shape | None] | None,
    chunks: int | Shape | None = None,
    shards: int | Shape | None = None,
) -> tuple[Shape, Shape | None]:
    """The chunks and shards asked for, else the `inherited` ones where sensible, else our own."""
    kept = inherited if inherited and _is_sensible(inherited[0], shape, axes) else None
    base = kept[0] if kept else default_chunks(shape, axes)
    inner = base if chunks is None else _expanded("chunks", chunks, base, axes)
    if math.prod(inner) * dtype.itemsize > _LARGEST_BLOSC_BYTES:
        raise InputError(f"chunks of {inner} would hold over 2 GiB each: choose smaller ones")
    if shards is None:
        if kept and kept[1] and chunks is None:
            return inner, _bounded(kept[1], inner, shape)
        return inner, None
    outer = _expanded("shards", shards, inner, axes)
    if chunks is None:
        inner = tuple(divisor_near(*pair) for pair in zip(outer, inner, strict=True))
    if any(length % step for length, step in zip(outer, inner, strict=True)):
        raise InputError(f"shards of {outer} must be whole multiples of the chunks, {inner}")
    return inner, outer


def divisor_near(length: int, wanted: int) -> int:
    """The largest divisor of `length` from a quarter of `wanted` up to it, else `length`."""
    return next((n for n in range(wanted, wanted // 4, -1) if length % n == 0), length)


def array_document(
    version: int, shape: Shape, dtype: np.dtype[Any], chunks: Shape, shards: Shape | None, fill: Any
) -> dict[str, Any]:
    """The metadata of a new array. Blosc with LZ4 is the fastest codec that every reader has."""
    blosc = {"cname": "lz4", "clevel": 5, "blocksize": 0}
    common = {"zarr_format": version, "shape": list(shape), "fill_value": _to_json(fill, dtype)}
    if version == 2:
        return common | {
            "dtype": dtype.str,
            "chunks": list(chunks),
            "order": "C",
            "filters": None,
            "compressor": {"id": "blosc", "shuffle": 1, **blosc},
        }
    little = _named("bytes", endian="little")
    codecs = [little, _named("blosc", shuffle="shuffle", typesize=dtype.itemsize, **blosc)]
    if shards:
        index = {"index_codecs": [little, {"name": "crc32c"}], "index_location": "end"}
        codecs = [_named("sharding_indexed", chunk_shape=list(chunks), codecs=codecs, **index)]
    return common | {
        "node_type": "array",
        "data_type": dtype.name,
        "chunk_grid": _named("regular", chunk_shape=list(shards or chunks)),
        "chunk_key_encoding": _named("default", separator="/"),
        "codecs": codecs,
    }


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _to_json(fill: Any, dtype: np.dtype[Any]) -> Any:
    if fill is None:
        return None
    if dtype.kind == "c":
        return [_to_json(part, np.dtype(float)) for part in (fill.real, fill.imag)]
    if dtype.kind != "f":
        return dtype.type(fill).item()
    return {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}.get(str(fill), float(fill))


def _is_sensible(chunks: Shape, shape: Shape, axes: str) -> bool:
    if math.prod(chunks) > _LARGEST_UNIT:
        return False
    plane = [(chunks[i], shape[i]) for i in (axes.index("Y"), axes.index("X"))]
    narrowest = min((step for step, length in plane if step < length), default=math.inf)
    if cell_count(shape, chunks) <= 1024:  # too few to slow anything down
        return narrowest > 1
    return narrowest >= 32 and math.prod(chunks) >= _SMALLEST_CHUNK


def _bounded(shards: Shape, chunks: Shape, shape: Shape) -> Shape:
    """`shards`, halved until one task can hold the part of one that lies in the image."""
    counts = [outer // inner for outer, inner in zip(shards, chunks, strict=True)]
    while math.prod(map(min, shards, shape)) > _LARGEST_UNIT:
        axis = counts.index(max(counts))
        counts[axis] = -(-counts[axis] // 2)
        shards = tuple(count * inner for count, inner in zip(counts, chunks, strict=True))
    return shards


def _expanded(option: str, value: Any, base: Shape, axes: str) -> Shape:
    if isinstance(value, Integral):
        value = [value if letter in "YX" else n for letter, n in zip(axes, base, strict=True)]
    if (
        not isinstance(value, list | tuple)
        or len(value) != len(axes)
        or not all(
            isinstance(n, Integral) and not isinstance(n, bool) and int(n) > 0 for n in value
        )
    ):
        raise InputError(
            f"{option} must be a positive whole number, or one for each of the axes {axes}"
        )
    return tuple(int(n) for n in value)
