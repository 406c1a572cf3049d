"""TIFF, with its OME, ImageJ, GeoTIFF and whole-slide dialects."""
