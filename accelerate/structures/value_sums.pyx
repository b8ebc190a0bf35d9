"""Adds up the values of a measure, a block of jobs at a time. NaN is a job that does not count."""

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    KEYS = 1 << 20  # wcfs_sim._estimates.own_tallies.VALUE_KEYS


def add_powers(const double[::1] values, const int64_t[::1] groups, double[:, ::1] sums):
    """To each group's row, or with no groups to the only one: the count, x, x^2 and x^3."""
    cdef Py_ssize_t place
    cdef double value, count = 0, first = 0, second = 0, third = 0
    cdef double* row
    for place in range(values.shape[0]):
        value = values[place]
        if value != value:
            continue
        if groups is None:
            count, first = count + 1, first + value
            second, third = second + value * value, third + value * value * value
        else:
            row = &sums[groups[place], 0]
            row[0], row[1] = row[0] + 1, row[1] + value
            row[2], row[3] = row[2] + value * value, row[3] + value * value * value
    row = &sums[0, 0]
    row[0], row[1], row[2], row[3] = row[0] + count, row[1] + first, row[2] + second, row[3] + third


@cython.final
cdef class KeyCounts:
    """Counts a few thousand different keys out of many."""

    cdef uint32_t[::1] counts
    cdef int64_t[::1] met
    cdef Py_ssize_t different

    def __init__(self, Py_ssize_t keys=KEYS):
        self.counts, self.met = np.zeros(keys, np.uint32), np.empty(keys, np.int64)

    cdef inline void add(self, int64_t key) noexcept:
        if not self.counts[key]:
            self.met[self.different] = key
            self.different += 1
        self.counts[key] += 1

    def add_keys(self, const int64_t[::1] keys):
        cdef Py_ssize_t place
        for place in range(keys.shape[0]):
            self.add(keys[place])

    def add_values(self, const double[::1] values):
        """By the keys that own_tallies.py describes."""
        cdef Py_ssize_t place
        cdef uint64_t bits
        cdef int64_t size, sign
        for place in range(values.shape[0]):
            if values[place] == values[place]:
                memcpy(&bits, &values[place], 8)
                sign, size = -<int64_t>(bits >> 63), ((bits << 1 >> 1) + (1 << 20)) >> 21
                size = (size >> 24 << 1) + (size & 0xFFFFFF != 0)
                self.add(KEYS // 2 + (size ^ sign) - sign)

    def take(self):
        """The keys in order, and their counts. It then starts again."""
        keys, table = np.sort(self.met[:self.different]), np.asarray(self.counts)
        counts = table[keys].astype(np.int64)
        table[keys], self.different = 0, 0
        return keys, counts
