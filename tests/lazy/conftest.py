from lazy.time_limit import limited

pytest_runtest_setup = pytest_runtest_call = pytest_runtest_teardown = limited
