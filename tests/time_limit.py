"""A hook that fails a test which hangs, with the stack of every thread."""

import faulthandler
import signal
import sys

import pytest

SECONDS = 150  # for each of setting up, running and tearing down
AGAIN = 20  # Cleaning up after the failure may hang too.


def give_up(*_):
    faulthandler.dump_traceback(sys.__stderr__)
    pytest.fail(f"still waiting after {SECONDS} s; each thread's stack is on stderr")


@pytest.hookimpl(wrapper=True)
def limited():
    if not hasattr(signal, "SIGALRM"):  # Windows
        return (yield)
    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, SECONDS, AGAIN)
    try:
        return (yield)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
