"""Compute Dask arrays into files, so that an interrupted run can be taken up again.

`drafts` keeps the unfinished outputs, `tasks` has Dask fill them, and `save` ties the two together.
"""
