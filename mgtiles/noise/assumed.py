"""The noise of one channel, if it is assumed to be Gaussian or to be photon noise."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import Channel
from mgtiles.noise.curve import Curve
from mgtiles.noise.grain import Grain
from mgtiles.noise.photons import Camera, Fit

USE_AUTO = 'pass noise="auto" (--noise auto)'
NO_NOISE = "no noise was found, so the values are copied"


@dataclass(frozen=True)
class ChannelNoise:
    """What was found in one channel."""

    sigma: float  # of the white noise that needs as much smoothing, in stored units
    stable: Channel  # the sample after the camera's transform, if any
    level: float  # `sigma` after that transform
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    camera: Camera | None = None
    curve: Curve | None = None  # for values less `stable.offset`
    spectrum: Floats | None = field(default=None, repr=False)  # on the scale of `level` squared
    grain: Grain | None = field(default=None, repr=False)  # that gave the spectrum

    def sigma_at(self, brightness: Floats) -> Floats:
        """`sigma` as it is at each brightness."""
        if self.camera:
            counts = np.maximum(
                (brightness - self.camera.origin) / self.camera.gain, self.camera.knee
            )
            return np.asarray(self.level * self.camera.gain * np.sqrt(counts))
        if self.curve:
            return self.level / self.curve.slope_at(brightness - self.stable.offset)
        return np.full_like(brightness, self.level)


def as_gaussian(channel: Channel) -> ChannelNoise:
    """One level for the whole channel, with a warning if it is clearly photon noise."""
    sigma = channel.level.sigma
    findings, warnings = [], []
    if channel.looks_like_photons and channel.photons is not None:
        if not channel.level.correlated:
            sigma = channel.photons.sigma  # over the whole picture, not in its flattest part
        findings.append(f"looks like photon noise ({channel.photons.camera})")
        warnings.append(
            "the noise grows with the brightness, as photon noise does: "
            f'{USE_AUTO} or noise="poisson"'
        )
    elif not sigma:
        findings.append(NO_NOISE)
    findings += _correlation(channel, sigma)
    return ChannelNoise(sigma, channel, sigma, tuple(findings), tuple(warnings))


def as_photons(channel: Channel) -> ChannelNoise:
    """Photon noise, or Gaussian noise with a warning if it does not grow with the brightness."""
    if channel.photons is not None:
        return through_camera(channel, channel.photons)
    sigma = channel.level.sigma
    if not sigma:
        return as_gaussian(channel)
    warning = (
        "the noise does not measurably grow with the brightness, so it is taken as Gaussian: "
        f'{USE_AUTO} in place of noise="poisson"'
    )
    return ChannelNoise(sigma, channel, sigma, _correlation(channel, sigma), (warning,))


def through_camera(channel: Channel, fit: Fit) -> ChannelNoise:
    """The noise after the fitted camera's transform has evened it out."""
    stable = channel.stabilised(fit.camera)
    # The camera was fitted at the finest scale, which correlated noise partly escapes.
    level = stable.level.sigma / stable.level.white if stable.level.correlated else 1.0
    findings = (f"photon noise: {fit.camera}",)
    return ChannelNoise(level * fit.sigma, stable, level, findings, camera=fit.camera)


def _correlation(channel: Channel, sigma: float) -> tuple[str, ...]:
    if not channel.level.correlated:
        return ()
    return (
        "the noise is correlated, as after JPEG, demosaicing or resampling: "
        f"{channel.level.white:.3g} from pixel to pixel, denoised as {sigma:.3g}",
    )
