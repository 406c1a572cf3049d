"""Channels that are denoised together, and their conversion to planes of unit noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mgtiles.noise import colour as rgb
from mgtiles.noise.assumed import ChannelNoise
from mgtiles.noise.auto import as_even, measure_noise
from mgtiles.noise.block_grid import BlockGrid
from mgtiles.noise.blocks import AREA, Blocks, Floats
from mgtiles.noise.channel import Channel
from mgtiles.noise.curve import Curve
from mgtiles.noise.grain import Grain, white_equivalent
from mgtiles.noise.model import Conversion
from mgtiles.noise.sampling import varies
from mgtiles.noise.spectrum import MIN_BLOCKS

RGB = (0, 1, 2)
FEW_GRIDS = 24


@dataclass(frozen=True)
class Group:
    """Channels that are converted together, or one that is copied."""

    noise: dict[int, ChannelNoise]  # by channel
    conversion: Conversion | None  # None if the channel is copied
    subject: Floats | None = None  # (windows, channels, h, w), if the level is to be tuned

    @property
    def channels(self) -> tuple[int, ...]:
        return tuple(self.noise)

    def with_note(self, findings: tuple[str, ...] = (), warnings: tuple[str, ...] = ()) -> Group:
        noise = {
            index: replace(
                item, findings=item.findings + findings, warnings=item.warnings + warnings
            )
            for index, item in self.noise.items()
        }
        return replace(self, noise=noise)

    def tuned_on(self, subjects: dict[int, Floats]) -> Group:
        """The group marked for tuning, unless its noise is the white noise the solver expects."""
        measured = any(
            item.camera or item.curve or item.spectrum is not None for item in self.noise.values()
        )
        if self.subject is not None or self.conversion is None or not measured:
            return self
        return replace(self, subject=np.stack([subjects[index] for index in self.noise], axis=1))


def _alone(index: int, noise: ChannelNoise, measured: bool) -> Group:
    """One channel as one plane."""
    if not noise.level:
        return Group({index: noise}, None)
    basis = np.ones((1, 1))
    spectra: Sequence[Floats | None] = [noise.spectrum]
    if noise.spectrum is None and measured and not noise.curve:
        spectra = _known_spectra([noise.stable], basis, [noise.level])
    conversion = _conversion({index: noise}, basis, [noise.level], spectra, noise.curve)
    return Group({index: noise}, conversion)


def _together(noises: Sequence[ChannelNoise], declared: bool, measured: bool) -> Group | None:
    """Three channels as the planes of the opponent basis, or None if they are better off apart."""
    levels = [noise.level for noise in noises]
    if not all(levels) or len({noise.camera is None for noise in noises}) > 1:
        return None
    if any(noise.curve or noise.spectrum is not None for noise in noises):
        return None
    channels = rgb.aligned([noise.stable for noise in noises])
    if not declared and (rgb.differ_in_noise(levels) or rgb.share_little(channels)):
        return None
    if rgb.is_grey(channels):
        planes = np.array([np.sqrt(3) * np.mean(levels), 0, 0])
    elif measured:
        planes = rgb.measured_levels(channels)
    else:
        planes = rgb.independent_levels(levels)
    basis, levels = rgb.OPPONENT[planes > 0], planes[planes > 0].tolist()
    spectra = _known_spectra(channels, basis, levels) if measured else [None] * len(levels)
    noise = dict(enumerate(noises))
    return Group(noise, _conversion(noise, basis, levels, spectra))


def group_channels(
    noises: dict[int, ChannelNoise], colour: bool | None, *, measured: bool
) -> list[Group]:
    """The colours as one group if they belong together, and then each other channel alone."""
    joint = None
    if colour is not False:
        joint = _together([noises[index] for index in RGB], bool(colour), measured)
    others = [index for index in noises if not (joint and index in RGB)]
    return ([joint] if joint else []) + [_alone(index, noises[index], measured) for index in others]


def measure_groups(channels: dict[int, Channel], colour: bool | None) -> list[Group]:
    """As `group_channels`, for the noise that `measure_noise` finds."""
    groups, noises, subjects = [], {}, {}
    colours = [] if colour is False else rgb.aligned([channels[index] for index in RGB])
    is_picture = colours and all(item.blocks.varied.any() for item in colours)
    if is_picture and (colour or not rgb.share_nothing(colours)):
        grey = Channel(np.mean([item.windows for item in colours], axis=0), colours[1].blocks.step)
        if joint := _photograph(colours, grey):
            groups, colour = [joint], False
            channels = {index: item for index, item in channels.items() if index not in RGB}
        elif grey.grain and not grey.grain.is_white:  # texture, which would mislead each colour
            noises = {index: as_even(channels[index]) for index in RGB}
    for index, channel in channels.items():
        if index not in noises:
            noises[index], subjects[index] = measure_noise(channel)
    return groups + [
        group.tuned_on(subjects) for group in group_channels(noises, colour, measured=True)
    ]


def _photograph(channels: Sequence[Channel], grey: Channel) -> Group | None:
    """RGB with the noise of a camera, or None if its luminance has no such noise.

    The curve of noise against brightness is applied to the luminance alone. Applied to each
    colour, it would bend the luminance's texture into the chroma, which is smoothed harder.
    """
    luminance, subject = measure_noise(grey, photograph=True)
    if luminance.spectrum is None and luminance.curve is None:
        return None
    scale = np.sqrt(3)  # from the mean of the channels to the first opponent plane
    levels = [scale * luminance.level]
    spectra = [
        np.full(AREA, levels[0] ** 2) if luminance.spectrum is None else 3 * luminance.spectrum
    ]
    if not rgb.is_grey(channels):
        grain = luminance.grain or grey.grain
        if grain is None:
            return None
        for plane in np.tensordot(rgb.OPPONENT[1:], [item.windows for item in channels], axes=1):
            chroma = grain.of_chroma(BlockGrid.cut(plane))
            spectra.append(chroma.spectrum(grain.evenness, chroma=True))
            levels.append(max(white_equivalent(spectra[-1]), rgb.MIN_CHROMA * levels[0]))
    basis = rgb.OPPONENT[: len(levels)]
    sigmas = np.sqrt(np.square(levels) @ basis**2)
    noise = {
        index: replace(luminance, sigma=float(sigmas[index]), stable=channels[index], camera=None)
        for index in RGB
    }
    curve = luminance.curve and luminance.curve.in_units_of(1 / scale)
    conversion = _conversion(noise, basis, levels, spectra, curve)
    conversion = replace(conversion, offsets=(luminance.stable.offset,) * 3)
    windows = np.stack([channel.windows for channel in channels], axis=1)
    return Group(noise, conversion, np.where(np.isnan(subject)[:, None], np.nan, windows))


def _known_spectra(
    channels: Sequence[Channel], basis: Floats, levels: Sequence[float]
) -> Sequence[Floats | None]:
    """Each plane's spectrum up to its level, from a few windows. None if the noise is white."""
    if any(channel.level.correlated for channel in channels) and channels[0].spatial:
        windows = np.array([channel.windows for channel in channels])
        busy = np.flatnonzero(varies(windows[0]))
        planes = np.tensordot(basis, windows[:, busy[:: 1 + busy.size // FEW_GRIDS]], axes=1)
        grids = [BlockGrid.cut(plane, FEW_GRIDS // 2) for plane in planes]
        among = Blocks.classify(grids[0].pixels, channels[0].blocks.step).noisy
        if among.sum() >= MIN_BLOCKS:
            grains = [Grain.measure(grid, among) for grid in grids]
            return [g.spectrum(0, at_least=x) for g, x in zip(grains, levels, strict=True)]
    return [None] * len(levels)


def _conversion(
    noises: dict[int, ChannelNoise],
    basis: Floats,
    levels: Sequence[float],
    spectra: Sequence[Floats | None],
    curve: Curve | None = None,
) -> Conversion:
    """`spectra` and `curve` are in the units of `levels`, and come out in encoded units."""
    relative = (
        np.ones(AREA) if spectrum is None else spectrum / level**2
        for spectrum, level in zip(spectra, levels, strict=True)
    )
    is_white = all(spectrum is None for spectrum in spectra)
    return Conversion(
        channels=tuple(noises),
        cameras=tuple(item.camera for item in noises.values() if item.camera),
        offsets=tuple(item.stable.offset for item in noises.values()),
        basis=tuple(map(tuple, basis.tolist())),
        levels=tuple(map(float, levels)),
        spectra=() if is_white else tuple(tuple(row.tolist()) for row in relative),
        curve=curve and curve.in_units_of(levels[0]),
    )
