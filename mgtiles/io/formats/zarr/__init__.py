"""Zarr arrays and groups: OME-Zarr, xarray datasets and zip stores among them."""
