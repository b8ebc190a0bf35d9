# The general event loop, in which every job is an object.
#
# A policy's side is three hooks. `arrived` and `departed` tell it of each job, and `decide` follows
# once all the events of an instant are in. Time is kept for the jobs in service in one of two ways:
# see `pooled` and `ordered`. Each has `take_in` compiled around a Survey and an Advance of its own.
#
# Every job that was present leaves through `leave_system`. One that gives up has never been served.
# Each way of keeping time calls `begin_turn` for a job that was waiting and is now served, and
# `preempt` for the reverse.
#
# A job that pays a resume cost looks to a policy like any other in service. The end of its payment
# is an event, but no decision follows.

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .base cimport (
    COMPLETED, DELAY_TO_START, LOST, PREEMPTIONS, Block, Core, Reason, account, cell_of,
    clock_is_long, depart, depart_unserved, lesser, record, unlikely,
)
from ..structures.jobs cimport DRAWN, PATIENCE, Job
from ..structures.pools cimport Pool, join, leave, time_to_end


cdef class EventCore(Core):
    cdef int servers
    cdef int* needs  # by class
    cdef double now, epoch  # the time is their sum, and `now` is kept small
    cdef double wake  # `decide` may set this
    cdef int64_t effort  # a kernel adds the steps of its long loops here; see `spend`
    cdef Py_ssize_t present

    cdef double next_arrival
    cdef bint undecided
    cdef Py_ssize_t front, noticed, most_present, slots
    cdef Job* free_jobs
    cdef Job* first_queued
    cdef Job* last_queued
    cdef Job** chunks

    cdef Pool impatient  # the jobs that may give up, each "ending" when it would
    cdef bint restarts, follows_turns  # whether `begin_turn` or `preempt` may have work to do
    cdef Py_ssize_t restarts_in_a_row  # since a job came or went

    cdef bint charges, timeless  # whether there is a resume cost, and `Spec.sees_only_progress`
    cdef object more_costs, policy
    cdef const double[::1] costs
    cdef Py_ssize_t costs_used, paying
    cdef Py_ssize_t unpaid_wakes  # since a payment ended
    cdef Py_ssize_t tiny_turns  # since a job ended
    cdef double paying_rate
    cdef Job* resuming  # at this decision, youngest first

    cdef int arrived(self, Job* job) except -1 nogil
    cdef int departed(self, Job* job) except -1 nogil
    cdef int decide(self) except -1 nogil
    # A job that was passed to `begin_turn` starts to pay.
    cdef int pay(self, Job* job, double cost) except -1 nogil
    # The clock was set back by `shift`: whatever keeps times must follow.
    cdef void set_back(self, double shift) noexcept nogil

    cdef int pass_patience(self, double step) except -1 nogil
    cdef int restart(self, Job* job) except -1 nogil
    cdef int start_payments(self) except -1 nogil
    cdef int skip_wakes(self, double time) except -1 nogil
    cdef int count_unpaid_wake(self) except -1 with gil
    cdef void restart_clock(self) noexcept nogil
    cdef int add_chunk(self) except -1 nogil


cdef struct Service:
    # Of the jobs in service, those that pay included.
    double soonest  # the time until one ends, or has paid
    double rate
    Py_ssize_t jobs

ctypedef Service (*Survey)(EventCore core) noexcept nogil
# Serve for so long, and let out the jobs that then end.
ctypedef int (*Advance)(EventCore core, double step) except -1 nogil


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


cdef inline int take_in(
    EventCore core, Block block, Survey survey, Advance advance
) except -1 nogil:
    cdef Py_ssize_t position
    cdef Service service
    cdef double step
    for position in range(block.count):
        core.next_arrival += block.gaps[position]
        while core.next_arrival > core.now + core.tolerance:
            if core.undecided:
                core.wake, core.undecided = INFINITY, False
                core.decide()
                spend(core, 64)
                if unlikely(core.resuming != NULL):
                    core.start_payments()
            service = survey(core)
            if unlikely(core.paying) and core.paying == service.jobs and core.timeless:
                core.skip_wakes(service.soonest)
            step = lesser(service.soonest, lesser(core.next_arrival, core.wake) - core.now)
            if unlikely(core.impatient.size):
                step = lesser(step, time_to_end(&core.impatient))
            if unlikely(core.next_arrival > DBL_MAX) and (step > DBL_MAX or not core.present):
                return 0
            pass_time(core, service, step)
            advance(core, step)
            if unlikely(core.impatient.size):
                core.pass_patience(step)
            if clock_is_long(core, core.now):
                core.restart_clock()
        admit(core, &block, position)
    return 0


cdef inline int pass_time(EventCore core, Service service, double step) except -1 nogil:
    core.undecided = step >= core.wake - core.now
    if unlikely(core.paying):
        core.totals.overhead += core.paying_rate * core.slowness * step
        service.rate -= core.paying_rate
        service.jobs -= core.paying
        if core.undecided and not service.jobs:
            core.count_unpaid_wake()
    account(core, step, service.rate, core.present - service.jobs)
    core.now += step
    return 0


cdef inline int admit(EventCore core, const Block* block, Py_ssize_t position) except -1 nogil:
    core.restarts_in_a_row = 0
    if unlikely(core.present == core.most_present):
        depart_unserved(&core.ledger, core.taken_in, block.classes[position], 0, LOST)
        core.taken_in += 1
        return 0
    if core.free_jobs == NULL:
        core.add_chunk()
    cdef Job* job = core.free_jobs
    cdef int attribute
    core.free_jobs = job.behind
    job.index = core.taken_in
    job.kind = block.classes[position]
    job.need = core.needs[job.kind]
    job.size = job.remaining = block.sizes[position]
    for attribute in range(<int>DRAWN):
        job.drawn[attribute] = block.drawn[attribute][position] if block.drawn[attribute] else 0
    job.arrival, job.epoch = core.next_arrival, core.epoch
    job.rate = job.served = 0
    job.preemptions = job.paying = 0
    job.may_give_up = block.drawn[PATIENCE] != NULL and job.drawn[PATIENCE] < INFINITY
    if unlikely(job.may_give_up):
        # Even with no patience, a job is there for the decision that its arrival calls for.
        join(&core.impatient, job, max(job.drawn[PATIENCE], 2.5 * core.tolerance))
    if core.present >= core.front:
        (&core.last_queued.behind if core.present > core.front else &core.first_queued)[0] = job
        core.last_queued = job
    core.totals.work_found += core.work
    core.work += job.size
    core.taken_in += 1
    core.undecided |= core.present < core.noticed
    core.present += 1
    return core.arrived(job)


cdef inline void begin_turn(EventCore core, Job* job) noexcept nogil:
    cdef Job** link = &core.resuming
    if job.index < core.ledger.recorded and not job.preemptions:
        record(&core.ledger, job.index, DELAY_TO_START)[0] = time_present(core, job)
    if job.may_give_up:
        leave(&core.impatient, job)
        job.may_give_up = False
    elif core.charges and job.preemptions:
        while link[0] and link[0].index > job.index:
            link = &link[0].behind
        job.behind, link[0] = link[0], job


cdef inline int preempt(EventCore core, Job* job) except -1 nogil:
    """For a job whose `remaining` and `served` are up to date."""
    job.preemptions += 1
    return core.restart(job) if unlikely(core.restarts) else 0


cdef inline double time_present(EventCore core, Job* job) noexcept nogil:
    return (core.epoch - job.epoch) + (core.now - job.arrival)


cdef inline int leave_system(EventCore core, Job* job, Reason reason) except -1 nogil:
    cdef double response = time_present(core, job)
    cdef Job* entering = core.first_queued
    if reason == COMPLETED:
        depart(&core.ledger, job.index, job.kind, response, response - job.served)
    else:
        depart_unserved(&core.ledger, job.index, job.kind, response, reason)
        core.totals.abandoned_wait += response
        core.work -= job.size
    if job.index < core.ledger.recorded:
        record(&core.ledger, job.index, PREEMPTIONS)[0] = job.preemptions
    if core.present > core.front:
        cell_of(&core.ledger, entering.index).queueing[0] += time_present(core, entering)
        core.first_queued = entering.behind
    core.present -= 1
    core.undecided = True
    core.tiny_turns = core.restarts_in_a_row = 0
    core.departed(job)
    job.behind, core.free_jobs = core.free_jobs, job
    return 0
