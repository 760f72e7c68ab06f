"""Run a pixel formula over whole float32 fields.

A *formula* is a function in a kernel module that computes one pack of pixels::

    cdef inline void scale_and_add(In image, In offset, float gain, Out out) noexcept nogil:
        out[0] = image * gain + offset

`In` is a field that it reads, `float` a constant, and `Out` a field that it writes. The build
(`scripts/wrap_formulas.py`) makes it a Python function with the same names::

    result = kernels.scale_and_add(workers, image=image, offset=0.0, gain=2.0)

An `In` may be given as a Python float. An `Out` may be the same array as an `In`. A formula's only
output is named `out`; it is returned, and allocated if it is left out. Several outputs are named
`out_...`, and must all be given.
"""

import numpy as np

from lbpcore._runtime.buffers import constant_field

from libc.string cimport memcpy

from lbpcore._runtime.fields cimport Grid, for_each_row, locate_buffer, row_at
from lbpcore._runtime.thread_pool cimport Task

cdef enum:
    MAX_FIELDS = 32

cdef struct Job:
    RowLoop loop
    const float* constants
    Py_ssize_t lanes, width, n_inputs, n_fields
    Grid[MAX_FIELDS] grids


cdef double row_task(const Job* job, Py_ssize_t z, Py_ssize_t y, float* scratch) noexcept nogil:
    cdef Py_ssize_t n_packs = job.width // job.lanes, done = n_packs * job.lanes, i, lane
    cdef size_t rest_bytes = (job.width - done) * sizeof(float)
    cdef float* rows[MAX_FIELDS]
    cdef float* padded[MAX_FIELDS]
    for i in range(job.n_fields):
        rows[i] = <float*>row_at(job.grids[i], z, y, 0)
    job.loop(rows, job.constants, n_packs)
    if rest_bytes:  # the end of the row is copied to a full pack, padded with ones
        for i in range(job.n_fields):
            padded[i] = scratch + i * job.lanes
        if scratch[job.lanes - 1] == 0:  # this thread's first row; later ones keep the padding
            for lane in range(job.n_inputs * job.lanes):
                scratch[lane] = 1
        for i in range(job.n_inputs):
            memcpy(padded[i], rows[i] + done, rest_bytes)
        job.loop(padded, job.constants, 1)
        for i in range(job.n_inputs, job.n_fields):
            memcpy(rows[i] + done, padded[i], rest_bytes)
    return 0


cdef tuple common_shape(tuple operands):
    for operand in operands:
        if operand is not None and not isinstance(operand, float):
            return memoryview(operand).shape
    raise TypeError("a formula needs at least one array")


cdef object apply_formula(
    RowLoop loop, int lanes, int workers, tuple names, tuple inputs, tuple outputs,
    const float* constants,
):
    """Check the fields, which are called `names`, and run `loop` on every row.

    Returns the output, if there is only one.
    """
    cdef Py_ssize_t[3] shape
    cdef Py_ssize_t i
    cdef Job job
    job.loop, job.constants, job.lanes = loop, constants, lanes
    job.n_inputs, job.n_fields = len(inputs), len(inputs) + len(outputs)
    if job.n_fields > MAX_FIELDS:
        raise ValueError(f"a formula may have at most {MAX_FIELDS} fields")
    lengths = common_shape(outputs + inputs)
    if len(lengths) != 3:
        raise ValueError(f"a field must have three axes, not {len(lengths)}")
    shape[0], shape[1], shape[2] = lengths
    job.width = shape[2]
    if len(outputs) == 1 and outputs[0] is None:
        outputs = (np.empty(lengths, np.float32),)

    buffers = []  # keeps the fields' memory in place until the loop has ended
    for i, field in enumerate(inputs + outputs):
        if i < job.n_inputs and isinstance(field, float):
            field = constant_field(field, lengths)
        buffers.append(locate_buffer(names[i], field, i >= job.n_inputs, shape, &job.grids[i]))
    for_each_row(<Task>row_task, &job, shape, workers, job.n_fields * lanes * sizeof(float))
    return outputs[0] if len(outputs) == 1 else None
