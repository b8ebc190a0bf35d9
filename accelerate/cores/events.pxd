# The general core: every job is an object, and completions come off heaps.
#
# A kernel subclasses EventCore and fills in three hooks. `arrived` and `departed` tell it of each
# job, and `decide` follows once all the events of an instant are in. Only `decide` may call
# `serve`, and at most once for a job, because each stop counts as a preemption.
#
# A job that pays a resume cost looks to a kernel like any other in service. The end of its payment
# comes off the heap as a completion would, but no decision follows.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

from .base cimport Block, Core
from ..structures.jobs cimport Job, Pool


cdef class EventCore(Core):
    cdef int servers
    cdef int* needs  # by class
    cdef double now, epoch  # the time is their sum, and `now` is kept small
    cdef double wake  # a kernel may set this in `decide`
    cdef int64_t effort  # a kernel adds the steps of its long loops here; see `spend`
    cdef Py_ssize_t present
    cdef Pool* pools  # most kernels have just one, which always runs
    cdef Pool** running  # a kernel that pauses pools names these anew in each `decide`
    cdef Py_ssize_t pool_count, running_count, always_running

    cdef double next_arrival
    cdef bint undecided
    cdef Py_ssize_t front, slots
    cdef Job* free_jobs
    cdef Job* first_queued
    cdef Job* last_queued
    cdef Job** chunks

    cdef bint charges  # whether there is a resume cost, in which case no job may pause with a pool
    cdef object more_costs, policy
    cdef const double[::1] costs
    cdef Py_ssize_t costs_used, paying, unpaid_wakes
    cdef double paying_rate
    cdef Job* resuming  # at this decision, youngest first

    cdef int arrived(self, Job* job) except -1 nogil
    cdef int departed(self, Job* job) except -1 nogil
    cdef int decide(self) except -1 nogil
    # The clock was set back by `shift`: a kernel that keeps times must follow.
    cdef void set_back(self, double shift) noexcept nogil

    cdef int serve(self, Job* job, double rate) except -1 nogil


cdef enum:
    CHUNK = 1024  # jobs are allocated so many at a time, and never move


cdef inline Job* job_in(EventCore core, size_t slot) noexcept nogil:
    return core.chunks[slot // CHUNK] + slot % CHUNK


cdef inline int spend(EventCore core, int64_t steps) except -1 nogil:
    """Count some effort, and look for Ctrl-C after every few milliseconds' worth."""
    core.effort += steps
    if core.effort > 1 << 20:
        core.effort = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline int start(EventCore core, Job* job) except -1 nogil:
    """Give a job the servers that it needs."""
    return core.serve(job, <double>job.need / core.servers)


cdef inline void run_if(EventCore core, Pool* pool, int running) noexcept nogil:
    """Run the pool until the next decision, or else pause it."""
    cdef int pausing = pool.active & ~running
    pool.pauses += pausing
    core.totals.preemptions += pausing * pool.size
    pool.active = running
    core.running[core.running_count] = pool
    core.running_count += running
