"""Restore an image in overlapping tiles, through Dask.

- Where to cut: `geometry` gives the overlap and alignment that leave no seams, and `chunks` the
  size of a file's tiles and how many to run at once.
- The Dask graph: `restore` is the public `restore_lazy`. It checks the `inputs`, estimates the
  `detector` once, and has `graph` make a task for each `tile`.
- From file to file, for the command line: `files` reads and writes, and `scheduler` runs the tasks.
  `ignored` finds the pixels without data, and `preview` the part to plot.

Dask is optional, so `geometry`, `chunks` and `restore` can be imported without it.
"""
