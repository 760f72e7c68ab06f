"""Block matching and shrinkage against NumPy and SciPy, in every instruction set."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_fields import WIDTHS, random
from scipy import fft

from poissonlbp._methods.shared.filters import Filters
from poissonlbp._methods.sparse.blocks import filtering

pytestmark = pytest.mark.usefixtures("instruction_set")

FLAT = Filters(1)


def starts(length, side, step):
    return [*range(0, length - side, step), length - side]


HAAR = np.vstack(
    [np.ones(8) / np.sqrt(8)]
    + [np.kron(np.eye(4 // n), np.repeat([1, -1], n)) / np.sqrt(2 * n) for n in (1, 2, 4)]
)


def transformed(field, places, across):
    blocks = fft.dctn([field[place].astype(float) for place in places], axes=(1, 2), norm="ortho")
    return np.tensordot(across, blocks, 1)


def shrink_by_the_book(data, noise, side, strength, groups, guide):
    """One group at a time, with SciPy's transform."""
    matches, planes, stride = groups
    total, weight, posterior = np.zeros((3, *data.shape))
    ys, xs = (starts(n, side, side // 4) for n in data.shape[1:])
    window = np.outer(*[np.kaiser(side, filtering.KAISER_BETA)] * 2)
    for z, (i, y), (j, x) in itertools.product(
        starts(len(data), planes, max(planes // 4, 1)),
        enumerate(starts(len(ys), 1, stride)),
        enumerate(starts(len(xs), 1, stride)),
    ):
        sites = [(z + k, y, x) for k in range(planes)]
        if matches:
            found = matches.nearest[z]
            found = found[min(i, len(found) - 1), min(j, found.shape[1] - 1)]
            for dy, dx in matches.offsets[found]:
                sites.append((z, np.clip(y + dy, 0, len(ys) - 1), np.clip(x + dx, 0, len(xs) - 1)))
        places = [np.s_[k, ys[y] : ys[y] + side, xs[x] : xs[x] + side] for k, y, x in sites]
        variance = np.mean([noise[place] for place in places], dtype=float)
        across = HAAR if matches else fft.dct(np.eye(planes), axis=0, norm="ortho")
        spectrum = transformed(data, places, across)
        if guide is None:
            gain = 1.0 * (spectrum**2 > strength * variance)
        else:
            power = transformed(guide, places, across) ** 2
            gain = power / (power + strength * variance)
        gain[0, 0, 0] = 1
        shares = np.kaiser(planes, filtering.KAISER_BETA) if planes > 1 else np.ones(len(places))
        blocks = fft.idctn(np.tensordot(across.T, gain * spectrum, 1), axes=(1, 2), norm="ortho")
        for place, block, share in zip(places, blocks, shares, strict=True):
            share = share * window / (variance * np.sum(gain**2))
            total[place] += share * block
            weight[place] += share
            posterior[place] += share * variance * gain.mean()
    return total / weight, posterior / weight


@pytest.mark.parametrize(
    ("shape", "side", "planes", "stride", "guided", "matched"),
    [
        ((1, 13, 21), 8, 1, 1, False, False),
        ((2, 37, 50), 32, 1, 1, False, False),
        ((1, 16, 16), 16, 1, 1, True, False),
        ((11, 19, 12), 8, 8, 2, False, False),
        ((5, 17, 29), 16, 4, 2, True, False),
        ((3, 9, 9), 8, 2, 2, True, False),
        ((2, 23, 18), 8, 1, 2, True, True),
        ((1, 17, 163), 8, 1, 2, True, True),
        ((1, 290, 35), 16, 1, 2, True, True),
    ],
)
def test_block_shrinkage(shape, side, planes, stride, guided, matched):
    data, noise, guide = random((3, *shape), side)
    image = (
        guide
        if side == 8
        else FLAT.downsample(guide, (1, -(-shape[1] // 2), -(-shape[2] // 2)))
        if matched
        else None
    )
    groups = filtering.Groups(filtering.match(image, 6, 1) if matched else None, planes, stride)
    arguments = data, noise, side, 0.8
    total, precision, _ = filtering.shrink(*arguments, 1, groups, guide if guided else None)
    expected = shrink_by_the_book(*arguments, groups, guide if guided else None)
    assert_allclose((total / precision, 1 / precision), expected, rtol=1e-4)
    first = filtering.Blend(data.copy(), noise.copy(), 1)
    both = filtering.shrink(*arguments, 1, groups, guide if guided else None, first)
    assert_allclose(both[:2], (total + data, precision + noise), rtol=1e-5)


def test_blocks_that_keep_everything_return_the_data_at_every_width():
    for width, side in itertools.product(WIDTHS, (8, 16, 32)):
        if width >= side:
            data = random((2, side + 3, width))
            planes = filtering.Groups(None, 2, 2)
            matched = filtering.Groups(filtering.match(data, 2, 1), 1, 2)
            cases = (0.0, planes, None), (1e-25, planes, data), (1e-25, matched, data)
            for strength, groups, guide in cases:
                total, weight, _ = filtering.shrink(data, data, side, strength, 1, groups, guide)
                assert_allclose(total / weight, data, rtol=1e-4)


@pytest.mark.parametrize("shape", [(2, 21, 30), (1, 140, 17), (1, 16, 270)])
def test_matches_are_the_nearest_blocks(shape):
    image = random(shape)
    found = filtering.match(image, 3, 1)
    padded = np.pad(image.astype(float), [(0, 0), (6, 6), (6, 6)], constant_values=1e9)
    for z, i, j in np.ndindex(found.nearest.shape[:3]):
        corners = 6 + 4 * np.array([i, j]) + 2 * found.offsets
        own = image[z, 4 * i : 4 * i + 8, 4 * j : 4 * j + 8]
        distance = np.array(
            [np.sum((padded[z, y : y + 8, x : x + 8] - own) ** 2) for y, x in corners]
        )
        assert_allclose(distance[found.nearest[z, i, j]], np.sort(distance)[:7], rtol=1e-4)
