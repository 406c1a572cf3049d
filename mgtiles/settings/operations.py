"""The options that decide an image: of denoising, and of reconstruction."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

from mgtiles import validation
from mgtiles.errors import InputError
from mgtiles.settings.declaration import (
    NOT_NEGATIVE,
    POSITIVE,
    Kind,
    OptionGroup,
    number,
    numbers,
    one_of,
    option,
    whole,
    whole_or_word,
)

# The first curvature of a method is its default.
CURVATURES = {"descent": ("total", "mean", "gaussian"), "projection": ("mean", "gaussian")}
ONLY_FOR = {
    **dict.fromkeys(("sigma", "strength", "noise", "refine", "depth_axis"), "descent"),
    **dict.fromkeys(("alpha", "inner_steps", "data_range"), "projection"),
}
PRESETS = {"fast": {}, "best": {"noise": "auto", "refine": "auto"}}
# What a record or a checkpoint means if it lacks one of these options. Any other then means None.
FORMAT_1_MEANINGS = {"refine": "off"}
MAX_LEVELS = 6

_STRENGTH = replace(POSITIVE, check=validation.strength)
_CURVATURE = one_of(*CURVATURES["descent"])


@dataclass(frozen=True, kw_only=True)
class Settings(OptionGroup):
    """What decides a denoised image."""

    preset: str = option(
        "fast",
        one_of(*PRESETS),
        """With "fast", the noise is taken as white and Gaussian, and the solver runs alone. "best"
        stands for `noise="auto"` with `refine="auto"`. An option that you give overrides both.""",
        flag_help="best is --noise auto --refine auto",
    )
    method: str = option(
        "descent",
        one_of(*CURVATURES),
        """The solver; "projection" is the paper's Algorithm 3. It takes `alpha`, `inner_steps`
        and `data_range`, and does not take `sigma`, `strength`, `noise` or `refine`.""",
    )
    curvature: str = option(
        None,
        replace(_CURVATURE, check=lambda _, value: value),  # checked with the method, below
        """The curvature to minimise. By default "total", or "mean" for the projection.""",
    )
    sigma: tuple[float, ...] | None = option(
        None,
        Kind("float or sequence of float", validation.noise_levels, numbers, "S[,S...]"),
        """The noise level in the image's units; estimated if not given. Give one value, or one
        for each channel, where 0 copies that channel unchanged.""",
    )
    strength: float = option(1.0, _STRENGTH, "More is smoother, whatever the range of the data.")
    noise: str = option(
        "gaussian",
        one_of("gaussian", "poisson", "auto"),
        """The kind of noise; "poisson" is photon noise, and "auto" measures any kind. It finds how
        the variance grows with the brightness, and how neighbouring pixels are correlated.""",
    )
    refine: str = option(
        "off",
        one_of("off", "2d", "3d", "auto"),
        """A filter after the solver that restores texture; "3d" couples slices. "auto" chooses
        between "2d" and "3d" from a sample of the image.""",
    )
    depth_axis: int | str | None = option(
        None,
        Kind("str or int", validation.axis, whole_or_word, "AXIS"),
        """The letter or position of the axis that "3d" couples; Z if not given.""",
    )
    alpha: float = option(0.06, POSITIVE, "For the projection: the weight of the data.")
    inner_steps: int = option(
        1, whole(1), "For the projection: forward-backward steps for each patch."
    )
    data_range: float | None = option(
        None,
        POSITIVE,
        """For the projection: the range that is scaled to 255. By default 1, 255, or the bit depth
        that the values fill.""",
    )
    levels: int = option(3, whole(1, MAX_LEVELS), f"Multigrid levels, from 1 to {MAX_LEVELS}.")
    cycle: str = option(
        "half", one_of("half", "v"), """The multigrid cycle; "v" goes back from coarse to fine."""
    )
    stop: str = option(
        "energy",
        one_of("energy", "change"),
        """Stop on the change of the global energy, or with "change" on that of the image.""",
    )
    tol: float = option(
        1e-4,
        NOT_NEGATIVE,
        "The relative change in one cycle at which to stop. With 0, `max_cycles` cycles are run.",
    )
    max_cycles: int = option(500, whole(1), "Stop here in any case, with a warning.")
    axes: str | None = option(
        None,
        Kind("str", validation.axis_letters, str, "LETTERS"),
        """A letter for each axis, such as "TCZYX", if the source does not say or is wrong.""",
    )
    channel_axis: int | None = option(None, whole(), "The position of the channels.")
    nodata: float | None = option(
        None,
        Kind("float", validation.real, number, "X"),
        """The stored value of absent pixels; the source's own if not given. Like NaN and masked
        pixels, they come back unchanged and affect no neighbour.""",
    )
    dtype: str | None = option(
        None,
        Kind("data-type", validation.pixel_type, str, "TYPE"),
        "The type of the result; the input's if not given. Integers are rounded and clipped.",
    )
    tile: int | None = option(
        None,
        whole(1, placeholder="PIXELS"),
        "The side of a tile, rounded up to whole chunks or shards of the output.",
    )
    halo: int | None = option(
        None, whole(0, placeholder="PIXELS"), "The least overlap between tiles."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        allowed = CURVATURES[self.method]
        if self.curvature is None:
            object.__setattr__(self, "curvature", allowed[0])
        validation.choice(f"curvature (for method {self.method!r})", self.curvature, allowed)
        if self.noise != "gaussian" and self.sigma is not None:
            raise InputError(
                f"sigma does not apply to noise={self.noise!r}, whose level varies with "
                "brightness: leave it out, and adjust with strength"
            )
        if self.depth_axis is not None and self.refine in ("off", "2d"):
            raise InputError(
                f"depth_axis does not apply to refine={self.refine!r}: leave it out, "
                "or use refine='3d', refine='auto' or preset='best'"
            )

    def applies(self, name: str) -> bool:
        return ONLY_FOR.get(name, self.method) == self.method

    def describe(self) -> dict[str, Any]:
        """Return the options that decide the result. The preset has already done its part."""
        options = asdict(self).items()
        return {name: value for name, value in options if name != "preset" and self.applies(name)}


@dataclass(frozen=True, kw_only=True)
class ReconstructionSettings(OptionGroup):
    """What decides a reconstruction, beside its geometry. CT and MRI each have their own stop."""

    curvature: str = option("total", _CURVATURE, "The curvature to minimise.")
    sigma: float | None = option(
        None,
        replace(NOT_NEGATIVE, read=numbers, placeholder="S"),
        "The noise level of the measurements; estimated if not given.",
    )
    strength: float = option(1.0, _STRENGTH, "More is smoother, whatever the range of the data.")
    tol: float | None = option(
        None, NOT_NEGATIVE, "The relative change at which to stop. Each slice stops on its own."
    )
    max_cycles: int | None = option(None, whole(1), "Stop here in any case, with a warning.")
