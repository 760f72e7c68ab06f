"""The float32 kernels against plain NumPy and SciPy, in every instruction set."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage

from lbpcore import _blocks, _kernels
from lbpcore._engine import Engine
from lbpcore._fields import Fields

pytestmark = pytest.mark.usefixtures("instruction_set")

WIDTHS = range(1, 71)
FLAT = Fields(1, (1.0, 1.0, 1.0), False)


def random(shape, seed=0, low=0.5):
    return np.random.default_rng(seed).uniform(low, 3, shape).astype(np.float32)


@pytest.mark.parametrize("deep", [False, True])
def test_blur_is_scipys(deep):
    fields = Fields(1, (2.0, 1.0, 1.5), deep)
    for width in WIDTHS:
        field = random((3, 5, width))
        expected = ndimage.gaussian_filter(field, (deep * 1.0, 2.0, 2 / 1.5), truncate=2.5)
        assert_allclose(fields.blur(field, 2.0), expected, rtol=1e-5)


def test_shrink_sums_pairs_and_enlarge_undoes_it():
    for width, halved in itertools.product(WIDTHS, [(0, 1, 1), (1, 1, 1), (1, 0, 0)]):
        field = expected = random((3, 4, width))
        for axis in np.flatnonzero(halved):
            n = field.shape[axis]
            if n > 1:
                pairs = np.minimum(np.arange(n + n % 2), n - 1)
                expected = expected.take(pairs[::2], axis) + expected.take(pairs[1::2], axis)
        assert_allclose(FLAT.shrink(field, expected.shape), expected, rtol=1e-6)
        even = tuple(n * (1 + h) for n, h in zip(field.shape, halved, strict=True))
        assert_allclose(FLAT.shrink(FLAT.enlarge(field, even), field.shape), field, rtol=1e-5)


@pytest.mark.parametrize("width", [19, 20])
def test_enlarge_is_exact_on_a_ramp(width):
    ramp = np.add.outer(2 * np.arange(12), np.arange(20)).astype(np.float32)[None]
    again = FLAT.enlarge(FLAT.shrink(ramp, (1, 6, 10)), (1, 12, width))
    assert_allclose(again[:, 2:10, 2:18], ramp[:, 2:10, 2:18], rtol=1e-6)


def test_newton_step_at_every_width():
    for width in WIDTHS:
        m, proposed, variance, z, e, b = random((6, 2, 3, width), width)
        got = FLAT.apply(
            _kernels.pixels.newton, 5 * m - 8, proposed, variance, z, e, b, e, b, out=4
        )
        m = 5.0 * m - 8
        m += np.clip(proposed - m, -1, 1)
        rate = np.exp(m + np.minimum(variance, 2) / 2)
        mu = e * rate + b
        fisher = (e * rate) ** 2 / mu
        expected = m, rate, fisher, fisher * m + e * rate * (z / mu - 1)
        assert_allclose(got, expected, rtol=2e-5, atol=2e-5)


def test_logarithm_over_the_whole_range():
    values = np.geomspace(1e-30, 1e30, 999, dtype=np.float32)[None, None]
    _, log = FLAT.apply(
        _kernels.pixels.start, values, values, 1.0, 0.0, 0.0, 0.0, constants=(0, 1e7), out=2
    )
    assert_allclose(log, np.log(values.astype(float)), rtol=3e-7, atol=3e-7)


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
    total, weight, risk = np.zeros((3, *data.shape))
    ys, xs = (starts(n, side, side // 4) for n in data.shape[1:])
    window = np.outer(*[np.kaiser(side, _blocks.KAISER_BETA)] * 2)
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
        shares = np.kaiser(planes, _blocks.KAISER_BETA) if planes > 1 else np.ones(len(places))
        blocks = fft.idctn(np.tensordot(across.T, gain * spectrum, 1), axes=(1, 2), norm="ortho")
        for place, block, share in zip(places, blocks, shares, strict=True):
            share = share * window / (variance * np.sum(gain**2))
            total[place] += share * block
            weight[place] += share
            risk[place] += share * variance * gain.mean()
    return total / weight, risk / weight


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
        else FLAT.shrink(guide, (1, -(-shape[1] // 2), -(-shape[2] // 2)))
        if matched
        else None
    )
    groups = _blocks.Groups(_blocks.match(image, 6, 1) if matched else None, planes, stride)
    arguments = data, noise, side, 0.8
    total, norm, _ = _blocks.shrink(*arguments, 1, groups, guide if guided else None)
    expected = shrink_by_the_book(*arguments, groups, guide if guided else None)
    assert_allclose((total / norm, 1 / norm), expected, rtol=1e-4)
    first = _blocks.Blend(data.copy(), noise.copy(), 1)
    both = _blocks.shrink(*arguments, 1, groups, guide if guided else None, first)
    assert_allclose(both[:2], (total + data, norm + noise), rtol=1e-5)


def test_blocks_that_keep_everything_return_the_data_at_every_width():
    for width, side in itertools.product(WIDTHS, (8, 16, 32)):
        if width >= side:
            data = random((2, side + 3, width))
            planes = _blocks.Groups(None, 2, 2)
            matched = _blocks.Groups(_blocks.match(data, 2, 1), 1, 2)
            cases = (0.0, planes, None), (1e-25, planes, data), (1e-25, matched, data)
            for strength, groups, guide in cases:
                total, weight, _ = _blocks.shrink(data, data, side, strength, 1, groups, guide)
                assert_allclose(total / weight, data, rtol=1e-4)


@pytest.mark.parametrize("shape", [(2, 21, 30), (1, 140, 17), (1, 16, 270)])
def test_matches_are_the_nearest_blocks(shape):
    image = random(shape)
    found = _blocks.match(image, 3, 1)
    padded = np.pad(image.astype(float), [(0, 0), (6, 6), (6, 6)], constant_values=1e9)
    for z, i, j in np.ndindex(found.nearest.shape[:3]):
        corners = 6 + 4 * np.array([i, j]) + 2 * found.offsets
        own = image[z, 4 * i : 4 * i + 8, 4 * j : 4 * j + 8]
        distance = np.array(
            [np.sum((padded[z, y : y + 8, x : x + 8] - own) ** 2) for y, x in corners]
        )
        assert_allclose(distance[found.nearest[z, i, j]], np.sort(distance)[:7], rtol=1e-4)


@pytest.mark.parametrize("n", [1, 2])
def test_nonlocal_average(n):
    for shape in [*((1, 4, width) for width in WIDTHS), (2, 71, 90)]:
        *inputs, sharpness = random((2 * n + 1, *shape), low=0) / 3
        sharpness[sharpness < 0.2] = 0
        padded = np.pad(
            np.array(inputs, float), [(0, 0), (0, 0), (2, 2), (2, 2)], constant_values=1e9
        )
        sums = np.zeros((n + 2, *shape))
        for y, x in itertools.product(range(5), repeat=2):
            if (y - 2) ** 2 + (x - 2) ** 2 <= 6:
                other = padded[..., y : y + shape[1], x : x + shape[2]]
                distance = np.sum((other[n:] - inputs[n:]) ** 2, axis=0)
                weight = np.maximum(1 - sharpness * distance, 0) ** 4
                sums += weight * np.array([*other[:n], np.ones(shape), weight])
        expected = np.array([*(sums[:n] / sums[n]), *(sums[n + 1] / [sums[n] ** 2, sums[n]])])
        expected *= sharpness > 0
        for purity in False, True:
            arguments = tuple(inputs[:n]), tuple(inputs[n:]), sharpness.copy(), 2
            got = FLAT.average(*arguments, purity=purity)
            assert_allclose(got, expected[: n + 1 + purity], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("radius", "pixels"), [(0, 1), (7, 177), (16, 861)])
def test_nonlocal_disc(radius, pixels):
    ones = np.ones((1, 33, 33), np.float32)
    _, kept = FLAT.average((ones,), (ones,), ones.copy(), radius, purity=False)
    assert 1 / kept[0, 16, 16] == pytest.approx(pixels)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-10)])
def test_bound_sites_and_moments(dtype, tolerance):
    trials, h, centre = 1000.0, 0.01, -0.5
    for width in WIDTHS:
        counts, proposed, variance = random((3, 1, 3, width), width, low=0).astype(dtype)
        proposed, variance = 0.6 * proposed - 0.9, variance / 100
        mean, beta, curvature, information = np.zeros((4, 1, 3, width), dtype)
        _kernels.bound.sites(
            *(1, counts, proposed, variance, trials, h, centre, 1e-4),
            *(mean, beta, curvature, information),
        )

        def pull(m, variance=variance):
            xi = np.sqrt(m**2 + variance)
            return (trials * np.tanh(xi) / xi + h) * m

        m = centre + proposed.astype(float)
        slope = pull(m + 1e-20j).imag / 1e-20  # the complex step
        assert_allclose(beta, pull(m) / m, rtol=tolerance)
        assert_allclose(curvature, slope, rtol=tolerance)
        expected = slope * proposed + 2.0 * counts - trials - pull(m)
        assert_allclose(information, expected, atol=100 * tolerance, rtol=tolerance)

        engine = Engine(mean.shape, dtype, 1)
        engine.precision[...] = beta
        engine.couple(300.0)
        engine.sweep(2)
        along, down = engine.covariances("bethe")[:, 0]
        edges = sum(
            np.sum(np.diff(x, axis=0) ** 2 + v[1:] + v[:-1] - 2 * s[:-1])
            for x, v, s in [(m[0], variance[0], down), (m[0].T, variance[0].T, along.T)]
        )
        sums = engine.moments(mean, variance, "bethe", centre)
        assert_allclose(sums, (edges, np.sum(m**2 + variance)), rtol=tolerance)


def test_precisions_alone_get_the_same_messages():
    for width in WIDTHS:
        engines = [Engine((5, width), np.float32, 1, means=means) for means in (True, False)]
        for engine in engines:
            engine.precision[...] = random(engine.shape)
            engine.couple(4.0)
            engine.sweep(2)
        assert_allclose(*(engine.message_precision for engine in engines), rtol=1e-6)


def information_of(mean, precision, coupling):
    """(P + αΛ) m, by SciPy's Laplacian with mirrored borders."""
    return precision * mean - coupling * ndimage.laplace(mean, mode="reflect")


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-5)])
@pytest.mark.parametrize("coupling", [0.01, 5.0, 1e4])
def test_a_few_multigrid_cycles_find_the_means(dtype, tolerance, coupling):
    for shape in [*((1, 1 + width % 7, width) for width in WIDTHS), (1, 129, 65), (1, 200, 1)]:
        precision, truth = random((2, *shape)).astype(float)
        truth = ndimage.gaussian_filter(truth, 3)
        terms = (a.astype(dtype) for a in (precision, information_of(truth, precision, coupling)))
        precision, information, mean, better = *terms, *np.zeros((2, *shape), dtype)
        for _ in range(10):
            _kernels.multigrid.improve(1, precision, information, coupling, mean, better)
            mean, better = better, mean
        assert_allclose(mean, truth, rtol=tolerance)


@pytest.mark.parametrize("deep", [False, True])
def test_adopted_exact_means_are_a_fixed_point_of_the_sweeps(deep):
    for width in WIDTHS:
        precision, truth = random((2, 1 + 2 * deep, 4, width)).astype(float)
        engine, mean = Engine(truth.shape, float, 1, deep=deep), np.zeros_like(truth)
        engine.precision[...] = precision
        engine.information[...] = information_of(truth, precision, 7.0)
        engine.couple(7.0)
        engine.sweep(1)
        engine.adopt(truth)
        engine.sweep(1)
        engine.marginals(mean)
        assert_allclose(mean, truth, rtol=1e-12)


def test_planes_of_a_stack_exchange_no_messages():
    terms = random((2, 3, 40, 21))

    def means(precision, information):
        engine = Engine(precision.shape, np.float32, 1, band_rows=16)
        engine.precision[...], engine.information[...] = precision, information
        engine.couple(5.0)
        engine.sweep(3)
        mean = np.zeros(precision.shape, np.float32)
        engine.marginals(mean)
        return mean

    assert_array_equal(means(*terms)[1:2], means(*terms[:, 1:2]))
