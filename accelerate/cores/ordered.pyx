"""Keeps the jobs sorted in the policy's order, and keeps time for those in service."""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memmove

from .base cimport COMPLETED, Block, resized
from .events cimport Service, begin_turn, leave_system, preempt, take_in


cdef class Ordered(EventCore):
    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.most_shown = spec.front or 2 ** 62
        self.by_size = spec.by_remaining_size
        self.key_parts = not spec.by_arrival
        self.rounder = 2.0 ** 52 * tolerance.size
        self.ranks = <double*>resized(NULL, len(spec.ranks), sizeof(double))
        for kind, rank in enumerate(spec.ranks):
            self.ranks[kind] = rank
        self.soonest = INFINITY
        self.follows_turns |= self.ledger.recorded > 0
        self.make_room(0)

    def __dealloc__(self):
        free(self.room)
        free(self.serving)
        free(self.chosen)
        free(self.ranks)

    @property
    def affordable_backlog(self):
        return 2000  # A decision may walk the whole queue.

    cdef int arrived(self, Job* job) except -1 nogil:
        job.share = <double>job.need / self.servers
        write_first_key(self, job)
        return insert(self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        remove(self, job)
        return 0

    cdef bint settle(self, int64_t position) noexcept nogil:
        cdef Job* job = self.jobs[position]
        cdef int64_t target = position
        if position and goes_before(self, job, self.jobs[position - 1]):
            target = place_among(self, job, 0, position - 1)
            shift(self.jobs + target, position - target, 1)
        elif position + 1 < self.present and goes_before(self, self.jobs[position + 1], job):
            target = place_among(self, job, position + 2, self.present) - 1
            shift(self.jobs + position + 1, target - position, -1)
        self.jobs[target] = job
        return target != position

    cdef int run(self, const Block* block) except -1 nogil:
        if self.charges:
            return take_in(self, block[0], survey_payments, advance_payments)
        return take_in(self, block[0], survey, advance)

    cdef void begin_turns(self, Py_ssize_t count) noexcept nogil:
        cdef Job* job
        for job in self.chosen[:count]:
            if job.paying:
                job.timed_rate = job.rate  # A change of rate does not move the end of a payment.
            if job.last_turn != self.turn:
                begin_turn(self, job)

    cdef int end_turns(self, Py_ssize_t count) except -1 nogil:
        """Among the jobs of the turn before."""
        cdef Job* job
        cdef int64_t place
        for job in self.chosen[:count]:
            if job.last_turn != self.turn:
                preempt(self, job)
                if self.restarts:
                    place = position_of(self, job, self.present)
                    self.rewrite_key(job)
                    self.settle(place)
        return 0

    cdef int rewrite_key(self, Job* job) except -1 nogil:
        write_first_key(self, job)
        return 0

    cdef int pay(self, Job* job, double cost) except -1 nogil:
        job.paying, job.finish = True, self.now + cost
        return 0

    cdef void set_back(self, double shift) noexcept nogil:
        cdef Job* job
        EventCore.set_back(self, shift)
        self.soonest -= shift
        for job in self.serving[:self.running]:
            job.finish -= shift

    cdef int make_room(self, Py_ssize_t count) except -1 nogil:
        """Put the jobs in the middle of a room with as much again free on each side."""
        cdef Py_ssize_t offset = self.jobs - self.room
        self.room_size = max(self.room_size, 3 * count + 2048)
        self.room = <Job**>resized(self.room, self.room_size, sizeof(Job*))
        self.jobs = self.room + (self.room_size - count) // 2
        memmove(self.jobs, self.room + offset, count * sizeof(Job*))
        self.serving = <Job**>resized(self.serving, self.room_size, sizeof(Job*))
        self.chosen = <Job**>resized(self.chosen, self.room_size, sizeof(Job*))
        return 0


cdef inline Service survey(EventCore core) noexcept nogil:
    cdef Py_ssize_t running = (<Ordered>core).running
    return Service((<Ordered>core).soonest - core.now, (<Ordered>core).rate, running)


cdef inline int advance(EventCore core, double step) except -1 nogil:
    return serve_for(<Ordered>core, step, False)


cdef inline Service survey_payments(EventCore core) noexcept nogil:
    cdef Service service = survey(core)
    cdef Job* job
    service.soonest = INFINITY
    core.paying = 0
    core.paying_rate = 0
    for job in (<Ordered>core).serving[:service.jobs]:
        service.soonest = lesser(service.soonest, job.finish - core.now)
        core.paying += job.paying
        core.paying_rate += job.paying * job.rate
    return service


cdef inline int advance_payments(EventCore core, double step) except -1 nogil:
    return serve_for(<Ordered>core, step, True)


cdef inline int serve_for(Ordered self, double step, bint charges) except -1 nogil:
    cdef double now = self.now, limit = now + self.tolerance
    cdef Job** going_on = self.serving
    cdef Job** ending = self.chosen  # It is free until the next decision.
    cdef Job* job
    cdef Py_ssize_t ends
    for job in self.serving[:self.running]:
        ends = job.finish <= limit
        if charges and job.paying:
            if ends:
                job.paying, job.finish = False, now + job.remaining / job.rate
                ends = self.unpaid_wakes = 0
        else:
            job.remaining = (job.finish - now) * job.rate
            job.served += step
        going_on[0] = ending[0] = job
        going_on += 1 - ends
        ending += ends
    self.running = going_on - self.serving
    if charges or self.soonest <= limit:  # Known before the walk, and so a cheaper branch.
        for job in self.chosen[:ending - self.chosen]:
            leave_system(self, job, COMPLETED)
    return 0
