"""Where an array may be cut into tiles, and how far they must overlap, for no seam to show."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from lbpcore._blocks import GROUP, SITES_PER_SIDE
from lbpcore._fields import Fields
from poissonlbp._methods import adaptive, sparse
from poissonlbp._methods.flux import FLUX_WIDTH
from poissonlbp._methods.level import Level, next_lattice
from poissonlbp._methods.planes import arrange

# Flux is shared out by two blurs in a row, which count as far as twice their joint width.
FLUX_REACH = 2 * math.sqrt(2) * FLUX_WIDTH


@dataclass(frozen=True)
class Margin:
    """Along one axis, tiles start at multiples of `alignment` and read `overlap` pixels further."""

    alignment: int = 1
    overlap: int = 0

    def round_up(self, length: float) -> int:
        return math.ceil(length / self.alignment) * self.alignment

    def tiles(self, chunks: tuple[int, ...]) -> tuple[int, ...]:
        """Move each cut to an aligned place, and drop those that leave less than the overlap."""
        length, least, cuts = sum(chunks), max(self.overlap, 1), [0]
        for wanted in itertools.accumulate(chunks):
            cut = round(wanted / self.alignment) * self.alignment
            if cuts[-1] + least <= cut <= length - least:
                cuts.append(cut)
        return tuple(b - a for a, b in itertools.pairwise([*cuts, length]))


def margins(
    shape: tuple[int, ...], axes: tuple[int, ...], spacing: tuple[float, ...], method: str
) -> list[Margin]:
    """For each axis of the array. The coarsest level has the widest lattice and longest reach."""
    deep = len(axes) == 3
    order, steps = arrange(shape, axes, spacing)
    bins, coarse_steps = _coarsest((1, *(shape[axis] for axis in order))[-3:], steps, deep)
    matched = method == "sparse" and (not deep or shape[order[0]] == 1)
    result = [Margin()] * len(shape)
    for k, axis in enumerate(order, 3 - len(order)):
        lattice = Margin(_period(k, bins[k], deep))
        flux = FLUX_REACH if bins[k] > 1 else FLUX_REACH / coarse_steps[k]
        reach = bins[k] * max(_block_reach(k, False), flux)
        if matched:
            widest_matched = min(bins[k], 2 ** (sparse.MATCHED_LEVELS - 1))
            reach = max(reach, widest_matched * _block_reach(k, True))
        result[axis] = Margin(lattice.alignment, lattice.round_up(reach))
    return result


def _period(k: int, bins: int, deep: bool) -> int:
    """Of the coarsest level's blocks, and of the sweeps' bands, which alternate."""
    if k == 0:
        return bins * GROUP // SITES_PER_SIDE
    blocks = bins * max(sparse.THRESHOLDS) // SITES_PER_SIDE * (sparse.GROUP_STRIDE if deep else 1)
    bands = 2 * adaptive.BAND_ROWS * min(bins, 2 ** (adaptive.BANDED_LEVELS - 1))
    return math.lcm(blocks, bands)


def _block_reach(k: int, matched: bool) -> int:
    """In bins. Shrinkage passes a change on faintly, so half a block, or two depths, is enough.

    Matching does not: the least change to the guide may swap a block of a group for another. So it
    counts in full: the guide's blocks, and then a group from end to end.
    """
    widest = max(sparse.THRESHOLDS)
    if not matched:
        return widest // 2 if k else 2 * GROUP
    group = max(side + 2 * sites * side // SITES_PER_SIDE for side, sites in sparse.SEARCH.items())
    return widest - widest // SITES_PER_SIDE + group


def _coarsest(
    shape: tuple[int, ...], spacing: tuple[float, ...], deep: bool
) -> tuple[list[int], tuple[float, ...]]:
    """The pixels to a bin along each axis of the coarsest level, and that level's spacing."""
    bins = [1, 1, 1]
    for binnings in itertools.count():
        outline = np.broadcast_to(np.float32(0), shape)
        coarser, steps = next_lattice(Level(Fields(1, spacing, deep), outline, binnings=binnings))
        if coarser == shape:
            break
        bins = [n if a == b else 2 * n for n, a, b in zip(bins, shape, coarser, strict=True)]
        shape, spacing = coarser, steps
    return bins, spacing
