"""The napari plugin, which napari finds through `napari.yaml`.

`widget` is the panel, `layers` turns layers into the arguments of `restore`, and `job` runs it on
a thread. Only `widget` imports napari.
"""
