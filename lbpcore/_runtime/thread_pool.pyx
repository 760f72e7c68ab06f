"""A pool of native threads, and the parallel loop that runs a kernel's tasks on it.

A restoration is hundreds of short kernel calls, and waking a thread can take as long as one. So
the pool's threads never need the GIL, and spin for a moment after each call before they sleep.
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
    bint compare_and_swap "lbp_compare_and_swap" (int64_t* state, int64_t expected, int64_t wanted)
    bint spin_wait "lbp_spin_wait" (int64_t* counter, int64_t wanted)
    unsigned float_mode "lbp_float_mode" ()
    void set_float_mode "lbp_set_float_mode" (unsigned mode)
    unsigned FLUSH_SUBNORMALS "LBP_FLUSH_SUBNORMALS"

cdef enum:
    THREAD_LIMIT = 256
    CHUNK = 131072  # bytes that one task of `clear` fills

# A worker's states. The caller sets OFFERED, and IDLE again if it has done all the tasks before
# the worker starts. The order lets a worker wait for OFFERED, and a caller for anything but BUSY.
cdef enum:
    BUSY, ASLEEP, IDLE, OFFERED

MAX_THREADS = THREAD_LIMIT

# A run of consecutive tasks. A thread starts on its own, and then helps with the others. So from
# one kernel to the next it keeps to the same part of an image, which is still in its core's cache.
cdef struct Share:
    int64_t next_task, stop
    char[CACHE_LINE] padding

cdef struct Call:
    Task task
    const void* job
    Py_ssize_t count, chunk_size
    size_t scratch_bytes
    unsigned mode
    Share* shares
    int n_shares

cdef struct Worker:
    int64_t state
    Call* call
    char* scratch
    int share
    double largest
    PyThread_type_lock wake_lock
    bint reserved  # like `n_started`, this is guarded by the GIL
    char[CACHE_LINE] padding  # keeps two workers' states on different cache lines

cdef Worker[THREAD_LIMIT - 1] pool
cdef int n_started = 0


cdef double run_chunk(
    const Call* call, Py_ssize_t first, Py_ssize_t stop, char* scratch
) noexcept nogil:
    cdef Py_ssize_t z = first // call.count, i = first % call.count, _
    cdef double largest = 0
    for _ in range(min(call.chunk_size, stop - first)):
        largest = max(largest, call.task(call.job, z, i, scratch))
        i += 1
        if i == call.count:
            z, i = z + 1, 0
    return largest


cdef double run_tasks(const Call* call, int own_share, char* scratch) noexcept nogil:
    cdef unsigned own_mode = float_mode()
    cdef double largest = 0
    cdef Py_ssize_t first
    cdef Share* share
    cdef int k
    memset(scratch, 0, call.scratch_bytes)
    set_float_mode(call.mode)
    for k in range(call.n_shares):
        share = &call.shares[(own_share + k) % call.n_shares]
        first = fetch_add(&share.next_task, call.chunk_size)
        while first < share.stop:
            largest = max(largest, run_chunk(call, first, share.stop, scratch))
            first = fetch_add(&share.next_task, call.chunk_size)
    set_float_mode(own_mode)
    return largest


cdef void worker_loop(void* own) noexcept nogil:
    cdef Worker* worker = <Worker*>own
    while True:
        if not spin_wait(&worker.state, OFFERED):
            if compare_and_swap(&worker.state, IDLE, ASLEEP):
                PyThread_acquire_lock(worker.wake_lock, WAIT_LOCK)
        elif compare_and_swap(&worker.state, OFFERED, BUSY):
            worker.largest = run_tasks(worker.call, worker.share, worker.scratch)
            compare_and_swap(&worker.state, BUSY, IDLE)


cdef bint start_worker() noexcept:
    global n_started
    cdef Worker* worker = &pool[n_started]
    worker.state, worker.reserved = IDLE, False
    worker.wake_lock = PyThread_allocate_lock()
    if worker.wake_lock == NULL:
        return False
    PyThread_acquire_lock(worker.wake_lock, WAIT_LOCK)
    if PyThread_start_new_thread(worker_loop, worker) == <unsigned long>-1:
        PyThread_free_lock(worker.wake_lock)
        return False
    n_started += 1
    return True


cdef int reserve(Worker** team, Py_ssize_t wanted) noexcept:
    """Fill `team` with up to `wanted` workers, free or newly started, and return their number."""
    cdef int n_team = 0, i
    for i in range(THREAD_LIMIT - 1):
        if n_team >= wanted or i == n_started and not start_worker():
            break
        if not pool[i].reserved:
            pool[i].reserved, team[n_team] = True, &pool[i]
            n_team += 1
    return n_team


cdef void offer(Worker* worker, Call* call, int share, char* scratch) noexcept nogil:
    worker.call, worker.share, worker.scratch, worker.largest = call, share, scratch, 0
    if not compare_and_swap(&worker.state, IDLE, OFFERED):
        compare_and_swap(&worker.state, ASLEEP, OFFERED)
        PyThread_release_lock(worker.wake_lock)


cdef double await_result(Worker* worker) noexcept nogil:
    if not compare_and_swap(&worker.state, OFFERED, IDLE):
        wait_for(&worker.state, BUSY + 1)
    return worker.largest


cdef double parallel_for(
    Task task, const void* job, Py_ssize_t depth, Py_ssize_t count, Py_ssize_t chunk_size,
    int workers, size_t scratch_bytes, bint in_order=False,
) except? -1:
    """Run `count` tasks in each of `depth` planes, without the GIL; return their largest result.

    Threads take `chunk_size` tasks at a time. Only if they are taken `in_order` may a task wait for
    an earlier one. All work in the caller's floating-point mode, with subnormal results flushed
    to zero.
    """
    cdef unsigned mode = float_mode() | FLUSH_SUBNORMALS
    cdef Worker* team[THREAD_LIMIT - 1]
    cdef Py_ssize_t n_chunks = (depth * count - 1) // chunk_size + 1
    cdef int n_team = reserve(team, min(workers, n_chunks) - <Py_ssize_t>1), i
    cdef Share[THREAD_LIMIT] shares
    cdef int n_shares = 1 if in_order else n_team + 1
    for i in range(n_shares):
        shares[i].next_task = n_chunks * i // n_shares * chunk_size
        shares[i].stop = min(n_chunks * (i + 1) // n_shares * chunk_size, depth * count)
    cdef Call call = Call(task, job, count, chunk_size, scratch_bytes, mode, &shares[0], n_shares)
    cdef size_t pitch = (scratch_bytes // CACHE_LINE + 1) * CACHE_LINE
    cdef char* memory = <char*>malloc(n_team * pitch + scratch_bytes + CACHE_LINE)
    cdef char* scratch
    cdef double largest
    try:
        if memory == NULL:
            raise MemoryError(f"no room for {n_team + 1} work spaces of {scratch_bytes} bytes")
        with nogil:
            scratch = memory + (CACHE_LINE - <size_t>memory % CACHE_LINE)
            for i in range(n_team):
                offer(team[i], &call, i + 1, scratch + i * pitch)
            largest = run_tasks(&call, 0, scratch + n_team * pitch)
            for i in range(n_team):
                largest = max(largest, await_result(team[i]))
        return largest
    finally:
        free(memory)
        for i in range(n_team):
            team[i].reserved = False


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
        parallel_for(clear_chunk, &buffer, 1, chunks, chunks // 16 + 1, workers, 0)
    finally:
        PyBuffer_Release(&buffer)


def pool_size():
    """How many threads the pool has started in this process."""
    return n_started


def _reset():
    global n_started
    n_started = 0


if hasattr(os, "register_at_fork"):  # a child inherits none of the threads
    os.register_at_fork(after_in_child=_reset)
