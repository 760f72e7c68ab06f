"""The native threads that help a kernel, and the sharing of its pieces among them.

A restoration is hundreds of short kernel calls, and waking a thread can take as long as one. So
helpers never need the GIL, and look out for the next call for a moment before they sleep.
OpenMP would do the same, but GNU's hangs after a fork, and copies of it clash on macOS.
"""

import os

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

cdef extern from "pythread.h":
    unsigned long PyThread_start_new_thread(void (*run)(void*) noexcept nogil, void* argument)

cdef extern from "support.h" nogil:
    bint swap "lbp_swap" (int64_t* state, int64_t expected, int64_t wanted)
    bint watch "lbp_watch" (int64_t* counter, int64_t wanted)
    unsigned float_mode "lbp_float_mode" ()
    void set_float_mode "lbp_set_float_mode" (unsigned mode)
    unsigned FLUSH_SUBNORMALS "LBP_FLUSH_SUBNORMALS"

cdef enum:
    MOST = 256
    CHUNK = 131072  # bytes

# A helper's states. A caller moves it to OFFERED, and back if it comes too late to be of use.
# Their order lets a helper wait for OFFERED, and a caller for anything but BUSY.
cdef enum:
    BUSY, ASLEEP, IDLE, OFFERED

MOST_THREADS = MOST

cdef struct Call:
    Task task
    const void* job
    Py_ssize_t count, total, per_ticket
    size_t scratch_bytes
    unsigned mode
    int64_t taken

cdef struct Helper:
    int64_t state
    Call* call
    char* scratch
    double largest
    PyThread_type_lock alarm
    bint hired  # like `n_helpers`, this is guarded by the GIL
    char[CACHE_LINE] apart

cdef Helper[MOST - 1] helpers
cdef int n_helpers = 0


cdef double take_part(Call* call, char* scratch) noexcept nogil:
    cdef Py_ssize_t first = fetch_add(&call.taken, call.per_ticket), z, i, _
    cdef unsigned own_mode = float_mode()
    cdef double largest = 0
    if first < call.total:
        memset(scratch, 0, call.scratch_bytes)
    set_float_mode(call.mode)
    while first < call.total:
        z, i = first // call.count, first % call.count
        for _ in range(min(call.per_ticket, call.total - first)):
            largest = max(largest, call.task(call.job, z, i, scratch))
            i += 1
            if i == call.count:
                z, i = z + 1, 0
        first = fetch_add(&call.taken, call.per_ticket)
    set_float_mode(own_mode)
    return largest


cdef void serve(void* own) noexcept nogil:
    cdef Helper* helper = <Helper*>own
    while True:
        if not watch(&helper.state, OFFERED):
            if swap(&helper.state, IDLE, ASLEEP):
                PyThread_acquire_lock(helper.alarm, WAIT_LOCK)
        elif swap(&helper.state, OFFERED, BUSY):
            helper.largest = take_part(helper.call, helper.scratch)
            swap(&helper.state, BUSY, IDLE)


cdef bint start_helper() noexcept:
    global n_helpers
    cdef Helper* helper = &helpers[n_helpers]
    helper.state, helper.hired, helper.alarm = IDLE, False, PyThread_allocate_lock()
    if helper.alarm == NULL:
        return False
    PyThread_acquire_lock(helper.alarm, WAIT_LOCK)
    if PyThread_start_new_thread(serve, helper) == <unsigned long>-1:
        PyThread_free_lock(helper.alarm)
        return False
    n_helpers += 1
    return True


cdef int hire(Helper** team, Py_ssize_t wanted) noexcept:
    """Fill `team` with as many of the helpers wanted as are free or can be started."""
    cdef int size = 0, i
    for i in range(MOST - 1):
        if size >= wanted or i == n_helpers and not start_helper():
            break
        if not helpers[i].hired:
            helpers[i].hired, team[size] = True, &helpers[i]
            size += 1
    return size


cdef void offer(Helper* helper, Call* call, char* scratch) noexcept nogil:
    helper.call, helper.scratch, helper.largest = call, scratch, 0
    if not swap(&helper.state, IDLE, OFFERED):
        swap(&helper.state, ASLEEP, OFFERED)
        PyThread_release_lock(helper.alarm)


cdef double await_result(Helper* helper) noexcept nogil:
    if not swap(&helper.state, OFFERED, IDLE):
        wait_for(&helper.state, BUSY + 1)
    return helper.largest


cdef double share(
    Task task, const void* job, Py_ssize_t depth, Py_ssize_t count, Py_ssize_t per_ticket,
    int workers, size_t scratch_bytes,
) except? -1:
    """Do `count` pieces in each plane, without the GIL, and return the most that one returned.

    Threads take `per_ticket` pieces at a time, in order, so a piece may wait for an earlier one.
    All work in the caller's floating-point mode, with subnormal results flushed to zero.
    """
    cdef unsigned mode = float_mode() | FLUSH_SUBNORMALS
    cdef Call call = Call(task, job, count, depth * count, per_ticket, scratch_bytes, mode, 0)
    cdef Helper* team[MOST - 1]
    cdef int size = hire(team, min(workers, (call.total - 1) // per_ticket + 1) - <Py_ssize_t>1), i
    cdef size_t pitch = (scratch_bytes // CACHE_LINE + 1) * CACHE_LINE
    cdef char* memory = <char*>malloc(size * pitch + scratch_bytes + CACHE_LINE)
    cdef char* scratch
    cdef double largest
    try:
        if memory == NULL:
            raise MemoryError(f"no room for {size + 1} work spaces of {scratch_bytes} bytes")
        with nogil:
            scratch = memory + (CACHE_LINE - <size_t>memory % CACHE_LINE)
            for i in range(size):
                offer(team[i], &call, scratch + i * pitch)
            largest = take_part(&call, scratch + size * pitch)
            for i in range(size):
                largest = max(largest, await_result(team[i]))
        return largest
    finally:
        free(memory)
        for i in range(size):
            team[i].hired = False


cdef double clear_chunk(
    const void* job, Py_ssize_t _z, Py_ssize_t i, void* _scratch
) noexcept nogil:
    cdef const Py_buffer* buffer = <Py_buffer*>job
    memset(<char*>buffer.buf + i * CHUNK, 0, min(buffer.len - i * CHUNK, <Py_ssize_t>CHUNK))
    return 0


def clear(int workers, array):
    """Fill a contiguous array of numbers with zeros."""
    cdef Py_buffer buffer
    cdef Py_ssize_t chunks
    PyObject_GetBuffer(array, &buffer, PyBUF_WRITABLE)
    try:
        chunks = buffer.len // CHUNK + 1
        share(clear_chunk, &buffer, 1, chunks, chunks // 16 + 1, workers, 0)
    finally:
        PyBuffer_Release(&buffer)


def headcount():
    """How many helpers this process has started."""
    return n_helpers


def _forget():
    global n_helpers
    n_helpers = 0


if hasattr(os, "register_at_fork"):  # a child inherits none of the threads
    os.register_at_fork(after_in_child=_forget)
