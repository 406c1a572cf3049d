"""Find the codecs of Zarr version 2, in numcodecs and in imagecodecs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

_UNSAFE = ("pickle",)  # decoding it runs code from the file


def get_filter(config: Mapping[str, Any]) -> Any:
    """Return the numcodecs codec for `config`, or None if there is none."""
    import numcodecs
    from numcodecs.errors import UnknownCodecError

    if config["id"] in _UNSAFE:
        return None
    if config["id"].startswith("imagecodecs_"):
        from imagecodecs.numcodecs import register_codecs

        register_codecs([config["id"]], verbose=False)
    try:
        return numcodecs.get_codec(config)
    except UnknownCodecError:
        return None


@dataclass(frozen=True)
class MaskedLerc:
    """LERC keeps absent pixels in a mask, and the library's Zarr codec decodes them as zeros."""

    codec_id: ClassVar[str] = "imagecodecs_lerc"
    fill: Any  # for the absent pixels of integers

    def decode(self, data: Any) -> np.ndarray:
        from imagecodecs import lerc_decode

        values, valid = lerc_decode(data, masks=True)
        if valid is not None:
            if valid.ndim < values.ndim and valid.shape == values.shape[:-1]:
                valid = valid[..., None]  # one mask for the samples of a pixel
            absent = np.nan if values.dtype.kind == "f" else self.fill or 0
            np.copyto(values, absent, where=~valid)
        return values
