"""Kernels refuse arrays that do not fit, rather than read or write outside them."""

import numpy as np
import pytest

import poissonlbp
from lbpcore import GaussianLattice, _blocks, _engine, _fields, _kernels, _multigrid, _threads
from poissonlbp._paper import model


@pytest.fixture(scope="module")
def calls():
    """The arguments of one real call of every kernel."""
    seen = {}

    def record(kernel, workers, pixels, *arguments):
        seen[kernel] = arguments
        return _threads.run(kernel, workers, pixels, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        for module in _blocks, _engine, _fields, _multigrid, model:
            patch.setattr(module, "run", record)
        counts = np.random.default_rng(0).poisson(3, (40, 44))
        poissonlbp.restore(counts, mask=counts == 1, background=0.1)
        poissonlbp.variational_em(counts)
        GaussianLattice(counts + 1, counts, 1.0).covariances()
    return seen


def call(kernel, arguments):
    fresh = [np.zeros_like(a) if getattr(a, "dtype", None) == np.int64 else a for a in arguments]
    kernel(np.zeros(1, np.int64), *fresh)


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


def test_every_kernel_is_covered(calls):
    modules = [getattr(_kernels, name) for name in _kernels.__all__]
    kind = type(_kernels.filters.convolve)
    assert set(calls) == {f for m in modules for f in vars(m).values() if isinstance(f, kind)}


def test_wrong_arrays_raise(calls):
    for kernel, arguments in calls.items():
        call(kernel, arguments)
        for i, argument in enumerate(arguments):
            for bad in spoilt(argument):
                with pytest.raises((ValueError, TypeError)):
                    call(kernel, (*arguments[:i], bad, *arguments[i + 1 :]))
                    pytest.fail(f"{kernel.__name__} took {np.shape(bad)} as argument {i}")


@pytest.mark.parametrize("tickets", [None, np.zeros(0, np.int64), np.array([-5])])
def test_wrong_tickets_raise(calls, tickets):
    for kernel, arguments in calls.items():
        with pytest.raises((ValueError, TypeError)):
            kernel(tickets, *arguments)


def test_an_unknown_instruction_set_is_named():
    with pytest.raises(ValueError, match=r"LBPCORE_ISA is 'mmx'.*runs only"):
        _kernels.select("mmx")
