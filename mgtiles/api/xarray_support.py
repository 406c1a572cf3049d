"""Kept only until api/reconstruction.py imports these from their new homes."""

from mgtiles.api.array_input import as_image
from mgtiles.api.labelled import unlabelled

__all__ = ["as_image", "unlabelled"]
