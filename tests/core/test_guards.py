"""Kernels refuse arrays that do not fit, rather than read or write outside them."""

import numpy as np
import pytest

import poissonlbp
from lbpcore import GaussianLattice, _kernels
from lbpcore._fields import Fields


@pytest.fixture
def calls(watch_kernels):
    """The arguments of one real call of every kernel."""
    seen = {}
    kernels = watch_kernels(seen.__setitem__)
    counts = np.random.default_rng(0).poisson(3, (40, 44))
    poissonlbp.restore(counts, mask=counts == 1, background=0.1)
    poissonlbp.variational_em(counts)
    lattice = GaussianLattice(counts + 1, counts, 100.0)
    lattice.solve()
    lattice.covariances()
    field = np.ones((1, 9, 9), np.float32)  # last, a call with no output that may be left out
    Fields(1, (1.0, 1.0, 1.0), False).average((field,), (field,), field.copy(), 2, purity=False)
    assert set(seen) == kernels
    return seen


def spoilt(value):
    """Wrong versions of an argument."""
    if isinstance(value, tuple) and value and isinstance(value[0], np.ndarray):
        yield value[:-1]
        for i, item in enumerate(value):
            yield from ((*value[:i], bad, *value[i + 1 :]) for bad in (None, *spoilt(item)))
    elif isinstance(value, np.ndarray):
        yield value[None]
        yield np.zeros(value.shape, np.complex64)
        yield from (value.take([], axis) for axis in range(value.ndim))
        if value.dtype.kind == "f" and value.ndim > 1:
            # Cut two, because an odd and an even length can have the same number of bins.
            yield from (np.delete(value, [0, 1], k) for k, n in enumerate(value.shape) if n > 5)


def test_wrong_arrays_raise(calls):
    for kernel, arguments in calls.items():
        kernel(*arguments)
        for i, argument in enumerate(arguments):
            for bad in spoilt(argument):
                with pytest.raises((ValueError, TypeError)):
                    kernel(*arguments[:i], bad, *arguments[i + 1 :])
                    pytest.fail(f"{kernel.__name__} took {np.shape(bad)} as argument {i}")


@pytest.mark.parametrize("workers", [-(2**31), -5, 0, 2**31 - 1])
def test_any_number_of_workers_is_safe(calls, workers):
    for kernel, arguments in calls.items():
        kernel(workers, *arguments[1:])
    (source, *weights, out) = calls[next(k for k in calls if k.__name__ == "convolve")][1:]
    expected = out.copy()
    _kernels.filters.convolve(1, source, *weights, expected)
    _kernels.filters.convolve(workers, source, *weights, out)
    np.testing.assert_array_equal(out, expected)


def test_an_unknown_instruction_set_is_named():
    with pytest.raises(ValueError, match=r"LBPCORE_ISA is 'mmx'.*runs only"):
        _kernels.select("mmx")
