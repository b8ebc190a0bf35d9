# The core that calls a policy's `allocate` at every instant.
#
# A decision is `show_front`, then `give` for each job that is served, and then `conclude`.

from libc.math cimport INFINITY

from ..structures.jobs cimport Job
from .decisions cimport DecisionSource, is_stuck
from .ordered cimport Ordered, serve_chosen, set_grant


cdef class DirectCalls(Ordered):
    cdef DecisionSource source
    cdef object rule, sees, needs_by_class
    cdef list views  # by slot: the job as the policy sees it, made when it is first shown
    cdef list allocated  # the views that have an allocation
    cdef list held_idle  # those of them that it gives no service
    cdef list arrivals, departures  # the policy caller's, or None
    cdef dict known_rates  # by the classes and grants in turn
    cdef Py_ssize_t rates_known, given
    cdef bint sees_progress, sees_allocation, sees_empty, has_own_rates
    cdef bint has_woken

    cdef object view(self, Job* job)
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
    job.rate = rate
    set_grant(core, job, grant, grant_type)


cdef inline int conclude(DirectCalls core, double delay) except -1 nogil:
    """Take the other jobs' grants back, and set the alarm."""
    cdef Py_ssize_t were_running = core.running
    cdef Job* job
    serve_chosen(core, core.given)
    for job in core.chosen[:were_running * core.sees_allocation]:
        if job.last_turn != core.turn:
            set_grant(core, job, 0, 0)
    core.given = 0
    if not core.has_woken and delay < INFINITY:
        core.has_woken = True
        core.note_keys(False)
    if is_stuck(core.source, core, core.running or not core.present, delay):
        return core.refuse_as_stuck()
    return 0
