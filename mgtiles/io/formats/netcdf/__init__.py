"""NetCDF files: versions 3 and 4 are read, and 4 is written."""
