"""The event loop behind native kernels, traced decisions and direct calls."""

from libc.math cimport INFINITY, floor
from libc.stdlib cimport free

from .base cimport ABANDONED, resized
from ..structures.pools cimport close_pool, next_to_end, open_pool, restart_pool

from wcfs_sim._systems.faults import MOST_FRUITLESS, RESTARTS_A_JOB, never_ends, never_paid

# For use without the GIL:
cdef Py_ssize_t most_fruitless = MOST_FRUITLESS, restarts_a_job = RESTARTS_A_JOB


cdef class EventCore(Core):
    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.servers, self.policy = spec.servers, spec.policy
        self.needs = <int*>resized(NULL, len(spec.needs), sizeof(int))
        for kind, need in enumerate(spec.needs):
            self.needs[kind] = need
        self.front, self.most_present = spec.queue_begins_after or 2 ** 62, spec.room or 2 ** 62
        # A policy that sees only classes cannot tell that a job has arrived behind its front.
        self.noticed = 2 ** 62 if spec.sees else spec.skip or 2 ** 62
        self.wake, self.timeless = INFINITY, spec.sees_only_progress
        self.epoch = spec.start_time
        self.restarts = spec.restart
        self.follows_turns = spec.has_overhead or spec.has_patience or self.ledger.recorded
        open_pool(&self.impatient, 0)
        self.add_chunk()

    def __dealloc__(self):
        for chunk in range(self.slots // CHUNK):
            free(self.chunks[chunk])
        free(self.chunks)
        free(self.needs)
        close_pool(&self.impatient)

    @property
    def backlog(self):
        return self.present - self.impatient.size

    def charge(self, costs):
        """Make each job that resumes pay the next of these costs, which come in arrays."""
        self.charges, self.more_costs, self.costs = True, costs, next(costs)

    cdef int arrived(self, Job* job) except -1 nogil:
        return unwritten()

    cdef int departed(self, Job* job) except -1 nogil:
        return unwritten()

    cdef int decide(self) except -1 nogil:
        return unwritten()

    cdef int pay(self, Job* job, double cost) except -1 nogil:
        return unwritten()

    cdef void set_back(self, double shift) noexcept nogil:
        self.now -= shift
        self.next_arrival -= shift
        self.wake -= shift
        restart_pool(&self.impatient)

    cdef int pass_patience(self, double step) except -1 nogil:
        cdef Job* job
        self.impatient.clock += step
        while time_to_end(&self.impatient) <= self.tolerance:
            job = next_to_end(&self.impatient)
            leave(&self.impatient, job)
            leave_system(self, job, ABANDONED)
        return 0

    cdef int restart(self, Job* job) except -1 nogil:
        """Its service so far turns out to have been no progress."""
        cdef double lost = job.size - job.remaining
        self.work += lost
        self.totals.overhead += lost * self.slowness
        self.totals.idle += lost * self.slowness
        self.totals.waiting += job.served
        job.remaining, job.served = job.size, 0
        self.restarts_in_a_row += 1
        if self.restarts_in_a_row > most_fruitless + restarts_a_job * self.present:
            with gil:
                raise never_ends(self.policy)
        return 0

    cdef int start_payments(self) except -1 nogil:
        """The jobs that the decision has resumed draw their costs, oldest first."""
        cdef Job* job = NULL
        cdef Job* older
        while self.resuming:
            older = self.resuming.behind
            self.resuming.behind, job = job, self.resuming
            self.resuming = older
        while job:
            if self.costs_used == self.costs.shape[0]:
                draw_costs(self)
            self.pay(job, self.costs[self.costs_used])
            self.costs_used += 1
            job = job.behind
        return 0

    cdef int skip_wakes(self, double time) except -1 nogil:
        """No job ages for this long, so the policy would only repeat itself."""
        cdef double delay = self.wake - self.now
        if delay <= time:
            self.wake += floor(time / delay) * delay
            self.tiny_turns += time > most_fruitless * delay
        if self.tiny_turns > most_fruitless:
            with gil:
                raise never_paid(self.policy)
        return 0

    cdef int count_unpaid_wake(self) except -1 with gil:
        self.unpaid_wakes += 1
        if self.unpaid_wakes > most_fruitless:
            raise never_paid(self.policy)
        return 0

    cdef void restart_clock(self) noexcept nogil:
        """Also sheds the rounding that the running sums have gathered."""
        cdef double epoch = self.epoch + self.now
        self.set_back(epoch - self.epoch)  # Exact, unlike the sum.
        self.epoch = epoch
        if not self.present:
            self.work = 0

    cdef int add_chunk(self) except -1 nogil:
        cdef Py_ssize_t position, chunks = self.slots // CHUNK
        self.chunks = <Job**>resized(self.chunks, chunks + 1, sizeof(Job*))
        self.free_jobs = self.chunks[chunks] = <Job*>resized(NULL, CHUNK, sizeof(Job))
        for position in range(CHUNK):
            self.free_jobs[position].slot = self.slots + position
            self.free_jobs[position].behind = self.free_jobs + position + 1
        self.free_jobs[CHUNK - 1].behind = NULL
        self.slots += CHUNK
        return 0


cdef int draw_costs(EventCore self) except -1 with gil:
    self.costs, self.costs_used = next(self.more_costs), 0
    return 0


cdef int unwritten() except -1 with gil:
    raise NotImplementedError()
