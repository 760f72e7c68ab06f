"""The public solver against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lbpcore import GaussianLattice


def random_problem(shape, seed=0, strength=3.0):
    rng = np.random.default_rng(seed)
    couplings = [
        strength * rng.uniform(0.1, 1, np.diff(np.empty(shape), axis=axis).shape)
        for axis in range(len(shape))
    ]
    return rng.uniform(0.5, 2, shape), rng.normal(size=shape), couplings


def dense_matrix(precision, couplings):
    matrix = np.diag(precision.ravel().astype(float))
    index = np.arange(precision.size).reshape(precision.shape)
    for axis, coupling in enumerate(couplings):
        i, j = np.delete(index, -1, axis), np.delete(index, 0, axis)
        matrix[i, i] += coupling
        matrix[j, j] += coupling
        matrix[i, j] = matrix[j, i] = -coupling
    return matrix


def dense_mean(precision, information, couplings):
    mean = np.linalg.solve(dense_matrix(precision, couplings), information.ravel())
    return mean.reshape(precision.shape)


def solved(*problem, **options):
    lattice = GaussianLattice(*problem, **options)
    assert lattice.solve()
    return lattice


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_means_equal_the_dense_solve_at_every_width(instruction_set, dtype, tolerance):
    for width in range(1, 71):
        for shape in [(3, width), (2, 2, width)]:
            precision, information, couplings = random_problem(shape, width)
            mean, _ = solved(precision.astype(dtype), information, couplings).marginals()
            assert mean.dtype == dtype
            assert_allclose(mean, dense_mean(precision, information, couplings), atol=tolerance)


@given(
    shape=st.lists(st.integers(1, 9), min_size=2, max_size=3).map(tuple),
    seed=st.integers(0, 1000),
    strength=st.floats(1e-3, 100),
)
def test_means_equal_the_dense_solve_for_random_couplings(shape, seed, strength):
    problem = random_problem(shape, seed, strength)
    assert_allclose(solved(*problem).marginals()[0], dense_mean(*problem), atol=1e-8)


@pytest.mark.parametrize("shape", [(150, 7), (2, 300), (300, 2), (33, 41), (3, 70, 5)])
@pytest.mark.parametrize("coupling", [0.0, 2.0, 300.0])
def test_one_coupling_across_bands_and_coarse_lattices(instruction_set, shape, coupling):
    precision, information, _ = random_problem(shape)
    mean, _ = solved(precision, information, coupling).marginals()
    assert_allclose(mean, dense_mean(precision, information, [coupling] * len(shape)), atol=1e-9)


def test_coarse_lattices_keep_a_stiff_problem_to_few_sweeps(instruction_set):
    for width in range(2, 71):
        precision, information, _ = random_problem((9, width))
        lattice = GaussianLattice(precision, information, 1e4)
        lattice.solve(1e-8)
        expected = dense_mean(precision, information, [1e4, 1e4])
        assert_allclose(lattice.marginals()[0], expected, atol=1e-8)
    assert GaussianLattice(*random_problem((200, 200))[:2], 1e5).solve(1e-6, max_sweeps=200)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("faint", [0, 1e-6])
@pytest.mark.parametrize("shape", [(128, 128), (2, 300), (600, 5)])
def test_data_in_one_corner_reach_the_rest(shape, faint, dtype):
    y, x = np.indices(shape)
    precision = np.where((y < shape[0] // 2) & (x < shape[1] // 2), 1, faint).astype(dtype)
    information = precision * (3 + np.sin(x / 9 + y / 7))
    lattice = GaussianLattice(precision, information, 10.0)
    assert lattice.solve(1e-4 if dtype is np.float32 else 1e-9, max_sweeps=400)
    steps = [sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in shape[::-1]]
    matrix = 10 * sparse.kronsum(*(d.T @ d for d in steps)) + sparse.diags(precision.ravel())
    expected = spsolve(matrix.tocsc(), information.ravel()).reshape(shape)
    assert_allclose(lattice.marginals()[0], expected, rtol=1e-3 if dtype is np.float32 else 1e-7)


@pytest.mark.parametrize("shape", [(1, 37), (37, 1), (37, 1, 1), (1, 1, 37)])
def test_a_chain_is_exact(instruction_set, shape):
    precision, information, couplings = random_problem(shape, strength=20)
    inverse = np.linalg.inv(dense_matrix(precision, couplings))
    lattice, axis = solved(precision, information, couplings), int(np.argmax(shape))
    assert_allclose(lattice.marginals()[1].ravel(), np.diag(inverse), rtol=1e-9)
    bethe = np.diag(inverse, 1)
    assert_allclose(lattice.covariances("bethe")[axis].ravel(), bethe, rtol=1e-9)
    printed = bethe / (1 + couplings[axis].ravel() * bethe)
    assert_allclose(lattice.covariances("paper")[axis].ravel(), printed, rtol=1e-9)
    assert [c.shape for c in lattice.covariances()] == [c.shape for c in couplings]


def test_variance_inside_a_uniform_lattice_has_a_closed_form(instruction_set):
    beta, alpha = 2.0, 3.0
    gamma = max(np.roots([3, beta - 2 * alpha, -alpha * beta]))  # 1/γ = 1/α + 1/(β + 3γ)
    _, variance = solved(np.full((41, 41), beta), np.ones((41, 41)), alpha).marginals()
    assert variance[20, 20] == pytest.approx(1 / (beta + 4 * gamma), rel=1e-9)


def test_nodes_without_data_are_interpolated():
    precision, information = np.zeros((2, 1, 5))
    precision[0, [0, 4]], information[0, 4] = 1e12, 4e12
    assert_allclose(solved(precision, information, 1.0).marginals()[0], [range(5)], atol=1e-8)


@pytest.mark.parametrize("shape", [(400, 300), (4, 200, 150)])
def test_threads_change_no_bit(shape):
    precision, information, couplings = random_problem(shape)
    results = []
    for workers in (1, 2, 5):
        lattice = GaussianLattice(precision, information, couplings, workers=workers)
        lattice.sweep(5)
        results.append(lattice.marginals())
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])


def test_update_replaces_the_node_terms():
    precision, information, couplings = random_problem((6, 7))
    lattice = solved(precision, information, couplings)
    lattice.update(2 * precision, -information)
    assert lattice.solve()
    expected = dense_mean(2 * precision, -information, couplings)
    assert_allclose(lattice.marginals()[0], expected, atol=1e-9)


def test_too_few_sweeps_are_reported():
    assert not GaussianLattice(*random_problem((60, 60), strength=1e3)).solve(max_sweeps=4)


ONES = np.ones((3, 4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(3), np.ones(3), 1), "2-D or 3-D"),
        ((np.ones((0, 3)), np.ones((0, 3)), 1), "not empty"),
        ((ONES, ONES.T, 1), "information has the shape"),
        ((ONES, ONES, [ONES, ONES]), r"coupling\[0\] has the shape"),
        ((ONES, ONES, [1]), "one per axis"),
        ((ONES, ONES, -1), "coupling must not be negative"),
        ((-ONES, ONES, 1), "precision must not be negative"),
        ((0 * ONES, ONES, 1), "0 everywhere"),
        ((ONES, np.nan * ONES, 1), "information must be finite"),
        ((ONES * 1j, ONES, 1), "real numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GaussianLattice(*arguments)


def test_a_node_that_no_data_reaches_is_not_called_solved():
    assert not GaussianLattice([[1.0, 0.0]], [[1.0, 1.0]], 0.0).solve()
