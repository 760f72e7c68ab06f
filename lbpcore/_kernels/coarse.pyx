"""Transfers between an image's lattice, with one coupling, and a lattice of its 4×4 cells."""

import numpy as np

from cython cimport floating, view
from libc.stdint cimport int64_t

from .common cimport Rows, check_bundle, check_shape, next_row, rows_of

cdef enum:
    SIDE = 4

CELL = SIDE


cdef Rows cell_rows(int64_t[::1] tickets, const Py_ssize_t* fine, const Py_ssize_t* cells) except *:
    rows_of(tickets, fine)
    check_shape("an image", fine, [1], 1)
    check_shape("cells", cells, [1, (fine[1] + SIDE - 1) // SIDE, (fine[2] + SIDE - 1) // SIDE])
    return rows_of(tickets, [1, cells[1], SIDE * fine[2]])


cdef inline void add_row(
    Py_ssize_t n, const floating* restrict precision, const floating* restrict information,
    const floating* restrict mean, floating* restrict total, floating* restrict residual,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        total[x] += precision[x]
        residual[x] += information[x] - precision[x] * mean[x]


cdef inline void add_pull(
    Py_ssize_t n, floating coupling, const floating* restrict mean,
    const floating* restrict outside, floating* restrict residual,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        residual[x] += coupling * (outside[x] - mean[x])


def gather(
    int64_t[::1] tickets not None,
    const floating[:, :, ::view.contiguous] precision not None,
    const floating[:, :, ::view.contiguous] information not None,
    const floating[:, :, ::view.contiguous] mean not None,
    double coupling,
    floating[:, :, ::view.contiguous] cell_precision not None,
    floating[:, :, ::view.contiguous] cell_residual not None,
):
    """Sum over each cell the node precision, and the residual that `mean` leaves."""
    cdef Rows rows = cell_rows(tickets, precision.shape, cell_precision.shape)
    check_shape("information", information.shape, precision.shape)
    check_shape("mean", mean.shape, precision.shape)
    check_shape("cell_residual", cell_residual.shape, cell_precision.shape)
    cdef Py_ssize_t height = mean.shape[1], n = mean.shape[2], cells = cell_precision.shape[2]
    cdef Py_ssize_t first, last, x, y
    cdef floating[:, ::1] sums = np.empty((2, SIDE * cells), f"f{sizeof(floating)}")
    cdef floating alpha = <floating>coupling, pull
    with nogil:
        while next_row(&rows):
            first, last = SIDE * rows.y, min(SIDE * rows.y + SIDE, height) - 1
            for x in range(SIDE * cells):
                sums[0, x] = sums[1, x] = 0
            for y in range(first, last + 1):
                add_row(
                    n, &precision[0, y, 0], &information[0, y, 0], &mean[0, y, 0],
                    &sums[0, 0], &sums[1, 0],
                )
            # Within a cell the edges' pulls cancel; only those across its sides count.
            if first > 0:
                add_pull(n, alpha, &mean[0, first, 0], &mean[0, first - 1, 0], &sums[1, 0])
            if last + 1 < height:
                add_pull(n, alpha, &mean[0, last, 0], &mean[0, last + 1, 0], &sums[1, 0])
            for x in range(1, cells):
                pull = 0
                for y in range(first, last + 1):
                    pull += mean[0, y, SIDE * x] - mean[0, y, SIDE * x - 1]
                sums[1, SIDE * x - 1] += alpha * pull
                sums[1, SIDE * x] -= alpha * pull
            for x in range(cells):
                cell_precision[0, rows.y, x] = cell_sum(&sums[0, SIDE * x])
                cell_residual[0, rows.y, x] = cell_sum(&sums[1, SIDE * x])


cdef inline floating cell_sum(const floating* values) noexcept nogil:
    return (values[0] + values[1]) + (values[2] + values[3])


cdef inline void shift_row(
    Py_ssize_t n, const floating* restrict by, const floating* restrict precision,
    floating* restrict information,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        information[x] += precision[x] * by[x]


def shift(
    int64_t[::1] tickets not None,
    const floating[:, :, ::view.contiguous] correction not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    floating[:, :, :, ::view.contiguous] message_information not None,
):
    """Add each cell's `correction` to the mean of every message that arrives in the cell."""
    cdef const Py_ssize_t* fine = &message_precision.shape[1]
    cdef Rows rows = cell_rows(tickets, fine, correction.shape)
    check_bundle("message_precision", message_precision.shape, 4, fine)
    check_bundle("message_information", message_information.shape, 4, fine)
    cdef floating[::1] by = np.empty(SIDE * correction.shape[2], f"f{sizeof(floating)}")
    cdef Py_ssize_t k, x, y
    with nogil:
        while next_row(&rows):
            for x in range(correction.shape[2]):
                for k in range(SIDE):
                    by[SIDE * x + k] = correction[0, rows.y, x]
            for y in range(SIDE * rows.y, min(SIDE * rows.y + SIDE, fine[1])):
                for k in range(4):
                    shift_row(
                        fine[2], &by[0], &message_precision[k, 0, y, 0],
                        &message_information[k, 0, y, 0],
                    )
