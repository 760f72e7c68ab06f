"""The adaptive and sparse methods, which work from binned copies of an image down to its pixels."""
