"""A folder, or a pattern, of TIFF or PNG files that are the slices of one volume."""
