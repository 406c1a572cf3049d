"""From a sample of windows to a noise model, and what is worth saying about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from mgtiles.errors import InputError
from mgtiles.noise import colour as rgb
from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import Channel
from mgtiles.noise.model import Conversion, NoiseModel
from mgtiles.noise.photons import Camera
from mgtiles.noise.sampling import Reader, Shape, take_sample

RGB = (0, 1, 2)
FOURTH = 3


@dataclass(frozen=True)
class Survey:
    model: NoiseModel
    windows: list[Floats]  # evenly spread, as read
    findings: tuple[str, ...]
    warnings: tuple[str, ...]  # where the noise is clearly not what was assumed
    sample: Floats  # (windows, channels, h, w): those, and what a closer look added


@dataclass(frozen=True)
class ChannelNoise:
    """The verdict on one channel."""

    sigma: float  # in stored units
    camera: Camera | None
    stable: Channel  # the sample after the camera's transform, if any
    level: float  # its noise
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def survey(
    read: Reader,
    shape: Shape,
    *,
    dtype: DTypeLike,
    sigma: Sequence[float] | None,
    noise: str,
    colour: bool | None,
    alpha: Sequence[int],
    depth: tuple[int, int] | None = None,
    channel_names: Sequence[str] = (),
) -> Survey:
    """Find the noise of an image of `shape` (slices, channels, height, width).

    `read` returns float64 (channels, h, w) windows, NaN where absent, and is called at most
    three times. `colour` says whether the first three channels are RGB; None leaves it to the
    data. The channels in `alpha` are copied. `depth` is the stride and the length of the depth
    axis within the flat index of slices. `channel_names` are for the notes.
    """
    count, stored = shape[1], np.dtype(dtype)
    maybe_alpha = colour is None and count == 4
    if maybe_alpha and sigma is not None and len(sigma) == len(RGB):
        alpha = (FOURTH,)
    wanted = [index for index in range(count) if index not in alpha]
    given = _given_levels(sigma, count, wanted)
    sample = take_sample(read, shape, list(RGB) if maybe_alpha else wanted)

    def channel(index: int) -> Channel:
        return Channel(sample.windows[:, index])

    maybe_rgb = wanted[:3] == list(RGB) and (colour or (colour is None and count in (3, 4)))
    with np.errstate(all="ignore"):
        readings = {index: _read(channel(index), given[index], noise) for index in wanted}
        if maybe_alpha and FOURTH in readings and not readings[FOURTH].stable.level.sigma:
            del readings[FOURTH]
        colours = [readings[index] for index in RGB] if maybe_rgb else []
        joint = _colour_conversion(colours, declared=bool(colour), measured=sigma is None)
        if joint and maybe_alpha and stored == np.uint8:
            readings.pop(FOURTH, None)
        conversions = [joint] if joint else []
        conversions += [
            _conversion({index: reading}, np.ones((1, 1)), np.array([reading.level]))
            for index, reading in readings.items()
            if reading.level and not (joint and index in RGB)
        ]

    levels = tuple(readings[index].sigma if index in readings else 0.0 for index in range(count))
    names = dict(enumerate(channel_names))
    findings = _by_channel({index: item.findings for index, item in readings.items()}, names)
    warnings = _by_channel({index: item.warnings for index, item in readings.items()}, names)
    if joint:
        findings += ("the first three channels are denoised together, as RGB",)
    if sigma is None and sample.coverage < 0.5 and _blank(readings):
        warnings += (
            f"the {sample.coverage:.2%} of the image that was sampled is blank, so it is copied: "
            "if it has small noisy parts, give sigma",
        )
    model = NoiseModel(levels, tuple(conversions))
    return Survey(model, sample.first, findings, warnings, sample.windows)


def _given_levels(
    sigma: Sequence[float] | None, count: int, wanted: list[int]
) -> dict[int, float | None]:
    if sigma is None or len(sigma) == 1:
        return dict.fromkeys(wanted, None if sigma is None else float(sigma[0]))
    if len(sigma) not in (count, len(wanted)):
        raise InputError(
            f"sigma has {len(sigma)} values but the image has {count} "
            f"channel{'s' * (count != 1)}: give one value, or one for each channel"
        )
    indices = range(count) if len(sigma) == count else wanted
    return dict(zip(indices, map(float, sigma), strict=True))


def _read(channel: Channel, given: float | None, noise: str) -> ChannelNoise:
    if given is not None:
        return ChannelNoise(given, None, channel, given)
    if noise != "gaussian" and channel.photons is not None:
        camera = channel.photons.camera
        stable = channel.stabilised(camera)
        # The camera was fitted at the finest scale, which correlated noise partly escapes.
        level = stable.level.sigma / stable.level.white if stable.level.correlated else 1.0
        sigma = level * channel.photons.sigma
        return ChannelNoise(sigma, camera, stable, level, (f"photon noise: {_line(camera)}",))

    sigma = channel.level.sigma
    findings, warnings = [], []
    if noise == "poisson" and sigma:
        warnings.append(
            "the noise does not measurably grow with the brightness, so it is taken as Gaussian: "
            'leave out noise="poisson"'
        )
    elif channel.looks_like_photons and channel.photons is not None:
        if not channel.level.correlated:
            sigma = channel.photons.sigma  # over the whole picture, not in its flattest part
        findings.append(f"looks like photon noise ({_line(channel.photons.camera)})")
        warnings.append(
            "the noise grows with the brightness, as photon noise does: "
            'pass noise="poisson" (--noise poisson)'
        )
    elif not sigma:
        findings.append("no noise was found, so the values are copied")
    if channel.level.correlated:
        findings.append(
            "the noise is correlated, as after JPEG, demosaicing or resampling: "
            f"{channel.level.white:.3g} from pixel to pixel, denoised as {sigma:.3g}"
        )
    return ChannelNoise(sigma, None, channel, sigma, tuple(findings), tuple(warnings))


def _line(camera: Camera) -> str:
    return (
        f"gain {camera.gain:.3g}, read noise at most {camera.read_noise:.3g}, "
        f"offset at most {camera.offset:.5g}"
    )


def _colour_conversion(
    readings: list[ChannelNoise], *, declared: bool, measured: bool
) -> Conversion | None:
    """None if the channels are better off apart."""
    levels = [reading.level for reading in readings]
    if not readings or not all(levels) or len({item.camera is None for item in readings}) > 1:
        return None
    channels = rgb.aligned([reading.stable for reading in readings])
    if not declared and rgb.unrelated(channels, levels):
        return None
    if rgb.is_grey(channels):
        planes = np.array([np.sqrt(3) * np.mean(levels), 0, 0])
    elif measured:
        planes = rgb.measured_levels(channels)
    else:
        planes = rgb.independent_levels(levels)
    noisy = planes > 0
    return _conversion(dict(enumerate(readings)), rgb.OPPONENT[noisy], planes[noisy])


def _conversion(readings: dict[int, ChannelNoise], basis: Floats, levels: Floats) -> Conversion:
    return Conversion(
        channels=tuple(readings),
        cameras=tuple(item.camera for item in readings.values() if item.camera),
        offsets=tuple(item.stable.offset for item in readings.values()),
        basis=tuple(map(tuple, basis.tolist())),
        levels=tuple(levels.tolist()),
    )


def _blank(readings: dict[int, ChannelNoise]) -> bool:
    return not any(item.stable.blocks.varied.any() for item in readings.values())


def _by_channel(remarks: dict[int, tuple[str, ...]], names: dict[int, str]) -> tuple[str, ...]:
    """Each remark once, with the channels that it concerns unless that is all of them."""
    channels: dict[str, list[str]] = {}
    for index, texts in remarks.items():
        for text in texts:
            channels.setdefault(text, []).append(
                f"{index} ({names[index]})" if names.get(index) else str(index)
            )
    return tuple(
        text if len(labels) == len(remarks) else f"channel {', '.join(labels)}: {text}"
        for text, labels in channels.items()
    )
