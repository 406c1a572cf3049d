"""Find a CT scan in an HDF5 file that is laid out as Data Exchange or as NXtomo."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgtiles.arrays.raster import Raster, Rearranged
from mgtiles.arrays.selection import SelectedRaster
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.formats.hdf5.file import attributes_of, library, opened_at
from mgtiles.io.formats.hdf5.raster import Hdf5Raster, open_raster
from mgtiles.io.storage.location import Location

PROJECTION, FLAT, DARK = 0, 1, 2  # NXtomo's image_key; other frames are left out
RADIAN_RANGE = 2 * np.pi + 0.2
MICROMETERS = {"m": 1e6, "cm": 1e4, "mm": 1e3, "um": 1.0, "micron": 1.0, "nm": 1e-3}
_SPELLINGS = {"meter": "m", "metre": "m", "centi": "c", "milli": "m", "nano": "n"}


@dataclass(frozen=True)
class Scan:
    """Projections as (view, row, bin) or (view, bin), and what was recorded with them."""

    projections: Raster
    flats: Raster | None = None
    darks: Raster | None = None
    angles: Any = None  # in degrees
    # When each projection and each flat was taken, if flats were taken during the scan.
    times: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None
    pixel_size: float | None = None  # in micrometres
    notes: tuple[str, ...] = ()
    files: tuple[Location, ...] = ()  # that hold the frames


def find_scan(location: Location, variable: Sequence[str] | None) -> Scan | None:
    """Return the file's scan; None if it has none, or `variable` names something else."""
    found = dict(_nxtomo_entries(location))
    exchanges = [name for name in _names(location, "") if re.fullmatch(r"exchange(_?\d+)?", name)]
    found |= {name: name for name in exchanges if "data" in _names(location, name)}
    if variable is not None:
        wanted = {str(name).strip("/") for name in variable}
        found = {
            entry: group
            for entry, group in found.items()
            if wanted <= {entry, entry.partition("/")[0], f"{group}/data", f"{entry}/data/data"}
        }
    if len(found) > 1 and "exchange" not in found:
        raise InputError(f"{location} holds several scans ({', '.join(found)}): pass variable")
    if not found:
        return None
    entry = "exchange" if "exchange" in found else next(iter(found))
    if entry in exchanges:
        return _data_exchange(location, entry)
    return _nxtomo(location, entry, found[entry])


def _data_exchange(location: Location, group: str) -> Scan:
    names, rasters, files = _names(location, group), [], [location]
    for name in ("data", "data_white", "data_dark"):
        stored = _frames(location, f"{group}/{name}") if name in names else None
        is_empty = stored is None or (name != "data" and 0 in stored.shape)
        rasters.append(None if is_empty else _views_first(location, f"{group}/{name}", stored))
        files += stored.files if stored else ()
    projections, flats, darks = rasters
    assert projections is not None
    scan = Scan(projections, flats, darks, files=tuple(dict.fromkeys(files)))
    sizes = ("detector/actual_pixel_size_x", "detection_system/objective/resolution")
    size = _pixel_size(location, [f"measurement/instrument/{name}" for name in sizes])
    return _with_angles(replace(scan, pixel_size=size), location, [f"{group}/theta"])


def _views_first(location: Location, path: str, frames: Any) -> Raster:
    """Return the frames with the views first: `axes` may say that they are stored as sinograms."""
    with opened_at(location, path) as (_, dataset):
        axes = str(attributes_of(dataset).get("axes", "")).split(":")
    is_by_row = len(frames.shape) == len(axes) == 3 and axes[1].startswith("theta")
    return Rearranged(frames, (1, 0, 2)) if is_by_row else frames


def _nxtomo_entries(location: Location) -> Iterator[tuple[str, str]]:
    """Yield each entry that has an image_key, and the group that holds it beside the frames."""
    for entry in _names(location, ""):
        inner = [f"{entry}/{name}" for name in _names(location, entry)]
        for path in (*inner, entry):  # a subentry, if there is one, is the standard view
            groups = [
                f"{path}/instrument/{name}" for name in _names(location, f"{path}/instrument")
            ]
            for group in (*groups, f"{path}/data"):
                if "image_key" in _names(location, group):
                    yield path, group
                    break
            else:
                continue
            break


def _nxtomo(location: Location, entry: str, detector: str) -> Scan:
    names = _names(location, detector)
    frames = _frames(location, f"{detector}/data" if "data" in names else f"{entry}/data/data")
    # ESRF's files tell the projections that were taken for alignment apart in a second key.
    name = "image_key_control" if "image_key_control" in names else "image_key"
    keys, _ = _numbers(location, f"{detector}/{name}")
    if keys is None or len(keys) != frames.shape[0]:
        raise UnsupportedError(
            f"{location} has {frames.shape[0]} frames, and {name} does not give one number for "
            "each: the scan may have been cut short"
        )
    views, flats, darks = (np.flatnonzero(keys == key) for key in (PROJECTION, FLAT, DARK))
    if not len(views):
        raise InputError(f"{location} holds no projections: no frame has the image_key 0")

    def picked(numbers: NDArray[np.intp]) -> Raster:
        return SelectedRaster(frames, (tuple(numbers.tolist()), *map(range, frames.shape[1:])))

    scan = Scan(
        picked(views),
        picked(flats) if len(flats) else None,
        picked(darks) if len(darks) else None,
        times=(views, flats),
        pixel_size=_pixel_size(
            location, [f"{entry}/sample/x_pixel_size", f"{detector}/x_pixel_size"]
        ),
        files=tuple(dict.fromkeys((location, *frames.files))),
    )
    paths = [f"{entry}/{group}/rotation_angle" for group in ("sample", "data")]
    return _with_angles(scan, location, paths, keys == PROJECTION)


def _frames(location: Location, path: str) -> Hdf5Raster:
    frames = open_raster(location, path)
    if frames.unwritten and frames.shape[0] and not path.endswith("_dark"):
        raise UnsupportedError(
            f"{frames.unwritten:.0%} of {path} in {location} was never written: "
            "the scan was cut short, or is still running"
        )
    return frames


def _with_angles(
    scan: Scan, location: Location, paths: list[str], is_view: NDArray[np.bool_] | None = None
) -> Scan:
    """Return `scan` with the first of these angles that exists, in degrees."""
    for path in paths:
        angles, unit = _numbers(location, path)
        if angles is None:
            continue
        if is_view is not None and len(angles) == len(is_view):
            angles = angles[is_view]
        # The range is safer than the label, which many files lack or get wrong.
        says_radians, span = unit.startswith("rad"), np.ptp(angles)
        is_radians = span <= RADIAN_RANGE or (says_radians and span < 60)
        as_labelled = says_radians if is_radians else unit.startswith(("deg", "°"))
        note = f"took {path} as {'radians' if is_radians else 'degrees'}, going by its range"
        notes = () if as_labelled else (note,)
        return replace(scan, angles=np.rad2deg(angles) if is_radians else angles, notes=notes)
    return scan


def _pixel_size(location: Location, paths: list[str]) -> float | None:
    for path in paths:
        sizes, unit = _numbers(location, path)
        unit = re.sub("micro(?!n)|\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU}", "u", unit)
        for spelling, symbol in _SPELLINGS.items():
            unit = unit.removesuffix("s").replace(spelling, symbol)
        if sizes is not None and unit in MICROMETERS and 0 < sizes[0] < np.inf:
            return float(sizes[0] * MICROMETERS[unit])
    return None


def _numbers(location: Location, path: str) -> tuple[NDArray[np.float64] | None, str]:
    """Return a small dataset as a list of numbers, if there is such a one, and its unit."""
    with opened_at(location, path) as (_, item):
        if not isinstance(item, library().Dataset) or item.dtype.kind not in "iuf" or not item.size:
            return None, ""
        attributes = attributes_of(item)
    raster = open_raster(location, path)  # which makes sure of a virtual dataset's sources
    values = raster.read(tuple(slice(0, length) for length in raster.shape))
    unit = str(attributes.get("units", attributes.get("unit", ""))).strip().lower()
    return values.astype(np.float64).ravel(), unit


def _names(location: Location, path: str) -> list[str]:
    """Return the names in a group; none for anything else, or for a link to a missing file."""
    with suppress(FileNotFoundError), opened_at(location, path) as (_, item):
        return list(item) if isinstance(item, library().Group) else []
    return []
