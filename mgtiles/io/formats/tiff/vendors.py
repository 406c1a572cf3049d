"""Pixel sizes, channel names and acquisition headers, in the dialect of each instrument."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from mgtiles.io.formats.resolution import UNITS, sizes
from mgtiles.io.formats.tiff.series import Stack
from mgtiles.io.metadata.reading import as_text, ignored_if_bad
from mgtiles.io.model import Metadata

DESCRIPTION = "image description"
_MICROMETER = "micrometer"


def read_vendor(tiff: Any, stack: Stack, notes: list[str]) -> Iterator[Metadata]:
    """What the maker's headers say. One that is not valid adds to `notes`."""
    page, name = stack.series.keyframe, DESCRIPTION
    for flag, (vendor, read) in _VENDORS.items():
        if getattr(tiff, f"is_{flag}"):
            name = f"{vendor} {DESCRIPTION}"
            with ignored_if_bad(f"the {vendor} header", notes):
                yield read(tiff, stack)
    with ignored_if_bad(f"the {name}", notes):
        if text := free_description(page):
            yield Metadata(headers={name: text})
        if len(stack.planes) > 1 and _varies_by_page(tiff, page):
            yield Metadata(extras=(f"{name} of each page",))


def free_description(page: Any) -> str:
    """The description of `page`, without what only says how the pages are arranged."""
    if page.is_shaped and page.description.startswith("{"):
        entries = json.loads(page.description)
        own = {key: entries[key] for key in entries if key not in ("shape", "axes", "truncated")}
        return json.dumps(own) if own else ""
    return "" if page.is_shaped or page.is_imagej or page.is_ome else str(page.description)


def _varies_by_page(tiff: Any, first: Any) -> bool:
    if first.is_micromanager:
        return True
    second = not (tiff.is_qpi or first.is_imagej) and tiff.pages.get(first.index + 1, False)
    is_frame = second and second.shape == first.shape
    return bool(is_frame) and free_description(second) not in ("", free_description(first))


def _colours(rows: Any) -> tuple[str, ...]:
    return tuple(bytes(int(value) for value in row[:3]).hex().upper() for row in rows)


def _aperio(tiff: Any, stack: Stack) -> Metadata:
    found = re.search(r"\bMPP = (\d*[.,]?\d+)", stack.series.keyframe.description)
    size = found and found[1].replace(",", ".")
    return Metadata(spacing=sizes(_MICROMETER, Y=size, X=size))


def _ventana(tiff: Any, stack: Stack) -> Metadata:
    found = re.search(rb'ScanRes="([\d.]+)"', tiff.pages.first.tags[700].value)
    size = found and found[1].decode()
    return Metadata(spacing=sizes(_MICROMETER, Y=size, X=size))


def _philips(tiff: Any, stack: Stack) -> Metadata:
    root = ElementTree.fromstring(tiff.philips_metadata)
    path = ".//*[@ObjectType='PixelDataRepresentation']/*[@Name='DICOM_PIXEL_SPACING']"
    y, x = root.findtext(path, "0 0").replace('"', "").split()
    return Metadata(spacing=sizes("millimeter", Y=y, X=x))


def _qptiff(tiff: Any, stack: Stack) -> Metadata:
    texts = [page.description for page in stack.series.pages]
    roots = [ElementTree.fromstring(text) for text in texts]
    names = (root.findtext("Biomarker", "").strip() or root.findtext("Name", "") for root in roots)
    colours = [root.findtext("Color") for root in roots]
    if len(roots) == 1:
        return Metadata()
    return Metadata(
        channel_names=tuple(names),
        channel_colours=_colours(str(text).split(",") for text in colours) if all(colours) else (),
        headers={f"QPTIFF header of channel {n}": text for n, text in enumerate(texts) if n},
    )


def _lsm(tiff: Any, stack: Stack) -> Metadata:
    info = tiff.lsm_metadata
    if stack.series.keyframe.is_reduced:  # the thumbnails
        return Metadata()
    channels = info.get("ChannelColors") or {}
    lengths = {letter: info.get(f"VoxelSize{letter}", 0) * 1e6 for letter in "ZYX"}
    return Metadata(
        spacing=sizes(_MICROMETER, **lengths) | sizes("second", T=info.get("TimeIntervall")),
        channel_names=tuple(channels.get("ColorNames", ())),
        channel_colours=_colours(channels.get("Colors", ())),
    )


def _micromanager(tiff: Any, stack: Stack) -> Metadata:
    found = tiff.micromanager_metadata or {}
    summary = found.get("Summary", {})
    plane = stack.series.keyframe.tags.valueof(51123)
    size = summary.get("PixelSize_um") or (plane or {}).get("PixelSizeUm")
    depth = abs(float(summary.get("z-step_um") or 0))
    packed = summary.get("ChColors", ())
    return Metadata(
        spacing=sizes(_MICROMETER, Z=depth, Y=size, X=size)
        | sizes("millisecond", T=summary.get("Interval_ms")),
        channel_names=tuple(map(str, summary.get("ChNames", ()))),
        channel_colours=tuple(f"{int(colour) & 0xFFFFFF:06X}" for colour in packed),
        headers={
            f"Micro-Manager {key.lower()}": as_text(found[key])
            for key in ("Summary", "Comments")
            if found.get(key)
        },
    )


def _scanimage(tiff: Any, stack: Stack) -> Metadata:
    page = stack.series.keyframe
    text = page.software if page.software.startswith("SI.") else ""
    settings = (tiff.scanimage_metadata or {}).get("FrameData") or (
        text and tifffile.matlabstr2py(text)
    )
    if not isinstance(settings, dict):
        return Metadata(headers={"ScanImage header": text})
    names = np.ravel(settings.get("SI.hChannels.channelName", ())).tolist()
    saved = np.ravel(settings.get("SI.hChannels.channelSave", ())).astype(int) - 1
    spacing = {}
    corners = np.array(settings.get("SI.hRoiManager.imagingFovUm", ()), float)
    if corners.shape == (4, 2) and not settings.get("SI.hRoiManager.mroiEnable"):
        width, height = np.ptp(corners, axis=0)
        spacing = sizes(_MICROMETER, Y=height / page.imagelength, X=width / page.imagewidth)
    return Metadata(
        spacing=spacing,
        channel_names=tuple(names[n] for n in saved) if len(names) > saved.max(initial=0) else (),
        headers={"ScanImage header": text or as_text(settings)},
    )


def _metamorph(tiff: Any, stack: Stack) -> Metadata:
    info = tiff.stk_metadata
    if not info.get("SpatialCalibration"):
        return Metadata()
    depth = abs(np.ravel(info.get("ZDistance", 0))[0])
    unit = _unit(info.get("CalibrationUnits"))
    return Metadata(spacing=sizes(unit, Z=depth, Y=info["YCalibration"], X=info["XCalibration"]))


def _metaseries(tiff: Any, stack: Stack) -> Metadata:
    info = tiff.metaseries_metadata["PlaneInfo"]
    lengths = {letter: info.get(f"spatial-calibration-{letter.lower()}") for letter in "YX"}
    unit = _unit(info.get("spatial-calibration-units"))
    name = info.get("_IllumSetting_") if len(stack.planes) == 1 else None
    return Metadata(
        spacing=sizes(unit, **lengths) if info.get("spatial-calibration-state") else {},
        channel_names=(str(name),) if name else (),
    )


def _fluoview(tiff: Any, stack: Stack) -> Metadata:
    spacing: dict[str, tuple[float, str]] = {}
    for name, _, _, size, unit in tiff.fluoview_metadata["Dimensions"]:
        if name in ("X", "Y", "Z", "T"):
            spacing |= sizes(_unit(unit), **{name: abs(size)})
    return Metadata(spacing=spacing)


def _fei(tiff: Any, stack: Stack) -> Metadata:
    scan = tiff.fei_metadata.get("Scan", {})
    return Metadata(spacing=sizes("meter", Y=scan.get("PixelHeight"), X=scan.get("PixelWidth")))


def _zeiss_sem(tiff: Any, stack: Stack) -> Metadata:
    info = tiff.sem_metadata
    _, size, unit = info.get("ap_image_pixel_size") or info.get("ap_pixel_size") or ("", 0, "")
    return Metadata(spacing=sizes(_unit(unit), Y=size, X=size))


def _olympus_sis(tiff: Any, stack: Stack) -> Metadata:
    info = tiff.sis_metadata or {}
    return Metadata(spacing=sizes("meter", Y=info.get("pixelsizey"), X=info.get("pixelsizex")))


def _unit(symbol: object) -> str:
    return UNITS.get(re.sub("^[uμ]", "µ", str(symbol)), "")


# By tifffile's flag. Any other maker's description and tags are kept as text, unparsed.
_VENDORS: dict[str, tuple[str, Callable[[Any, Stack], Metadata]]] = {
    "svs": ("Aperio", _aperio),
    "bif": ("Ventana", _ventana),
    "philips": ("Philips", _philips),
    "qpi": ("QPTIFF", _qptiff),
    "lsm": ("LSM", _lsm),
    "micromanager": ("Micro-Manager", _micromanager),
    "scanimage": ("ScanImage", _scanimage),
    "stk": ("MetaMorph", _metamorph),
    "metaseries": ("MetaSeries", _metaseries),
    "fluoview": ("FluoView", _fluoview),
    "fei": ("FEI", _fei),
    "sem": ("Zeiss SEM", _zeiss_sem),
    "sis": ("Olympus SIS", _olympus_sis),
}
