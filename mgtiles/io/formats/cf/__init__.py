"""Datasets of named variables, as NetCDF and xarray have them, under the CF conventions."""
