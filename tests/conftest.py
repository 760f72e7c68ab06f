import pytest
from hypothesis import HealthCheck, settings

import lbpcore
from lbpcore import _kernels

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
