from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from time_limit import limited

import lbpcore
from lbpcore import _kernels

pytest_runtest_setup = pytest_runtest_call = pytest_runtest_teardown = limited

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=lbpcore.instruction_sets())
def instruction_set(request):
    """Run the test with each variant of the kernels that this processor has."""
    before = lbpcore.instruction_set()
    _kernels.select(request.param)
    yield request.param
    _kernels.select(before)


@pytest.fixture
def watch_kernels(monkeypatch):
    """Have a function told of each call of a kernel, as (kernel, arguments); return all kernels."""

    def install(watcher):
        def watched(kernel, *arguments):
            watcher(kernel, arguments)
            return kernel(*arguments)

        found, kind = set(), type(_kernels.filters.convolve)
        for name in _kernels.__all__:
            kernels = {
                k: f for k, f in vars(getattr(_kernels, name)).items() if isinstance(f, kind)
            }
            stand_ins = {k: partial(watched, kernel) for k, kernel in kernels.items()}
            monkeypatch.setattr(_kernels, name, SimpleNamespace(**stand_ins))
            found.update(kernels.values())
        return found

    return install
