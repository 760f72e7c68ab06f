"""Dask arrays from files and to files.

`read` opens a file as a Dask array. `save` computes Dask arrays into files, and keeps the finished
tiles in a `checkpoint`, from which an interrupted run can be resumed.
"""
