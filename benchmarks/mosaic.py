"""Large noisy images, made of photographs that scikit-image ships."""

from functools import cache
from pathlib import Path

import numpy as np
import zarr
from numpy.typing import NDArray
from skimage import color, data

from mgtiles.arrays.grid import TileGrid

PHOTOGRAPHS = (
    "camera",
    "astronaut",
    "coffee",
    "immunohistochemistry",
    "chelsea",
    "coins",
    "rocket",
)
CELL = 512
COUNTS = 100  # per grey level, in the uint16 images
DARK = 10_000
SIGMA = 20  # grey levels


def mirrored(picture: NDArray, height: int, width: int) -> NDArray[np.float32]:
    padding = ((0, max(height - picture.shape[0], 0)), (0, max(width - picture.shape[1], 0)))
    return np.pad(picture, padding, mode="symmetric")[:height, :width].astype(np.float32)


@cache
def _cell(number: int) -> NDArray[np.float32]:
    picture = getattr(data, PHOTOGRAPHS[number])()
    return mirrored(picture if picture.ndim == 2 else 255 * color.rgb2gray(picture), CELL, CELL)


def clean_counts(rows: slice, columns: slice) -> NDArray[np.float32]:
    """A part of the endless mosaic."""
    down, across = (range(s.start // CELL, -(-s.stop // CELL)) for s in (rows, columns))
    cells = np.block([[_cell((3 * y + x) % len(PHOTOGRAPHS)) for x in across] for y in down])
    part = cells[rows.start % CELL :, columns.start % CELL :]
    return DARK + COUNTS * part[: rows.stop - rows.start, : columns.stop - columns.start]


def noisy_counts(rows: slice, columns: slice) -> NDArray[np.uint16]:
    clean = clean_counts(rows, columns)
    noise = np.random.default_rng([rows.start, columns.start]).standard_normal(clean.shape, "f4")
    return np.rint(clean + SIGMA * COUNTS * noise).clip(0, 65535).astype(np.uint16)


def in_memory(side: int) -> NDArray[np.uint16]:
    image = np.empty((side, side), np.uint16)
    for box in _pieces(side):
        image[box] = noisy_counts(*box)
    return image


def write(path: Path, side: int) -> Path:
    """With Zarr's default codec, which most stores have."""
    store = zarr.create_array(path, shape=(side, side), dtype="uint16", chunks=(1024, 1024))
    for box in _pieces(side):
        store[box] = noisy_counts(*box)
    return path


def psnr(image: NDArray | zarr.Array, side: int) -> float:
    """Of the top left `side` x `side`, clipped to the photographs' range, in dB."""
    total = 0.0
    for box in _pieces(side):
        error = np.clip(image[box], DARK, DARK + 255 * COUNTS) - clean_counts(*box)
        total += np.square(error).sum(dtype=np.float64)
    return float(10 * np.log10((255 * COUNTS * side) ** 2 / total))


def _pieces(side: int) -> list[tuple[slice, ...]]:
    grid = TileGrid((side, side), (2048, 2048))
    return [grid.box(index) for index in range(len(grid))]
