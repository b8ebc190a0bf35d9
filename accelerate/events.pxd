# The general core: every job is an object, and completions come off a heap.
#
# A kernel subclasses EventCore and fills in three hooks. `arrived` and `departed` tell it of each
# job, and `decide` follows once all the events of an instant are in. Only `decide` may call
# `serve`, and at most once for a job, because each stop counts as a preemption.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

from .core cimport Block, Core


cdef struct Job:
    double rate  # 0 unless it is in service
    double finish  # in service: when it will end, on the service clock
    double remaining  # out of service
    double size, requested
    double arrival, epoch  # its arrival on the clock of the time, and that clock's zero
    double served, since  # its time in service before the present stretch, and that one's start
    int64_t index
    int kind, need, preemptions
    int slot  # reused once the job has left
    int place  # in the heap
    Job* behind  # the next job in the queue behind the front, or the next free one
    # The kernel's own:
    Job* older
    Job* younger
    double mark, until


cdef struct Entry:
    double key
    Job* job


cdef struct Line:
    # Jobs linked through `older` and `younger`.
    Job* first
    Job* last


cdef class EventCore(Core):
    cdef int servers
    cdef int* needs  # by class
    cdef double now, epoch  # the time is their sum, and `now` is kept small
    cdef double wake  # a kernel may set this in `decide`
    cdef double speed  # multiplies every rate; a kernel may set it in `decide`
    cdef double service_clock  # runs at `speed`
    cdef int64_t effort  # a kernel adds the steps of its long loops here; see `spend`
    cdef Py_ssize_t present, running
    cdef Entry* heap  # the running jobs, from index 1

    cdef double next_arrival, work, total_rate
    cdef bint undecided, was_idle
    cdef Py_ssize_t front, slots
    cdef Job* free_jobs
    cdef Job* first_queued
    cdef Job* last_queued
    cdef Job** chunks

    cdef int arrived(self, Job* job) except -1 nogil
    cdef int departed(self, Job* job) except -1 nogil
    cdef int decide(self) except -1 nogil
    # The clock was set back by `shift`: a kernel that keeps times must follow.
    cdef void set_back(self, double shift) noexcept nogil

    cdef void serve(self, Job* job, double rate) noexcept nogil


cdef inline int spend(EventCore core, int64_t steps) except -1 nogil:
    """Count some effort, and look for Ctrl-C after every few milliseconds' worth."""
    core.effort += steps
    if core.effort > 1 << 20:
        core.effort = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline double remaining_size(EventCore core, Job* job) noexcept nogil:
    return (job.finish - core.service_clock) * job.rate if job.rate else job.remaining


cdef inline void start(EventCore core, Job* job) noexcept nogil:
    """Give a job the servers that it needs."""
    core.serve(job, <double>job.need / core.servers)


cdef inline void append(Line* line, Job* job) noexcept nogil:
    job.older, job.younger = line.last, NULL
    (&line.last.younger if line.last else &line.first)[0] = job
    line.last = job


cdef inline void unlink(Line* line, Job* job) noexcept nogil:
    (&job.older.younger if job.older else &line.first)[0] = job.younger
    (&job.younger.older if job.younger else &line.last)[0] = job.older
