# How `pixels.pyx` runs a formula, written for one pack of each field, over whole fields.

from libc.string cimport memcpy

from .._crew cimport Task
from .common cimport Grid, each_row, hold, row_at
from .pack cimport LANES, floats, load, splat, store

cdef enum:
    MOST_FIELDS = 16
    MOST_CONSTANTS = 4

ctypedef void (*Formula)(const floats* v, const float* k, floats* out) noexcept nogil

# A formula over `n` packs of each field. It returns false, with nothing done, if the fields are not
# as many as the formula has inputs and outputs.
cdef struct Run:
    float* at[MOST_FIELDS]
    Py_ssize_t n, n_in, n_out
    float[MOST_CONSTANTS] constants

ctypedef bint (*Loop)(const Run* run) noexcept nogil

cdef struct Job:
    Loop loop
    Run run
    Py_ssize_t width
    Grid[MOST_FIELDS] grids


cdef inline bint loop(Formula formula, int n_in, int n_out, const Run* run) noexcept nogil:
    cdef Run own = run[0]  # which no store can change, so it stays in registers
    cdef floats[MOST_FIELDS] v
    cdef floats[MOST_FIELDS] out
    cdef Py_ssize_t x
    cdef int i
    if own.n_in != n_in or own.n_out != n_out:
        return False
    for x in range(own.n):
        for i in range(n_in):
            v[i] = load(own.at[i] + x * LANES)
        formula(v, own.constants, out)
        for i in range(n_out):
            store(own.at[n_in + i] + x * LANES, out[i])
    return True


cdef inline double row_task(const Job* job, Py_ssize_t z, Py_ssize_t y, float* ends) noexcept nogil:
    cdef Run run = job.run
    cdef Py_ssize_t rest = job.width % LANES, whole = job.width - rest, i
    for i in range(run.n_in + run.n_out):
        run.at[i] = <float*>row_at(job.grids[i], z, y, 0)
    run.n = whole // LANES
    job.loop(&run)
    if rest:  # the end of a row goes through a full pack
        for i in range(run.n_in):
            store(ends + i * LANES, splat(1))
            memcpy(ends + i * LANES, run.at[i] + whole, rest * sizeof(float))
        for i in range(run.n_in + run.n_out):
            run.at[i] = ends + i * LANES
        run.n = 1
        job.loop(&run)
        for i in range(run.n_in, run.n_in + run.n_out):
            memcpy(<float*>row_at(job.grids[i], z, y, 0) + whole, run.at[i], rest * sizeof(float))
    return 0


cdef inline void apply(Loop formula, tuple arguments) except *:
    cdef tuple inputs, outputs, constants
    cdef Py_ssize_t[3] shape
    cdef Py_ssize_t i
    cdef Job job
    workers, inputs, outputs, constants = arguments
    job.loop, job.run.n, job.run.n_in, job.run.n_out = formula, 0, len(inputs), len(outputs)
    if not formula(&job.run):
        raise ValueError("the number of inputs or outputs is wrong")
    shape[0], shape[1], shape[2] = memoryview(outputs[0]).shape
    job.width = shape[2]
    for i in range(MOST_CONSTANTS):
        job.run.constants[i] = constants[i] if i < len(constants) else 0
    fields = inputs + outputs
    held = [hold(fields[i], i >= len(inputs), shape, &job.grids[i]) for i in range(len(fields))]
    each_row(<Task>row_task, &job, shape, workers, MOST_FIELDS * sizeof(floats))
    del held
