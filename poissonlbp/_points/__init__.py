"""Find point sources, and fit them together with the diffuse light around them.

`search.py` is the loop. It alternates `survey.py`, which looks over the whole image for candidates
and for clutter, with `judge.py`, which fits each source in a window of its own. `chains.py` tells
a row of sources from a filament.
"""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
