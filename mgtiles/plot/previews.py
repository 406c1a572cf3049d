"""A region of an image, denoised in a few ways, side by side."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mgtiles import validation
from mgtiles.errors import InputError
from mgtiles.formatting import listed
from mgtiles.plot.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mgtiles.api.preview import Column, Preview, Section

STRENGTHS = (0.5, 1, 2)
PANEL_INCHES, TITLE_INCHES, NOISE_INCHES = 3.2, 0.3, 2.6
REMOVED_RANGE = 3.0  # in standard deviations of what was removed, either side of mid-grey
ABSENT = (0.55, 0.7, 0.9)  # the colour behind pixels that hold no data
CHARACTERS_PER_PANEL = 46


def preview(
    source: Any,
    *,
    region: tuple[int, int, int, int] | None = None,
    strengths: Sequence[float] | None = None,
    presets: Sequence[str] | None = None,
    **options: Any,
) -> Figure:
    """Draw a small region of the middle slice, denoised as the whole job would denoise it.

    Each channel has its own rows, and colour is shown as colour. Under each result is what was
    removed: it should look like noise, and shapes in it mean that the strength is too high. A
    volume also gets a cut across its slices. The last row shows the noise that was measured.

    Parameters
    ----------
    source : array_like or path-like
        An array as for `mgtiles.denoise`, or the path or URL of an image.
    region : tuple of int, optional
        (y, x, height, width) in pixels; by default 384 x 384 at the centre.
    strengths : sequence of float, optional
        A column is drawn for each. By default 0.5, 1 and 2, or only 1 if `presets` is given.
    presets : sequence of str, optional
        The presets to compare, such as `("fast", "best")`.
    **options
        As for `mgtiles.denoise`, such as `preset="best"` or `select={"T": 3}`; for a path also
        `series` and `storage_options`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it; elsewhere, call its `savefig`.

    Raises
    ------
    ValueError, TypeError
        If the region lies outside the image, or an option does not fit.
    ImportError
        If the extra `plot` is not installed.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> noisy = np.random.default_rng(0).normal(100, 10, (128, 128))
    >>> mgtiles.plot.preview(noisy, presets=("fast", "best")).savefig("look.png")
    """
    from mgtiles.api.preview import make_preview

    figure = new_figure()  # a missing Matplotlib is reported before any work
    if presets is not None and "preset" in options:
        raise InputError("give preset, or presets to compare, not both")
    _draw(figure, make_preview(source, region, _ways(strengths, presets), options))
    return figure


def _ways(strengths: Any, presets: Any) -> dict[str, dict[str, Any]]:
    """Return each column's own options, by its title."""
    ways: dict[str, dict[str, Any]] = {"": {}}
    if presets is not None:
        ways = {str(name): {"preset": name} for name in validation.several(presets)}
    if strengths is not None or presets is None:
        given = validation.several(STRENGTHS if strengths is None else strengths)
        ways = {
            f"{title}, strength {strength:g}".removeprefix(", "): way | {"strength": strength}
            for title, way in ways.items()
            for strength in (validation.strength("each of strengths", value) for value in given)
        }
    if not ways:
        raise InputError("strengths and presets must each hold at least one value")
    return ways


def _draw(figure: Any, found: Preview) -> None:
    views, columns = _views(found), len(found.columns) + 1
    sections = [found.region, found.region, *([found.cut] if found.cut else [])]
    heights = [_height(section) + TITLE_INCHES for section in sections] * len(views)
    notes = _notes(found, CHARACTERS_PER_PANEL * columns)
    footer = NOISE_INCHES + 0.17 * len(notes.splitlines())
    figure.set_size_inches(PANEL_INCHES * columns, sum(heights) + footer + TITLE_INCHES)
    sharp = 1.1 * max(found.region.original.shape[:2]) / PANEL_INCHES
    figure.set_dpi(float(np.clip(sharp, 100, 200)))
    top, bottom = figure.subfigures(2, 1, height_ratios=(sum(heights), footer))
    grid = top.subplots(len(heights), columns, squeeze=False, height_ratios=heights)
    for number, (name, channels) in enumerate(views):
        _draw_view(grid[number * len(sections) :], found, name, channels)
    _draw_noise(bottom, found, notes)
    figure.suptitle(_title(found))


def _draw_view(grid: Any, found: Preview, name: str, channels: list[int]) -> None:
    """Fill the rows of one channel, or of one colour image."""
    region, prefix = found.region, f"{name}: " if name else ""
    noisy, limits = region.original[..., channels], _contrast(region.original[..., channels])
    removed = [noisy - result[..., channels] for result in region.results]
    reach = REMOVED_RANGE * max(map(_spread, removed)) or 1.0
    _show(grid[0, 0], noisy, limits, f"{prefix}input", region)
    for place, (column, result) in enumerate(zip(found.columns, region.results, strict=True), 1):
        _show(grid[0, place], result[..., channels], limits, column.label, region)
        _show(grid[1, place], removed[place - 1], (-reach, reach), "removed", region)
    levels = _by_column(
        found, lambda column: [f"sigma {listed(column.sigma[c] for c in channels)}"]
    )
    caption = "\n".join(levels) + (
        f"\n\nblack to white:\n"
        f"{limits[0]:.6g} to {limits[1]:.6g} above\n"
        f"{-reach:.3g} to {reach:.3g} in what was removed"
    )
    grid[1, 0].text(0.5, 0.5, caption, ha="center", va="center", in_layout=False)
    grid[1, 0].set_axis_off()
    if cut := found.cut:
        titles = [f"{prefix}across slices", *(column.label for column in found.columns)]
        for axes, values, title in zip(grid[2], [cut.original, *cut.results], titles, strict=True):
            _show(axes, values[..., channels], limits, title, cut)


def _draw_noise(footer: Any, found: Preview, notes: str) -> None:
    """Draw the noise as it was measured; among presets, by the one that measures most."""
    from mgtiles.plot.noise import draw_spectrum, draw_variance

    fullest = min(found.columns, key=lambda column: not column.label.startswith("best"))
    variance, spectrum = footer.subplots(1, 2)
    draw_variance(variance, fullest.noise)
    draw_spectrum(spectrum, fullest.noise)
    footer.supxlabel(notes, fontsize="small", x=0.01, ha="left")


def _title(found: Preview) -> str:
    image = found.checked.image
    count, shown = len(found.columns[0].sigma), found.region.original.shape[2]
    title = f"{image.name}: " * bool(image.name) + found.region.label
    if found.cut:
        title += f"\nacross slices: {found.cut.label}"
    return title + f"\n{shown} of {count} channels: choose others with select" * (shown < count)


def _notes(found: Preview, width: int) -> str:
    lines = _by_column(found, lambda column: column.findings)
    return "\n".join(textwrap.fill(line, width, subsequent_indent="    ") for line in lines)


def _by_column(found: Preview, texts: Callable[[Column], Sequence[str]]) -> list[str]:
    """Return each of the columns' texts once. One that not all share names the preset or column."""
    owners: dict[str, list[str]] = {}
    for column in found.columns:
        for text in dict.fromkeys(texts(column)):
            owners.setdefault(text, []).append(column.label)
    lines = []
    for text, labels in owners.items():
        preset = labels[0].partition(",")[0]
        of_preset = [column.label for column in found.columns if column.label.startswith(preset)]
        prefix = preset if labels == of_preset else "; ".join(labels)
        lines.append(text if len(labels) == len(found.columns) else f"{prefix}: {text}")
    return lines


def _views(found: Preview) -> list[tuple[str, list[int]]]:
    """Return the name and the channels of each group of rows. Only a colour image shares one."""
    axes, image, count = found.checked.axes, found.checked.image, found.region.original.shape[2]
    groups = (group for column in found.columns for group in column.recipe.encoding.groups)
    is_colour = axes.colour or (axes.colour is None and (0, 1, 2) in groups)
    if is_colour and not image.metadata.photometric:
        views, rest = [("", [0, 1, 2])], [c for c in range(3, count) if found.columns[0].sigma[c]]
    else:
        views, rest = [], [c for c in range(count) if c not in image.alpha or count == 1]
    names = found.checked.channel_names or ("",) * count
    numbered = "" if axes.channel is None else "channel {}"
    return views + [(names[c] or numbered.format(found.channels[c]), [c]) for c in rest]


def _proportion(section: Section) -> float:
    height, width = section.original.shape[:2]
    return height * section.aspect / width


def _height(section: Section) -> float:
    return PANEL_INCHES * float(np.clip(_proportion(section), 0.25, 1.5))


def _contrast(image: NDArray[Any]) -> tuple[float, float]:
    """Return limits for black and white that a few hot pixels do not decide."""
    values = image[np.isfinite(image)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, (0.2, 99.8))
    if low == high:
        low, high = values.min(), values.max()
    return (low, high) if low < high else (low - 1, high + 1)


def _spread(values: NDArray[Any]) -> float:
    return float(np.nanstd(values)) if np.isfinite(values).any() else 0.0


def _show(
    axes: Axes, image: NDArray[Any], limits: tuple[float, float], title: str, section: Section
) -> None:
    low, high = limits
    rgb = np.clip((image - low) / (high - low), 0, 1) * np.ones(3)
    rgb[~np.isfinite(image).all(axis=2)] = ABSENT
    is_thin = not 1 / 8 <= _proportion(section) <= 8
    axes.imshow(rgb, aspect="auto" if is_thin else section.aspect)
    axes.set_title(title, fontsize="medium")
    axes.set_axis_off()
