"""From a sample of windows to a noise model, and what is worth saying about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from mgtiles.errors import InputError
from mgtiles.noise.assumed import USE_AUTO, ChannelNoise, as_gaussian, as_photons
from mgtiles.noise.blocks import Floats
from mgtiles.noise.channel import Channel
from mgtiles.noise.depth import with_depth
from mgtiles.noise.groups import RGB, Group, group_channels, measure_groups
from mgtiles.noise.model import NoiseModel
from mgtiles.noise.sampling import Reader, Shape, take_sample, varies

FOURTH = 3


@dataclass(frozen=True)
class Survey:
    model: NoiseModel
    windows: list[Floats]  # evenly spread, as read
    findings: tuple[str, ...]
    warnings: tuple[str, ...]  # where the noise is clearly not what was assumed
    sample: Floats  # (windows, channels, h, w): those, and what further sampling added
    # For each group whose level is to be tuned, its channels of `sample` without their surround.
    subjects: dict[tuple[int, ...], Floats] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()

    @property
    def needs_solver(self) -> bool:
        """Whether `tune` or `balance` has anything to do."""
        return bool(self.subjects) or not all(item.is_linear for item in self.model.conversions)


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

    `read` returns float64 (channels, h, w) windows, NaN where absent. It is called at most three
    times, and once more if `depth` gives the stride and the length of a depth axis within the flat
    index of slices. `colour` says whether the first three channels are RGB; None leaves it to the
    data. The channels in `alpha` are copied. `channel_names` are for the notes.
    """
    count = shape[1]
    maybe_alpha = colour is None and count == 4
    if maybe_alpha and sigma is not None and len(sigma) == len(RGB):
        alpha = (FOURTH,)
    wanted = [index for index in range(count) if index not in alpha]
    given = _given_levels(sigma, count, wanted)
    searched = list(RGB) if maybe_alpha else wanted
    sample = take_sample(read, shape, searched, past_quiet=noise == "auto" and not given)
    if wanted[:3] != list(RGB) or (colour is None and count not in (3, 4)):
        colour = False

    with np.errstate(all="ignore"):
        channels = {index: Channel(sample.windows[:, index]) for index in wanted}
        if maybe_alpha and FOURTH in channels and not channels[FOURTH].level.sigma:
            del channels[FOURTH]
        groups = _find_groups(channels, given, noise, colour)
        if maybe_alpha and np.dtype(dtype) == np.uint8 and groups[0].channels == RGB:
            groups = groups[:1]
        if not given and noise != "auto":
            groups = _warn_of_copies(groups, channels, colour)
        if not given and depth is not None and depth[1] > 1:
            groups = with_depth(groups, read, sample, depth)

    noises = {index: item for group in groups for index, item in group.noise.items()}
    names = dict(enumerate(channel_names))
    findings = _by_channel({index: item.findings for index, item in noises.items()}, names)
    warnings = _by_channel({index: item.warnings for index, item in noises.items()}, names)
    if groups and groups[0].channels == RGB:
        findings += ("the first three channels are denoised together, as RGB",)
    if not given and sample.coverage < 0.5 and not varies(sample.windows)[:, list(noises)].any():
        warnings += (
            f"the {sample.coverage:.2%} of the image that was sampled is blank, so it is copied: "
            'if it has small noisy parts, give sigma, or select one and pass noise="auto"',
        )
    model = NoiseModel(
        tuple(noises[index].sigma if index in noises else 0.0 for index in range(count)),
        tuple(group.conversion for group in groups if group.conversion),
    )
    subjects = {group.channels: group.subject for group in groups if group.subject is not None}
    return Survey(
        model, sample.first, findings, warnings, sample.windows, subjects, tuple(channel_names)
    )


def _given_levels(sigma: Sequence[float] | None, count: int, wanted: list[int]) -> dict[int, float]:
    if sigma is None:
        return {}
    if len(sigma) == 1:
        return dict.fromkeys(wanted, float(sigma[0]))
    # Only here is it known how many channels are alpha.
    if len(sigma) not in (count, len(wanted)):
        raise InputError(
            f"sigma has {len(sigma)} values but the image has {count} "
            f"channel{'s' * (count != 1)}: give one value, or one for each channel"
        )
    indices = range(count) if len(sigma) == count else wanted
    return dict(zip(indices, map(float, sigma), strict=True))


def _find_groups(
    channels: dict[int, Channel], given: dict[int, float], noise: str, colour: bool | None
) -> list[Group]:
    """The groups, from the levels that are given or else from the kind of noise."""
    if given:
        noises = {i: ChannelNoise(given[i], item, given[i]) for i, item in channels.items()}
        return group_channels(noises, colour, measured=False)
    if noise == "auto":
        return measure_groups(channels, colour)
    assume = as_photons if noise == "poisson" else as_gaussian
    return group_channels({i: assume(item) for i, item in channels.items()}, colour, measured=True)


def _warn_of_copies(
    groups: list[Group], channels: dict[int, Channel], colour: bool | None
) -> list[Group]:
    """Add a warning to each channel that would be copied although it has correlated noise."""
    copied = [group.channels[0] for group in groups if group.conversion is None]
    copied = [index for index in copied if not channels[index].blocks.drawn]
    if not copied:
        return groups
    again = {index: channels[index] for index in copied} if colour is False else channels
    found = measure_groups(again, colour)
    noisy = {i for group in found for i, item in group.noise.items() if item.spectrum is not None}
    warning = (
        "no noise was found from pixel to pixel, so the values are copied, but there is "
        f"correlated noise, as from a camera: {USE_AUTO}"
    )
    return [
        group.with_note(warnings=(warning,)) if group.channels[0] in noisy & set(copied) else group
        for group in groups
    ]


def _by_channel(remarks: dict[int, tuple[str, ...]], names: dict[int, str]) -> tuple[str, ...]:
    """Each remark once, with the channels that it concerns unless that is all of them."""
    channels: dict[str, list[str]] = {}
    for index, texts in remarks.items():
        label = f"{index} ({names[index]})" if names.get(index) else str(index)
        for text in texts:
            channels.setdefault(text, []).append(label)
    return tuple(
        text if len(labels) == len(remarks) else f"channel {', '.join(labels)}: {text}"
        for text, labels in channels.items()
    )
