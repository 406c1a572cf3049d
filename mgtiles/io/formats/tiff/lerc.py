"""Decode LERC, which keeps a mask of valid pixels that tifffile throws away."""

from __future__ import annotations

from typing import Any

import imagecodecs
import numpy as np

LERC = 34887


def decode_lerc(data: Any, page: Any) -> np.ma.MaskedArray:
    """A strip or tile, as rows, columns and samples."""
    values, valid = imagecodecs.lerc_decode(data, masks=True)
    samples = page.shaped[-1]
    # Samples come first if each has its own mask, which libtiff does when their NaNs differ.
    if valid is not None and valid.ndim == 3:
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    elif values.ndim == 3 and samples == len(values) and values.shape[1] != _columns(page):
        values = np.moveaxis(values, 0, -1)
    values = np.atleast_3d(values)
    valid = np.atleast_3d(np.ones(values.shape[:2], bool) if valid is None else valid)
    if values.shape[-1] == samples - 1 and page.extrasamples:  # the mask is the alpha channel
        values = np.concatenate([values, valid * np.uint8(255)], axis=-1)
        valid = np.ones_like(valid)
    if values.shape[1:] != (_columns(page), samples) or values.dtype != page.dtype:
        raise ValueError(f"LERC gives {values.dtype} pixels of the shape {values.shape}")
    return np.ma.MaskedArray(values, np.broadcast_to(~valid, values.shape))


def _columns(page: Any) -> int:
    return page.tilewidth if page.is_tiled else page.imagewidth
