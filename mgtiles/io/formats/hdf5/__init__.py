"""HDF5 files, with the conventions of NeXus and Data Exchange."""
