"""Shows the jobs in the policy's order, and keeps time for those in service."""

from libc.math cimport INFINITY
from libc.stdlib cimport free

from ..structures.jobs cimport describe
from .base cimport COMPLETED, Block, resized
from .events cimport Service, begin_turn, leave_system, preempt, spend, take_in
from .queue cimport goes_before, insert, remove

import numpy as np

cdef enum:
    WHOLE_GRANT = 1  # a position in GRANT_TYPES


cdef class Ordered(EventCore):
    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.queue, self.most_shown = Queue(spec, tolerance), spec.front or 2 ** 62
        self.soonest = INFINITY
        if spec.checkpoints:
            self.has_checkpoints, self.step = True, spec.checkpoints.step
            self.numerator, self.denominator = spec.checkpoints.fraction
            self.ages = np.array([*spec.checkpoints.ages, INFINITY])
        self.describes = spec.by_key or self.has_checkpoints
        self.rewrites = spec.by_key or (spec.by_remaining_size and (spec.restart or self.describes))
        self.is_kernel, self.makes_grants = True, "allocation" in spec.key_sees
        self.watches_keys = spec.keys_may_cross
        self.follows_turns |= self.makes_grants

    def __dealloc__(self):
        free(self.serving)
        free(self.chosen)

    @property
    def affordable_backlog(self):
        return 2000  # A decision may walk the whole queue.

    cdef int arrived(self, Job* job) except -1 nogil:
        if unlikely(self.present > self.most_chosen):
            self.most_chosen = 2 * self.present + 64
            self.serving = <Job**>resized(self.serving, self.most_chosen + 1, sizeof(Job*))
            self.chosen = <Job**>resized(self.chosen, self.most_chosen + 1, sizeof(Job*))
        job.last_turn = NEVER
        if self.describes:
            describe(job, self.servers)
            job.next_checkpoint = checkpoint_after(self, 0) if self.has_checkpoints else INFINITY
        else:
            job.share = <double>job.need / self.servers
        return insert(self.queue, self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        remove(self.queue, job)
        return 0

    cdef int restore_order(self) except -1 nogil:
        cdef Job* job
        self.overtaken = NULL
        if self.queue.by_size or self.queue.by_time or self.queue.keys.tree.reads_progress:
            for job in self.serving[:self.running]:
                mark_stale(self.queue, job)
            if self.watches_keys:
                return refresh_and_watch(self)
        return self.queue.refresh(self) if self.queue.stale or self.queue.by_time else 0

    cdef int note_keys(self, bint have_crossed) except -1 with gil:
        self.tallies.keys_crossed, self.watches_keys, self.overtaken = have_crossed, False, NULL
        return 0

    cdef int run(self, const Block* block) except -1 nogil:
        if self.has_checkpoints:
            return take_in(self, block[0], survey_checkpoints, advance_checkpoints)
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
            if self.makes_grants:
                set_grant(self, job, <int>(job.rate * self.servers + 0.5), <int>WHOLE_GRANT)

    cdef int end_turns(self, Py_ssize_t count) except -1 nogil:
        """Among the jobs of the turn before."""
        cdef Job* job
        for job in self.chosen[:count]:
            if job.last_turn != self.turn:
                preempt(self, job)
                if self.makes_grants:
                    set_grant(self, job, 0, 0)
                if self.restarts:
                    self.forget_progress(job)
        return 0

    cdef int forget_progress(self, Job* job) except -1 nogil:
        job.checkpoint, job.left_then = 0, job.size
        job.next_checkpoint = checkpoint_after(self, 0) if self.has_checkpoints else INFINITY
        if self.rewrites:
            mark_stale(self.queue, job)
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


cdef int refresh_and_watch(Ordered self) except -1 nogil:
    """Look for a served job that was ahead of one that waited, and is now behind it."""
    cdef Job* waiting = NULL
    cdef Job* job
    cdef Py_ssize_t unseen = self.running
    for job in self.queue.jobs[:self.present]:
        unseen -= job.last_turn == self.turn
        if not (unseen or job.is_stale) and job.index < self.decided_on:
            waiting = job
            break
    self.decided_on = self.taken_in
    self.queue.refresh(self)
    for job in self.serving[:self.running if waiting else 0]:
        self.overtaken = job if goes_before(self.queue, waiting, job) else self.overtaken
    return 0


cdef inline double checkpoint_after(Ordered self, double checkpoint) noexcept nogil:
    """The twin of Checkpoints.after."""
    cdef Py_ssize_t middle, low = 0, high
    if self.step:
        return (<int64_t>(checkpoint / self.step + 0.5) + 1) * self.numerator / self.denominator
    high = self.ages.shape[0] - 1
    while low < high:
        middle = (low + high) // 2
        if self.ages[middle] <= checkpoint:
            low = middle + 1
        else:
            high = middle
    return self.ages[low]


cdef inline double work_to_checkpoint(Job* job) noexcept nogil:
    return job.remaining - (job.size - job.next_checkpoint)


cdef inline bint pass_checkpoints(Ordered self, Job* job) noexcept nogil:
    cdef bint has_passed = False
    while not job.paying and work_to_checkpoint(job) <= self.tolerance * job.rate:
        job.checkpoint, job.left_then = job.next_checkpoint, job.remaining
        job.next_checkpoint = checkpoint_after(self, job.checkpoint)
        has_passed = True
        if self.rewrites:
            mark_stale(self.queue, job)
    return has_passed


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


cdef inline Service survey_checkpoints(EventCore core) noexcept nogil:
    cdef Service service = survey_payments(core) if core.charges else survey(core)
    cdef Job* job
    for job in (<Ordered>core).serving[:service.jobs]:
        if not job.paying:
            service.soonest = lesser(service.soonest, work_to_checkpoint(job) / job.rate)
    return service


cdef inline int advance_checkpoints(EventCore core, double step) except -1 nogil:
    return serve_to_checkpoints(<Ordered>core, step)


cdef inline int serve_to_checkpoints(Ordered self, double step) except -1 nogil:
    cdef Job* job
    cdef bint any_passed = False
    serve_for(self, step, self.charges)
    for job in self.serving[:self.running]:
        any_passed |= pass_checkpoints(self, job)
    if any_passed and not self.undecided:
        self.undecided = not self.is_kernel or (self.rewrites and self.restore_order())
        spend(self, 64)
    return 0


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
