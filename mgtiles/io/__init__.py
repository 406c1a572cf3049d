"""Files in and files out. A format's libraries are imported when it is first used."""

from mgtiles.io.fingerprint import fingerprint
from mgtiles.io.formats.table import (
    is_slices,
    names_a_format,
    open_source,
    output_name,
    plan_target,
    read_record,
    source_format,
    stem,
)
from mgtiles.io.formats.zarr.scratch import scratch_array
from mgtiles.io.model import Image, ScratchArrays, Source, Target, TaskSet
from mgtiles.io.output.publish import publish
from mgtiles.io.safety import check_apart, check_target
from mgtiles.io.storage.location import Location
from mgtiles.io.storage.parse import parse_location
from mgtiles.io.storage.zarr_files import is_store

__all__ = [
    "Image",
    "Location",
    "ScratchArrays",
    "Source",
    "Target",
    "TaskSet",
    "check_apart",
    "check_target",
    "fingerprint",
    "is_slices",
    "is_store",
    "names_a_format",
    "open_source",
    "output_name",
    "parse_location",
    "plan_target",
    "publish",
    "read_record",
    "scratch_array",
    "source_format",
    "stem",
]
