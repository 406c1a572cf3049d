"""Sparse-view CT and undersampled MRI, a slice at a time. It knows arrays, not files or Dask."""

from mgtiles.reconstruction.angles import read_angles
from mgtiles.reconstruction.ct import CtProblem, ct_problem
from mgtiles.reconstruction.iteration import Solution
from mgtiles.reconstruction.masks import cartesian_mask, radial_mask
from mgtiles.reconstruction.mri import MriProblem, mri_problem

__all__ = [
    "CtProblem",
    "MriProblem",
    "Solution",
    "cartesian_mask",
    "ct_problem",
    "mri_problem",
    "radial_mask",
    "read_angles",
]
