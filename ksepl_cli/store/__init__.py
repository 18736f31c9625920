"""The HDF5 format of a run: write, resume, read."""
