"""The noise of one channel with nothing assumed: by brightness, by frequency and by place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mgtiles.noise.assumed import NO_NOISE, ChannelNoise, as_gaussian, through_camera
from mgtiles.noise.block_grid import PARITY
from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import ROUNDING, Channel
from mgtiles.noise.curve import Curve, fit_curve
from mgtiles.noise.grain import Grain, neighbour_correlation, white_equivalent
from mgtiles.noise.photons import Bins, Fit, fit_camera, noise_by_brightness
from mgtiles.noise.spectrum import COARSE, FINE, MIDDLE, RING, Spectra
from mgtiles.noise.surround import find_surround

GOOD_LINE = 0.1  # the largest misfit at which a straight line is preferred to a curve
CLIPPED_CONTRAST = 2.2  # more than clipping alone can give to even noise
BARE = 2.0  # flat blocks with more than this much coarse power, against fine, hold texture


def measure_noise(channel: Channel, *, photograph: bool = False) -> tuple[ChannelNoise, Floats]:
    """The channel's noise, and its windows with NaN in a quiet surround if there is one.

    `photograph` says that the channel is the luminance of a colour picture.
    """
    whole = _measure(channel, photograph)
    on_line = whole.camera and whole.spectrum is None and channel.photons.misfit < GOOD_LINE / 2
    surround = None if on_line or not channel.spatial else find_surround(channel.windows)
    if surround is None:
        return whole, channel.windows
    subject = Channel(np.where(surround.mask, np.nan, channel.windows))
    inner = _measure(subject, photograph)
    if whole.camera and inner.camera and _line_fits(whole, inner):
        return whole, channel.windows
    is_noise = subject.grain is not None and (inner.spectrum is not None or subject.grain.is_white)
    matters = whole.camera or whole.curve or inner.sigma > 1.1 * whole.sigma
    louder = inner.sigma / surround.sigma
    if inner.spectrum is not None:
        louder *= np.sqrt(inner.spectrum[RING >= MIDDLE].mean()) / inner.level
    # A camera's curve has already dealt with highlights that are a little quieter.
    if not (is_noise and matters and louder > (3 if whole.curve and photograph else 1.4)):
        return whole, channel.windows
    note = (
        f"a quiet surround ({surround.share:.0%} of the sample, with noise of "
        f"{surround.sigma:.3g}) does not set the noise level"
    )
    return replace(inner, findings=(*inner.findings, note)), subject.windows


def _line_fits(whole: ChannelNoise, inner: ChannelNoise) -> bool:
    """Whether the subject alone gives about the gain that it gives with its surround."""
    assert whole.camera is not None
    assert inner.camera is not None
    return 0.75 < inner.camera.gain / whole.camera.gain < 1.33


def _measure(channel: Channel, photograph: bool) -> ChannelNoise:
    return _correlated(channel, photograph) or _white(channel)


def _white(channel: Channel) -> ChannelNoise:
    """Noise that is measured at the finest scale: on a line, on a curve, or even."""
    line = channel.photons
    if line is not None and _grows(channel, line):
        if line.misfit < GOOD_LINE or not (uneven := _white_on_curve(channel)):
            return through_camera(channel, line)
        return uneven
    if uneven := _white_on_curve(channel):
        return uneven
    even = as_gaussian(channel)
    plain = "white noise, the same at every brightness" if even.sigma else NO_NOISE
    return replace(even, findings=even.findings or (plain,), warnings=())


def _grows(channel: Channel, line: Fit) -> bool:
    """Whether the noise grows with the brightness, other than by being clipped at black."""
    if channel.looks_like_photons:
        return True
    if channel.grain is not None and not channel.grain.is_white:
        return False  # what grows may be the texture
    if not channel.level.sigma:
        return False
    if line.convincing and line.contrast > CLIPPED_CONTRAST:
        return True
    unclipped = fit_camera(channel.spectra, channel.usable)
    if unclipped is None or unclipped.misfit > GOOD_LINE:
        return False
    bins = noise_by_brightness(channel.spectra, channel.usable)
    return unclipped.contrast > (1.12 if bins.textures.max() < BARE else 1.25)


def _white_on_curve(channel: Channel) -> ChannelNoise | None:
    if not channel.level.sigma or channel.blocks.drawn:
        return None
    bins = noise_by_brightness(channel.spectra, channel.usable)
    bare = Bins(*(column[bins.textures < BARE] for column in bins))
    brightness = channel.spectra.means[channel.blocks.noisy]
    curve = fit_curve(bare, brightness, channel.offset, contrast=1.6)
    if curve is None or bare.means.size < 0.7 * bins.means.size:
        return None
    sigma = float(
        np.sqrt(np.median(bare.variances * curve.slope_at(bare.means - channel.offset) ** 2))
    )
    return ChannelNoise(sigma, channel, sigma, (_uneven(curve, sigma, bare),), curve=curve)


def _correlated(channel: Channel, photograph: bool) -> ChannelNoise | None:
    """None unless the flattest blocks hold a grain that is not white and passes for noise.

    The grain is judged after the brightness has been evened out: before, the flattest blocks are
    merely those of the quietest brightness.
    """
    grain = channel.grain
    if grain is None or grain.is_flat:
        return None
    spectra = weighed(channel.spectra, grain.spectrum())
    bins = noise_by_brightness(spectra, channel.usable)
    line = None if photograph else fit_camera(spectra, channel.usable)
    camera = line.camera if line and line.convincing and line.misfit < GOOD_LINE / 2 else None
    curve = None
    grid, stable = channel.grid, channel
    if camera:
        grid = replace(grid, pixels=camera.stabilise(grid.pixels))
    elif curve := fit_curve(bins, spectra.means[channel.usable], channel.offset):
        grid = replace(grid, pixels=curve.stabilise(grid.pixels - channel.offset))
    if grid is not channel.grid:
        grain = Grain.measure(grid, channel.usable_on_grid)

    unit = line.sigma if line and camera else 1.0  # stored units for one stabilised unit
    share = grain.noise_share(photograph=photograph)
    _, coarse, middle, *_ = unit * grain.rings
    if share < 0.3 or max(middle, coarse / 2) < 1.5 * ROUNDING * channel.blocks.step:
        return None
    if coarse < 1e-4 * channel.edges:
        return None
    spectrum = grain.spectrum(share, at_least=channel.level.sigma / unit)
    if camera:  # the flattest blocks may be too dark for the transform to bring them up to 1
        spectrum /= min(spectrum.mean(), 1)
    level = white_equivalent(spectrum)
    deviation = unit * float(np.sqrt(spectrum.mean()))
    down, across = neighbour_correlation(spectrum)
    findings = [
        f"correlated noise, as after demosaicing, JPEG, resampling or back-projection: "
        f"{deviation:.3g} in each pixel, with a correlation of {across:.2f} across and "
        f"{down:.2f} down"
    ]
    if camera:
        stable = channel.stabilised(camera)
        findings.append(f"photon noise: {camera}")
    elif curve:
        findings.append(_uneven(curve, deviation, bins))
    return ChannelNoise(
        unit * level, stable, level, tuple(findings), (), camera, curve, spectrum, grain
    )


def weighed(spectra: Spectra, spectrum: Floats) -> Spectra:
    """`spectra` with two independent measures of a pixel's variance, for noise of `spectrum`.

    They take the place of the low and high frequencies, as correlated noise has none of the latter.
    """
    band, odd = (RING >= MIDDLE) & (RING <= FINE), (PARITY == 1) | (PARITY == 2)
    picking, measuring = (RING == COARSE) | (band & odd), band & ~odd
    weights = np.array([picking / picking.sum(), measuring / measuring.sum()])
    low, high = (weights * spectrum.mean() / spectrum) @ spectra.power
    return replace(spectra, low=low, high=high)


def _uneven(curve: Curve, deviation: float, bins: Bins) -> str:
    levels = deviation / np.array(curve.slopes)
    trend = {0: "falls with", levels.size - 1: "grows with"}.get(
        int(levels.argmax()), "rises and then falls with"
    )
    return (
        f"the noise {trend} the brightness, between {levels.min():.3g} and {levels.max():.3g}, "
        "and is evened out"
    )
