# The core that calls a policy's `allocate` at every instant.
#
# A decision is `restore_order`, then `give` for each job that is served, and then `conclude`.

from libc.stdint cimport int64_t

from ..structures.jobs cimport Job, remaining_size
from .asking cimport Asker, is_stuck
from .ordered cimport Ordered, move_up, position_of, size_key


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
    cdef bint by_key, keys_move, keys_see_grants, sees_progress, sees_allocation

    cdef object view(self, Job* job)
    cdef int write_key(self, Job* job) except -1 nogil
    cdef object shown_jobs(self)
    cdef int ask(self) except -1
    cdef int note_grant(self, Job* job, grant, double rate) except -1
    cdef int refuse_as_stuck(self) except -1 with gil


cdef inline int give(
    DirectCalls core, Job* job, double rate, double grant, double grant_type
) except -1 nogil:
    job.decision = core.decision
    core.given += 1
    if core.keys_see_grants and (job.grant != grant or job.grant_type != grant_type):
        job.younger, core.reallocated = core.reallocated, job
    job.grant, job.grant_type = grant, grant_type
    return core.serve(job, rate) if rate != job.rate else 0


cdef inline void catch_up(DirectCalls core, Job* job) noexcept nogil:
    """Bring a job's progress up to date. It must be in service, or be just leaving it."""
    if not job.paying:
        job.remaining = remaining_size(job)
        job.time_in_service = job.served + core.pools.served


cdef inline int restore_order(DirectCalls core) except -1 nogil:
    """Give the jobs in service new keys, if those go by their progress, and sort them in."""
    cdef int64_t position = 0, left = core.pools.size * (core.by_size | core.keys_move)
    cdef Job* job
    core.shown = min(core.present, core.most_shown)
    while left:
        job = core.jobs[position]
        left -= job.rate != 0
        if job.rate and core.by_size:
            job.key[0] = size_key(core, job)
        elif job.rate:
            core.write_key(job)
        move_up(core, position)
        position += 1
    # The first jobs are now in order, and so are the rest. But a key may have grown past theirs.
    while core.keys_move and position and core.settle(position - 1):
        position -= 1
    return 0


cdef inline int conclude(DirectCalls core, double delay) except -1 nogil:
    """Preempt the jobs that were given nothing, and move those whose keys may have changed."""
    cdef Py_ssize_t place
    cdef Job* job
    cdef Job* stopping = NULL
    for place in range(1, core.pools.size + 1 if core.pools.size > core.given else 0):
        job = core.pools.heap[place].job
        if job.decision != core.decision:
            job.older, stopping = stopping, job
    while stopping:
        core.serve(stopping, 0)
        stopping.time_in_service = stopping.served
        if core.keys_see_grants:
            stopping.younger, core.reallocated = core.reallocated, stopping
        stopping.grant = stopping.grant_type = 0
        stopping = stopping.older
    while core.reallocated:
        place = position_of(core, core.reallocated, core.present)
        core.write_key(core.reallocated)
        core.settle(place)
        core.reallocated = core.reallocated.younger
    core.effort += core.given
    core.decision, core.given = core.decision + 1, 0
    return core.refuse_as_stuck() if is_stuck(core.asker, core, delay) else 0
