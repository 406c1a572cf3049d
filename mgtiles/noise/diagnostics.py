"""The measured noise beside the model of it, for drawing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import Channel
from mgtiles.noise.estimate import Survey
from mgtiles.noise.grain import weighed
from mgtiles.noise.model import Conversion
from mgtiles.noise.photons import noise_by_brightness

OPPONENT_NAMES = ("luminance", "red - blue", "green - magenta")
POINTS = 200


@dataclass(frozen=True)
class Variance:
    """The variance of one pixel against the brightness, in stored units."""

    label: str
    measured: tuple[Floats, Floats]  # in the flat blocks of each brightness
    modelled: tuple[Floats, Floats]


def variances(found: Survey) -> Iterator[Variance]:
    """One for each group that is denoised. For RGB, it is that of the mean of the channels."""
    for conversion in found.model.conversions:
        with np.errstate(all="ignore"):
            channel = Channel(found.sample[:, list(conversion.channels)].mean(axis=1))
            spectrum = conversion.spectrum()[0].ravel().astype(float)
            spectra = weighed(channel.spectra, spectrum) if np.ptp(spectrum) else channel.spectra
            bins = noise_by_brightness(spectra, channel.blocks.noisy)
            means = spectra.means if spectra.means.size else np.array([channel.offset])
            brightness = np.linspace(means.min(), means.max(), POINTS)
            modelled = spectrum.mean() * _unit(conversion, brightness) ** 2
        label = _labels(found, conversion)[0]
        yield Variance(label, (bins.means, bins.variances), (brightness, modelled))


def spectra(found: Survey) -> Iterator[tuple[str, Floats]]:
    """Each plane's label, and its (8, 8) spectrum over the variance of one pixel."""
    for conversion in found.model.conversions:
        for label, spectrum in zip(_labels(found, conversion), conversion.spectrum(), strict=True):
            yield label, spectrum.astype(float) / spectrum.mean()


def _unit(conversion: Conversion, brightness: Floats) -> Floats:
    """How much a grey of each `brightness` must change to move the first plane by 1."""
    step = 0.01 * conversion.levels[0] * max([1.0, *(c.gain for c in conversion.cameras)])
    greys = np.array([brightness - step, brightness + step])[:, None, None]
    below, above = conversion.encode(greys.repeat(len(conversion.channels), axis=1))[:, 0, 0]
    return np.asarray(2 * step / (above - below))


def _labels(found: Survey, conversion: Conversion) -> tuple[str, ...]:
    if len(conversion.channels) > 1:
        return OPPONENT_NAMES[: len(conversion.levels)]
    (index,) = conversion.channels
    return (dict(enumerate(found.channel_names)).get(index) or f"channel {index}",)
