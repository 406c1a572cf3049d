"""The noise of one channel with nothing assumed: by place, by brightness and by frequency."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mgtiles.noise.assumed import ChannelNoise, as_gaussian, through_camera
from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import ROUNDING, Channel
from mgtiles.noise.curve import Curve, fit_curve
from mgtiles.noise.grain import Grain, neighbour_correlation, weighed, white_equivalent
from mgtiles.noise.photons import Bins, Fit, fit_camera, noise_by_brightness
from mgtiles.noise.spectrum import MIDDLE, RING
from mgtiles.noise.surround import Surround, find_surround

EXACT_LINE, GOOD_LINE, FAIR_LINE = 0.05, 0.1, 0.2  # limits on `Fit.misfit`
CLIPPED = 2.2  # the most contrast that clipping alone gives to even noise
LEAST_SHARE = 0.25  # of the grain, that must pass for noise


def measure_noise(channel: Channel, *, photograph: bool = False) -> tuple[ChannelNoise, Floats]:
    """The channel's noise, and its windows with NaN in a quiet surround if there is one.

    `photograph` says that the channel is the luminance of a colour picture.
    """
    whole = _correlated(channel, photograph) or _white(channel)
    line = channel.photons if whole.camera and whole.spectrum is None else None
    is_dark_ground = line and line.camera == whole.camera and line.misfit < EXACT_LINE
    surround = None if is_dark_ground or not channel.spatial else find_surround(channel.windows)
    if surround is None:
        return whole, channel.windows
    subject = Channel(np.where(surround.mask, np.nan, channel.windows))
    inner = _correlated(subject, photograph) or _white(subject)
    is_noise = inner.spectrum is not None or (subject.grain and subject.grain.is_white)
    if not is_noise or not _misleads(surround, whole, inner, subject.spectra.means[subject.usable]):
        return whole, channel.windows
    note = (
        f"a quiet surround ({surround.share:.0%} of the sample, with noise of "
        f"{surround.sigma:.3g}) does not set the noise level"
    )
    return replace(inner, findings=(*inner.findings, note)), subject.windows


def as_even(channel: Channel) -> ChannelNoise:
    """What the default finds, without its advice, and unless it would smooth the picture away."""
    white = channel.level.white
    if channel.level.correlated and _is_smooth_picture(channel):
        note = "the smooth texture that fills the image is kept: if it is noise, give sigma"
        return ChannelNoise(white, channel, white, (note,))
    even = as_gaussian(channel)
    findings = even.findings or ("white noise, the same at every brightness",)
    return replace(even, findings=findings, warnings=())


def _misleads(
    surround: Surround, whole: ChannelNoise, inner: ChannelNoise, brightness: Floats
) -> bool:
    """Whether the noise found with the surround is wrong for a subject of this `brightness`."""
    louder = inner.sigma / surround.sigma
    if inner.spectrum is not None:
        louder *= np.sqrt(inner.spectrum[RING >= MIDDLE].mean()) / inner.level
    # Texture may add to a correlated grain, and make any calm area look quiet beside it.
    if louder < (3 if inner.grain and inner.grain.spread > 1.15 else 1.4):
        return False
    levels = np.log(whole.sigma_at(brightness))
    error = np.mean(np.abs(levels - np.log(inner.sigma_at(brightness))))
    if not (whole.camera or whole.curve):
        return bool(error > 0.1)
    # A dark ground or a highlight may be just one end of noise that changes with the brightness.
    # If the subject's noise is even, a surround explains it more simply.
    is_even = not (inner.camera or inner.curve) and levels.std() < 0.1
    return bool(error > 0.2 or (is_even and louder > 2.5))


def _white(channel: Channel) -> ChannelNoise:
    """Noise that is measured at the finest scale: on a line, on a curve, or even."""
    bins = noise_by_brightness(channel.spectra, channel.unclipped)
    unclipped = fit_camera(channel.spectra, channel.unclipped, bins)
    # Zeros are counts like any other, unless the noise was clipped there.
    lines = [line for line in (channel.photons, unclipped) if line]
    if not lines or not _grows(channel, bins, unclipped):
        return _white_on_curve(channel, bins) or as_even(channel)
    for line in lines if bins.means.size > 3 else lines[:1]:
        if line.misfit < FAIR_LINE:
            return _on_line(channel, line)
    return _white_on_curve(channel, bins) or _on_line(channel, lines[0])


def _on_line(channel: Channel, line: Fit) -> ChannelNoise:
    found = through_camera(channel, line)
    # That raises the level for what looks like correlated noise.
    return replace(found, sigma=line.sigma, level=1.0) if _is_smooth_picture(channel) else found


def _is_smooth_picture(channel: Channel) -> bool:
    return bool(channel.grain and channel.grain.is_everything and channel.grain.is_smooth)


def _grows(channel: Channel, bins: Bins, unclipped: Fit | None) -> bool:
    """Whether the noise grows with the brightness, other than by being clipped at black."""
    if channel.looks_like_photons:
        return True
    if not channel.level.sigma:
        return False
    # Edges add variance at the brightnesses between two levels, and texture may add it at any.
    bare = fit_camera(channel.spectra, channel.unclipped, bins.bare)
    if bare and bare.misfit < GOOD_LINE and bare.contrast > 1.6:
        return True
    if channel.grain and not channel.grain.is_white:
        return False
    if channel.photons and channel.photons.convincing and channel.photons.contrast > CLIPPED:
        return True
    least = 1.12 if bins.bare.means.size == bins.means.size else 1.25
    return unclipped is not None and unclipped.misfit < GOOD_LINE and unclipped.contrast > least


def _white_on_curve(channel: Channel, bins: Bins) -> ChannelNoise | None:
    if not channel.level.sigma or channel.blocks.drawn:
        return None
    bare = bins.bare
    curve = fit_curve(bare, channel.spectra.means[channel.blocks.noisy], channel.offset)
    if curve is None or curve.contrast < 1.45 or bare.means.size < 0.7 * bins.means.size:
        return None
    evened = bare.variances * curve.slope_at(bare.means - channel.offset) ** 2
    sigma = float(np.sqrt(np.median(evened)))
    return ChannelNoise(sigma, channel, sigma, (_describe(curve, sigma),), curve=curve)


def _correlated(channel: Channel, photograph: bool) -> ChannelNoise | None:
    """None unless the flattest blocks hold a grain that is not white and passes for noise."""
    if channel.grain is None or channel.grain.is_flat:
        return None
    grain, line, curve = _evened(channel, channel.grain, photograph)
    unit = line.sigma if line else 1.0  # in stored units
    share = grain.noise_share(photograph=photograph)
    _, coarse, middle, *_ = unit * grain.rings
    is_rounding = max(middle, coarse / 2) < 1.5 * ROUNDING * channel.blocks.step
    if share < LEAST_SHARE or is_rounding or coarse < 1e-4 * channel.edges:
        return None
    spectrum = grain.spectrum(share, at_least=channel.level.sigma / unit)
    if line:  # the flattest blocks may be too dark for the transform to bring them up to 1
        spectrum /= min(spectrum.mean(), 1)
    level = white_equivalent(spectrum)
    deviation = unit * float(np.sqrt(spectrum.mean()))
    down, across = neighbour_correlation(spectrum)
    findings: tuple[str, ...] = (
        "correlated noise, as after demosaicing, JPEG, resampling or back-projection: "
        f"{deviation:.3g} in each pixel, with a correlation of {across:.2f} across and "
        f"{down:.2f} down",
    )
    found = ChannelNoise(unit * level, channel, level, findings, spectrum=spectrum, grain=grain)
    if line:
        findings += (f"photon noise: {line.camera}",)
        stable = channel.stabilised(line.camera)
        return replace(found, stable=stable, findings=findings, camera=line.camera)
    if curve:
        return replace(found, findings=(*findings, _describe(curve, deviation)), curve=curve)
    return found


def _evened(
    channel: Channel, grain: Grain, photograph: bool
) -> tuple[Grain, Fit | None, Curve | None]:
    """The grain once a line or a curve has evened it out, and whichever did.

    Before that, the flattest blocks are merely those of the quietest brightness.
    """
    if grain.is_everything:  # the brightness is then the grain's own doing
        return grain, None, None
    grid, among = channel.grid, channel.usable_on_grid
    spectra = weighed(channel.spectra, grain.spectrum())
    line = None if photograph else fit_camera(spectra, channel.unclipped)
    if line and line.convincing and line.misfit < EXACT_LINE:
        evened = replace(grid, pixels=line.camera.stabilise(grid.pixels))
        return Grain.measure(evened, among), line, None
    bins = noise_by_brightness(spectra, channel.unclipped)
    curve = fit_curve(bins, spectra.means[channel.unclipped], channel.offset)
    if curve is None or curve.contrast < 1.3:
        return grain, None, None
    evened = replace(grid, pixels=curve.stabilise(grid.pixels - channel.offset))
    after = Grain.measure(evened, among)
    # Texture at some brightnesses also makes a curve, but a mild one that evens nothing out.
    evens = photograph or curve.contrast > 2 or after.spread < grain.spread - 0.04
    before, now = (item.noise_share(photograph=photograph) for item in (grain, after))
    if not evens or now < before / 2:
        return grain, None, None
    return after, None, curve


def _describe(curve: Curve, deviation: float) -> str:
    levels = deviation / np.array(curve.slopes)
    trends = {0: "falls", levels.size - 1: "grows"}
    return (
        f"the noise {trends.get(int(levels.argmax()), 'rises and then falls')} with the "
        f"brightness, between {levels.min():.3g} and {levels.max():.3g}, and is evened out"
    )
