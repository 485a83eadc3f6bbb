"""The command line's arguments. Nothing here imports NumPy, SciPy or Dask, so that `--help` answers at once."""
