# Cores whose decisions name only the jobs that change, so that completions come off heaps.
#
# Only `decide` may call `serve`, and at most once for a job, because each stop counts as a
# preemption. Where a preemption costs anything, no job may pause with its pool.
#
# In `departed`, a job with a `rate` of 0 is one that gave up.

from .events cimport EventCore
from ..structures.jobs cimport Job
from ..structures.pools cimport Pool


cdef class Pooled(EventCore):
    cdef Pool* pools  # most kernels have just one, which always runs
    cdef Pool** pool_of  # by class
    cdef Pool** running  # a kernel that pauses pools empties this in each `decide`, for `run_if`
    cdef Py_ssize_t pool_count, running_count
    cdef bint pauses, stops_singly

    cdef int serve(self, Job* job, double rate) except -1 nogil


cdef inline int start(Pooled core, Job* job) except -1 nogil:
    """Give a job the servers that it needs."""
    return core.serve(job, <double>job.need / core.servers)


cdef inline void run_if(Pooled core, Pool* pool, int running) noexcept nogil:
    """Run the pool until the next decision, or else pause it."""
    cdef int pausing = pool.active & ~running
    pool.pauses += pausing
    core.totals.preemptions += pausing * pool.size
    pool.active = running
    core.running[core.running_count] = pool
    core.running_count += running
