# The core that calls a policy's `allocate` at every instant.
#
# A decision is `restore_order`, then `give` for each job that is served, and then `conclude`.

from libc.stdint cimport int64_t

from ..structures.jobs cimport Job
from .decisions cimport DecisionSource, is_stuck
from .ordered cimport Ordered, move_up, position_of, serve_chosen, show_front


cdef class DirectCalls(Ordered):
    cdef DecisionSource source
    cdef object rule, sees, needs_by_class
    cdef list views  # by slot: the job as the policy sees it, made when it is first shown
    cdef list allocated  # the views that have an allocation
    cdef list held_idle  # those of them that it gives no service
    cdef list arrivals, departures  # the policy caller's, or None
    cdef dict known_rates  # by the classes and grants in turn
    cdef Py_ssize_t rates_known, given
    cdef Job* reallocated  # linked through `younger`
    cdef bint by_key, keys_move, keys_see_grants, sees_progress, sees_allocation, has_own_rates

    cdef object view(self, Job* job)
    cdef int write_key(self, Job* job) except -1 nogil
    cdef object shown_jobs(self)
    cdef int ask(self) except -1
    cdef int note_grant(self, Job* job, grant, double rate) except -1
    cdef int note_idle_grants(self, dict grants) except -1
    cdef int refuse_as_stuck(self) except -1 with gil


cdef inline void give(
    DirectCalls core, Job* job, double rate, double grant, double grant_type
) noexcept nogil:
    core.chosen[core.given] = job
    core.given += 1
    if core.keys_see_grants and (job.grant != grant or job.grant_type != grant_type):
        job.younger, core.reallocated = core.reallocated, job
    job.rate, job.grant, job.grant_type = rate, grant, grant_type


cdef inline int restore_order(DirectCalls core) except -1 nogil:
    """Give the jobs in service new keys, if those go by their progress, and sort them in."""
    cdef int64_t position = 0, left = core.running * core.keys_move
    cdef Job* job
    show_front(core)
    while left:
        job = core.jobs[position]
        if job.last_turn == core.turn:
            core.write_key(job)
            left -= 1
        move_up(core, position)
        position += 1
    # The first jobs are now in order, and so are the rest. But a key may have grown past theirs.
    while position and core.settle(position - 1):
        position -= 1
    return 0


cdef inline int conclude(DirectCalls core, double delay) except -1 nogil:
    """Take the other jobs' grants back, and move the jobs whose keys may have changed."""
    cdef Py_ssize_t place, were_running = core.running
    cdef Job* job
    serve_chosen(core, core.given)
    for job in core.chosen[:were_running * core.sees_allocation]:
        if job.last_turn != core.turn:
            job.grant = job.grant_type = 0
            if core.keys_see_grants:
                job.younger, core.reallocated = core.reallocated, job
    while core.reallocated:
        place = position_of(core, core.reallocated, core.present)
        core.write_key(core.reallocated)
        core.settle(place)
        core.reallocated = core.reallocated.younger
    core.given = 0
    return core.refuse_as_stuck() if is_stuck(core.source, core, core.running > 0, delay) else 0
