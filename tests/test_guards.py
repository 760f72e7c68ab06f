"""Kernels refuse arrays that do not fit, rather than read or write outside them."""

import inspect

import numpy as np
import pytest

import poissonlbp
from lbpcore import GaussianLattice
from lbpcore._runtime import dispatch
from poissonlbp._methods.shared import filters_kernels
from poissonlbp._methods.sparse import nonlocal_means


@pytest.fixture
def calls(watch_kernels):
    """The arguments, by name, of one real call of every kernel."""
    recorded = {}

    def record(kernel, arguments, keywords):
        recorded[kernel] = inspect.signature(kernel).bind(*arguments, **keywords).arguments

    kernels = watch_kernels(record)
    counts = np.random.default_rng(0).poisson(3, (42, 46))  # less two, they hold fewer blocks
    for method in "learned", "sparse":
        poissonlbp.restore(counts, method=method, mask=counts == 1, background=0.1)
    poissonlbp.restore(counts * (np.arange(46) > 20), exposure=np.arange(46) > 20)  # a wide gap
    poissonlbp.restore(counts, psf=np.ones((3, 3)))
    poissonlbp.detect(counts + 90 * np.pad([[1]], ((20, 21), (20, 25))), psf=np.ones((1, 1)))
    poissonlbp.restore([counts, counts[::-1]], channel_axis=0, joint=True)
    poissonlbp.restore([counts, counts[::-1]], time_axis=0)
    poissonlbp.variational_em(counts)
    lattice = GaussianLattice(counts + 1, counts, 100.0)
    lattice.solve()
    lattice.covariances()
    field = np.ones((1, 9, 9), np.float32)  # last, a call with no output that may be left out
    nonlocal_means.mean(field, field, field.copy(), 2, workers=1)
    assert set(recorded) == kernels
    for kernel, arguments in recorded.items():
        if "out" in inspect.signature(kernel).parameters and "out" not in arguments:
            arguments["out"] = kernel(**arguments)
    return recorded


def is_layer(arguments):
    """Of the network. Its arrays with four axes are rings, which may hold any number of rows."""
    return "weights" in arguments and "start" in arguments


def spoilt(value, free_axes=()):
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
            long = [k for k, n in enumerate(value.shape) if n > 5 and k not in free_axes]
            yield from (np.delete(value, [0, 1], k) for k in long)


def test_wrong_arrays_raise(calls):
    for kernel, arguments in calls.items():
        kernel(**arguments)
        for name, argument in arguments.items():
            is_ring = is_layer(arguments) and np.ndim(argument) == 4
            for bad in spoilt(argument, free_axes=(1,) if is_ring else ()):
                with pytest.raises((ValueError, TypeError)):
                    kernel(**arguments | {name: bad})
                    pytest.fail(f"{kernel.__name__} took {np.shape(bad)} as {name}")


def test_a_layer_refuses_rows_that_do_not_fit_its_ring(calls):
    layers = {kernel: arguments for kernel, arguments in calls.items() if is_layer(arguments)}
    assert len(layers) == 5
    for kernel, arguments in layers.items():
        for start, stop in (-2, 2), (4, 4), (4, 2), (0, 10**6), (2**62, 2**62 + 2):
            with pytest.raises(ValueError, match="do not fit"):
                kernel(**arguments | {"start": start, "stop": stop})


def test_a_formula_needs_every_operand(calls):
    for kernel, arguments in calls.items():
        for name, parameter in inspect.signature(kernel).parameters.items():
            if (
                parameter.kind is parameter.KEYWORD_ONLY
                and name != "out"
                and not is_layer(arguments)
            ):
                with pytest.raises(TypeError):
                    kernel(**arguments | {name: None})
                with pytest.raises(TypeError):
                    kernel(**{other: arguments[other] for other in arguments if other != name})


def test_outputs_must_be_writable_arrays(calls):
    for kernel, arguments in calls.items():
        for name in arguments:
            if name.partition("_")[0] == "out":
                read_only = np.broadcast_to(arguments[name], arguments[name].shape)
                for bad in read_only, 1.0:
                    with pytest.raises((ValueError, TypeError)):
                        kernel(**arguments | {name: bad})


@pytest.mark.parametrize("workers", [-(2**31), -5, 0, 2**31 - 1])
def test_any_number_of_workers_is_safe(calls, workers):
    for kernel, arguments in calls.items():
        kernel(**arguments | {"workers": workers})
    _, source, *weights, out, _ = calls[next(k for k in calls if k.__name__ == "convolve")].values()
    expected = out.copy()
    filters_kernels.convolve(1, source, *weights, expected)
    filters_kernels.convolve(workers, source, *weights, out)
    np.testing.assert_array_equal(out, expected)


def test_an_unknown_instruction_set_is_named():
    with pytest.raises(ValueError, match=r"LBPCORE_ISA is 'mmx'.*runs only"):
        dispatch.select("mmx")
