"""Which arrays of a group are images: xarray datasets, and plain groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mgtiles.arrays.axis_names import axes_from_names
from mgtiles.errors import InputError, UnsupportedError
from mgtiles.io.formats.zarr.nodes import Node, join
from mgtiles.io.storage.location import Location

_CATEGORICAL = {"flag_values", "flag_masks", "flag_meanings"}
_POSITIONS = {"lat", "latitude", "lon", "longitude"}


def image_variables(
    root: Location, nodes: Mapping[str, Node], variable: str | Sequence[str] | None
) -> list[str]:
    """The paths of the arrays that `variable` names, or of all that look like images."""
    planes = [path for path, node in nodes.items() if node.is_array and _holds_planes(node)]
    if not planes:
        hint = "" if root.is_writable else "; a web server must hold consolidated metadata"
        raise UnsupportedError(f"{root} holds no numeric array of two or more dimensions{hint}")
    choices = ", ".join(planes)
    if variable is not None:
        chosen = [variable] if isinstance(variable, str) else list(dict.fromkeys(variable))
        if not chosen or any(name not in planes for name in chosen):
            raise InputError(f"variable must be among {choices} in {root}, not {variable!r}")
        return chosen
    support = _supporting_variables(nodes)
    data = [path for path in planes if path not in support and _is_measurement(path, nodes[path])]
    named = [path for path in data if axes_from_names(nodes[path].dimensions or ())]
    if named or len(data) == 1:
        return named or data
    raise UnsupportedError(
        f"{root} does not say which of its arrays are images: choose with variable, from {choices}"
    )


def _holds_planes(node: Node) -> bool:
    if node.version == 2:
        numeric = str(node.document.get("dtype"))[1:2] in ("i", "u", "f")
    else:
        numeric = str(node.document.get("data_type")).startswith(("int", "uint", "float"))
    return numeric and len(node.document["shape"]) >= 2 and 0 not in node.document["shape"]


def _supporting_variables(nodes: Mapping[str, Node]) -> set[str]:
    """Coordinates and their bounds."""
    return {
        join(path.rpartition("/")[0] if node.is_array else path, name)
        for path, node in nodes.items()
        for key in ("coordinates", "bounds")
        for name in str(node.attributes.get(key, "")).split()
    }


def _is_measurement(path: str, node: Node) -> bool:
    """Not categories, dates or positions, which an average would spoil."""
    return not (
        _CATEGORICAL & set(node.attributes)
        or node.attributes.get("dtype") == "bool"
        or " since " in str(node.attributes.get("units"))
        or path.rpartition("/")[2].lower() in _POSITIONS
    )
