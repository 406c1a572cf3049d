"""Boxes, grids, axes, rasters and absent pixels. It needs NumPy alone."""
