"""What GDAL reads besides pixels, inside a file and beside it."""
