"""RGB: whether three channels are colours, and their noise in the opponent basis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import Channel
from mgtiles.noise.correlation import measure
from mgtiles.noise.spectrum import BASIS, COARSE, RING, SLOPE, Spectra

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
MAX_NOISE_RATIO = 3.0
MIN_CHROMA = 0.4  # of the luminance noise; JPEG's chroma noise is too coarse to see in a block
MIN_CORRELATION = 0.4
MIN_SHARED = 0.6  # unrelated channels share 1/3 of their detail, photographs about 0.9


def aligned(channels: Sequence[Channel]) -> Sequence[Channel]:
    """The same channels with the same absent pixels, and so the same blocks."""
    present = np.array([np.isfinite(channel.windows) for channel in channels])
    everywhere = present.all(axis=0)
    if (present == everywhere).all():
        return channels
    return [Channel(np.where(everywhere, channel.windows, np.nan)) for channel in channels]


def differ_in_noise(levels: Sequence[float]) -> bool:
    """Whether three noise levels are too unlike to be those of one camera's colours."""
    return max(levels) > MAX_NOISE_RATIO * min(levels)


def share_little(channels: Sequence[Channel]) -> bool:
    """Whether three aligned channels have too little detail in common to show one scene."""
    detail = _detail(channels)
    if not detail.size:
        return False
    noise = sum(channel.level.sigma**2 for channel in channels)
    total = (detail**2).mean(axis=1).sum()
    shared = (detail.sum(axis=0) ** 2).mean() / 3
    return bool(total > 2 * noise and shared - noise / 3 < MIN_SHARED * (total - noise))


def share_nothing(channels: Sequence[Channel]) -> bool:
    """Whether no two of three aligned channels have much detail in common.

    This needs no noise level, and holds for a scene of one strong colour.
    """
    detail = _detail(channels)
    products = detail @ detail.T
    sizes = np.sqrt(np.diag(products))
    return not (np.triu(products / np.outer(sizes, sizes), 1) > MIN_CORRELATION).any()


def _detail(channels: Sequence[Channel]) -> Floats:
    rings = (RING == SLOPE) | (RING == COARSE)
    return np.array([(BASIS[rings] @ channel.blocks.pixels).ravel() for channel in channels])


def is_grey(channels: Sequence[Channel]) -> bool:
    first, *others = (channel.windows for channel in channels)
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def independent_levels(sigma: Sequence[float]) -> Floats:
    """The noise in each opponent plane, if the channels' noise is independent."""
    return np.sqrt(OPPONENT**2 @ np.square(sigma))


def measured_levels(channels: Sequence[Channel]) -> Floats:
    """The noise in each opponent plane. JPEG and demosaicing leave each a different amount."""
    usable = np.all([channel.usable for channel in channels], axis=0)
    if usable.sum() < 32:
        return independent_levels([channel.level.sigma for channel in channels])
    pixels = np.tensordot(OPPONENT, [channel.blocks.pixels for channel in channels], axes=1)
    spatial = channels[0].spatial
    levels = [measure(Spectra.of(plane), usable, spatial=spatial).sigma for plane in pixels]
    return np.maximum(levels, MIN_CHROMA * levels[0])
