"""Name what a source has and its output lacks.

A reader declares what it found by filling `Image` and `Metadata`. A writer declares what it keeps
in `Target.kept`: names of their fields, or single entries such as "spacing.X".
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from mgtiles.io.model import Image, SelectedSource, Source, Target

_PHRASES = {
    "spacing": "pixel size",
    "origin": "position",
    "affine": "affine transform",
    "georeferencing": "georeferencing",
    "channel_names": "channel names",
    "channel_colours": "channel colours",
    "channel_scales": "scale of each band",
    "channel_offsets": "offset of each band",
    "packing": "scale factor and offset",  # `Image.unit` and `Metadata.offset`
    "valid_range": "valid range",
    "nodata": "nodata value",
    "mask": "validity mask",
    "alpha": "role of the alpha channel",
    "levels": "pyramid levels",
    "orientation": "orientation",
    "photometric": "colour interpretation",
    "icc_profile": "colour profile",
    "headers": "",
    "extras": "",
}
_GEOREFERENCING = {
    "crs": "coordinate system",
    "transform": "map transform",
    "control_points": "ground control points",
    "rpc": "RPC camera model",
}
EVERYTHING = frozenset(_PHRASES)


def dropped_notes(source: Source, target: Target, name: str) -> tuple[str, ...]:
    """A note that lists what the output called `name` will lack, then any of `target.notes`."""
    kept, own = getattr(target, "kept", ()), getattr(target, "notes", ())
    if isinstance(source, SelectedSource):  # a step or a start alone is no calibration
        sized = {letter for image in source.whole.images for letter in image.metadata.spacing}
        bare = set("TZYX") - sized
        kept = {*kept, *(f"{field}.{letter}" for field in ("spacing", "origin") for letter in bare)}
    lost = dict.fromkeys(phrase for image in source.images for phrase in dropped(image, kept))
    return (f"{name} does not keep the source's {', '.join(lost)}", *own) if lost else tuple(own)


def dropped(image: Image, kept: Collection[str]) -> Iterator[str]:
    """A phrase for each thing that `image` has and `kept` does not name."""
    for field, entries in _found(image).items():
        lost = [entry for entry in entries if f"{field}.{entry}" not in kept]
        if field in kept or not lost:
            continue
        if field in ("headers", "extras"):
            yield from lost
        elif field == "georeferencing":
            yield f"georeferencing ({' and '.join(_GEOREFERENCING[entry] for entry in lost)})"
        else:
            yield _PHRASES[field] + (f" along {''.join(lost)}" if any(lost) else "")


def _found(image: Image) -> dict[str, list[str]]:
    """For each field, the entries that are set: [""] for a field that has no parts."""
    metadata, place = image.metadata, image.metadata.georeferencing
    sized = [letter for letter in metadata.spacing if letter in (image.axes or letter)]
    is_set = {
        "packing": image.unit != 1 or metadata.offset != 0,
        "nodata": any(value == value for value in image.nodata),  # NaN needs no declaring
        "alpha": bool(image.alpha),
        "orientation": metadata.orientation != 1,
    }
    parts = {
        "spacing": sized,
        "origin": [letter for letter in sized if metadata.origin.get(letter)],
        "georeferencing": [
            part
            for part in _GEOREFERENCING
            if place and (getattr(place, part) or (part == "crs" and place.geokeys))
        ],
        "headers": list(metadata.headers),
        "extras": list(metadata.extras),
    }
    return {
        field: parts.get(field, [""] if is_set.get(field, getattr(metadata, field, 0)) else [])
        for field in _PHRASES
    }
