"""Run numbered tasks on threads or Dask, and resume them. It knows no noise and no solver."""
