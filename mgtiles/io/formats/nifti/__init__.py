"""NIfTI-1 and NIfTI-2 files. X varies fastest, so our axes are nibabel's in reverse."""
