"""CT and MRI, a slice at a time. Only `operation` knows of tasks; the rest works on arrays."""

from mgtiles.reconstruction.mri.masks import cartesian_mask, radial_mask

__all__ = ["cartesian_mask", "radial_mask"]
