"""The Python door: parse the options, call a job, hand back what kind of array came in."""

from mgtiles.api.preview import sample_region

__all__ = ["sample_region"]
