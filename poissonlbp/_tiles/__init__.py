"""`restore` over a Dask array, in overlapping tiles."""
