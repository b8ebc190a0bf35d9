# What every core shares: blocks come in, and tallies go out.
#
# A core numbers jobs from 0 as it takes them in. It calls `depart` or `depart_unserved` once
# for each, and keeps `totals` as wcfs_sim._tallies.tallies defines them. Events no more than
# `tolerance` apart are one instant, with one decision after all of them.

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from ..structures.jobs cimport DRAWN

cdef extern from * nogil:
    bint unlikely(bint condition)  # Cython's hint: it keeps a rare call from spilling registers

cdef extern from "instructions.h" nogil:
    int64_t lowest_bit(uint64_t bits)  # the position of the lowest that is set
    void prefetch(const void* address)  # into the cache; any address will do
    double lesser(double a, double b)  # `min`, which compilers often turn into a branch

cdef enum:
    BINS = 8192
    BLOCK = 16384  # wcfs_sim._workloads.blocks.BLOCK

cdef enum Column:  # wcfs_sim._tallies.records.Records
    RESPONSE, WAITING, PREEMPTIONS, EXIT, DELAY_TO_START, SERVER

cdef enum Reason:  # wcfs_sim._tallies.records.Exit
    COMPLETED, ABANDONED, LOST


cdef struct Block:
    Py_ssize_t count
    const double* gaps
    const int32_t* classes
    const double* sizes
    const double* drawn[DRAWN]  # each NULL unless the run has a use for it


cdef struct Totals:
    double work_found, duration, idle, work_while_idle, work, waiting, unsaturated, overhead
    double abandoned_wait
    int64_t spells, preemptions


cdef struct Cell:
    # The rows of the tallies for `count` jobs, numbered from `first`.
    int64_t number, first
    uint64_t count
    double* queueing
    double* jobs
    double* response
    uint32_t* histogram
    uint32_t* waits


cdef struct Ledger:
    Cell cell  # the one used last, and nearly always the next
    const int64_t* edges
    int64_t classes, histogram_rows, histogram_stride, first_bin_bits
    int64_t first_wait_bits
    int64_t recorded  # jobs numbered below this have records
    bint notes_turns  # whether anything will read their starts and preemptions
    double** blocks  # of those: by BLOCK, the first column. Each is there while a job of it is.
    int64_t column_stride
    double* unserved  # by cell, reason and class


cdef class Core:
    cdef object tallies  # owns what the ledger points to
    cdef Ledger ledger
    cdef Totals totals
    cdef double tolerance, capacity, slowness  # `slowness` is 1 / capacity
    cdef double work
    cdef int64_t taken_in
    cdef int was_idle
    cdef bint keeps_gil  # for a core that calls Python at every instant

    # Run until the block's last job is taken in. An infinite gap means that no job will come.
    cdef int run(self, const Block* block) except -1 nogil


cdef void* resized(void* memory, size_t count, size_t size) except NULL nogil
cdef void turn_to(Ledger* ledger, int64_t index) noexcept nogil


cdef inline Cell* cell_of(Ledger* ledger, int64_t index) noexcept nogil:
    if unlikely(<uint64_t>(index - ledger.cell.first) >= ledger.cell.count):
        turn_to(ledger, index)
    return &ledger.cell


cdef inline double* record(Ledger* ledger, uint64_t index, Column column) noexcept nogil:
    return ledger.blocks[index // BLOCK] + <int>column * ledger.column_stride + index % BLOCK


cdef inline int64_t bin_of(double time, int64_t first_bits) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &time, 8)
    return min(max((bits >> 45) - first_bits, 0), BINS - 1)


cdef inline void depart(
    Ledger* ledger, int64_t index, int64_t kind, double time, double wait
) noexcept nogil:
    """A wait in the first bin is only rounding, and so counts as none."""
    cdef Cell* cell = cell_of(ledger, index)
    cdef int64_t wait_bin = bin_of(wait, ledger.first_wait_bits)
    cell.histogram[kind * ledger.histogram_stride + bin_of(time, ledger.first_bin_bits)] += 1
    cell.waits[wait_bin] += 1
    cell.jobs[kind] += 1
    cell.response[kind] += time
    if unlikely(index < ledger.recorded):
        record(ledger, index, RESPONSE)[0] = time
        record(ledger, index, WAITING)[0] = either(wait_bin > 0, wait, 0)


cdef inline void depart_unserved(
    Ledger* ledger, int64_t index, int64_t kind, double time, Reason reason
) noexcept nogil:
    cdef int64_t row = 2 * cell_of(ledger, index).number + <int>reason - <int>ABANDONED
    ledger.unserved[row * ledger.classes + kind] += 1
    if index < ledger.recorded:
        record(ledger, index, RESPONSE)[0] = record(ledger, index, WAITING)[0] = time
        record(ledger, index, EXIT)[0] = <int>reason


cdef inline void record_change(
    Ledger* ledger, int64_t index, bint stops, double time_present
) noexcept nogil:
    """For a core that counts no preemptions by job: one has just started or stopped."""
    cdef double* preemptions
    cdef double* delay
    if index < ledger.recorded:
        preemptions = record(ledger, index, PREEMPTIONS)
        delay = record(ledger, index, DELAY_TO_START)
        preemptions[0] += stops
        delay[0] = either(preemptions[0] == 0, time_present, delay[0])


cdef inline void account(Core core, double step, double rate, int64_t waiting) noexcept nogil:
    """Some time passes at this total service rate, with so many jobs not served."""
    cdef Totals* totals = &core.totals
    cdef double idle = idle_share(rate * core.slowness)
    cdef double area = (core.work - rate * step / 2) * step
    totals.duration += step
    totals.work += area
    totals.waiting += waiting * step
    core.work -= rate * step
    if not idle:
        core.was_idle = False
        return
    totals.idle += idle * step
    totals.work_while_idle += idle * area
    if idle > 0:
        totals.unsaturated += step
        totals.spells += 1 - core.was_idle
    core.was_idle = idle > 0


cdef inline bint clock_is_long(Core core, double clock) noexcept nogil:
    """Until then, rounding stays a thousandth of the tolerance."""
    return unlikely(clock > 2.0 ** 42 * core.tolerance)


cdef inline double idle_share(double busy) noexcept nogil:
    """1 - B, with rounding never mistaken for idle capacity."""
    return (1 - busy) * <int>(fabs(1 - busy) > 1e-9)


cdef inline double positive_part(double x) noexcept nogil:
    """Compilers turn max(x, 0) into a branch, which is often mispredicted."""
    return (x + fabs(x)) / 2


cdef inline double either(bint first, double a, double b) noexcept nogil:
    """`a if first else b`, with no branch."""
    cdef int64_t ours, theirs
    memcpy(&ours, &a, 8)
    memcpy(&theirs, &b, 8)
    theirs ^= (ours ^ theirs) & -<int64_t>first
    memcpy(&b, &theirs, 8)
    return b
