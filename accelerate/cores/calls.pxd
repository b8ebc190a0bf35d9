# The core that calls a policy's `allocate` at every instant.
#
# A decision is `give` for each job that is served, and then `conclude`.

from libc.stdint cimport int64_t

from ..structures.jobs cimport Job, remaining_size
from .asking cimport Asker
from .ordered cimport Ordered


cdef class DirectCalls(Ordered):
    cdef Asker asker
    cdef object rule, sees, needs_by_class
    cdef list views  # by slot: the job as the policy sees it, made when it is first shown
    cdef list allocated  # the views that have an allocation
    cdef list arrivals, departures  # the referee's, or None
    cdef dict known_rates  # by the classes and grants in turn
    cdef Py_ssize_t rates_known, given
    cdef int64_t decision
    cdef Job* reallocated  # linked through `younger`
    cdef bint by_key, keys_move, sees_progress, sees_allocation

    cdef object view(self, Job* job)
    cdef int write_key(self, Job* job, double* key) except -1 nogil
    cdef int restore_order(self) except -1 nogil
    cdef object shown_jobs(self)
    cdef int ask(self) except -1
    cdef int note_grant(self, Job* job, grant, double rate) except -1
    cdef int conclude(self, double delay) except -1 nogil


cdef inline int give(
    DirectCalls core, Job* job, double rate, double grant, double grant_type
) except -1 nogil:
    job.decision = core.decision
    core.given += 1
    if core.by_key and (job.grant != grant or job.grant_type != grant_type):
        job.younger, core.reallocated = core.reallocated, job
    job.grant, job.grant_type = grant, grant_type
    return core.serve(job, rate) if rate != job.rate else 0


cdef inline void catch_up(DirectCalls core, Job* job) noexcept nogil:
    """Bring a job's progress up to date. It must be in service, or be just leaving it."""
    job.remaining = remaining_size(job)
    job.time_in_service = job.served + core.pools.served
