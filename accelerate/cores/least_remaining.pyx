"""The core for SRPT on jobs of one need. All run at one rate, so none ever passes another.

The jobs are a stack with the least on top, and the top `places` of them run. An event starts or
stops at most one job, however many servers there are.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from .base cimport Block, Core, account, clock_is_long, depart, record_change, resized, unlikely


cdef struct Job:
    double key  # when it will end if it runs, and otherwise how long it has left
    double arrival, started, duration
    int64_t index, kind


@cython.final
cdef class LeastRemaining(Core):
    cdef Job* jobs  # from index 1, above one that never ends and is never preempted
    cdef int64_t present, places
    cdef double rate, size_tolerance
    cdef double clock, lag  # the next job arrives `lag` after the clock

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.places, self.rate = spec.servers // spec.needs[0], spec.needs[0] / spec.servers
        self.size_tolerance = tolerance.size

    def __dealloc__(self):
        free(self.jobs)

    @property
    def backlog(self):
        return self.present

    @property
    def affordable_backlog(self):
        return 2000  # An arrival may pass the whole queue.

    cdef int run(self, const Block* block) except -1 nogil:
        cdef Py_ssize_t job
        cdef int64_t running
        cdef double step
        self.jobs = <Job*>resized(self.jobs, self.present + block.count + 1, sizeof(Job))
        self.jobs[0] = Job(INFINITY, 0, INFINITY, 0, self.ledger.recorded, 0)
        for job in range(block.count):
            self.lag += block.gaps[job]
            while self.lag > self.tolerance:
                step = min(self.jobs[self.present].key - self.clock, self.lag)
                if unlikely(step == INFINITY):
                    return 0
                running = min(self.present, self.places)
                account(self, step, running * self.rate, self.present - running)
                self.clock += step
                self.lag -= step
                while self.jobs[self.present].key <= self.clock + self.tolerance:
                    self.finish()
                if clock_is_long(self, self.clock):
                    self.restart_clock()
            self.admit(block.classes[job], block.sizes[job])
        return 0

    cdef inline void finish(self) noexcept nogil:
        cdef Job* job = self.jobs + self.present
        cdef double response = self.clock - job.arrival
        depart(&self.ledger, job.index, job.kind, response, response - job.duration)
        job = self.jobs + max(self.present - self.places, 0)
        job.key += self.clock
        job.started = self.clock
        if unlikely(self.ledger.notes_turns):
            record_change(&self.ledger, job.index, False, self.clock - job.arrival)
        self.jobs[0].started = INFINITY
        self.present -= 1

    cdef inline void admit(self, int64_t kind, double size) noexcept nogil:
        cdef Job* jobs = self.jobs
        cdef int64_t place = self.present, last_running = self.present + 1 - self.places
        cdef double clock = self.clock, duration = size / self.rate
        cdef double limit = duration + self.size_tolerance / 2 / self.rate
        while jobs[place].key <= limit + clock * <int>(place >= last_running):
            jobs[place + 1] = jobs[place]
            place -= 1
        cdef int runs = place >= last_running
        jobs[place + 1] = Job(
            duration + clock * runs, clock + self.lag, clock, duration, self.taken_in, kind
        )

        cdef Job* displaced = jobs + max(last_running, 0)
        cdef int preempts = runs & (displaced.started < clock)
        displaced.key -= clock * runs
        self.totals.preemptions += preempts
        if unlikely(self.ledger.notes_turns):
            record_change(&self.ledger, self.taken_in, False, 0)  # Or later, when it starts.
            if preempts:
                record_change(&self.ledger, displaced.index, True, 0)
        self.totals.work_found += self.work
        self.work += size
        self.present += 1
        self.taken_in += 1

    cdef void restart_clock(self) noexcept nogil:
        cdef int64_t place
        for place in range(1, self.present + 1):
            self.jobs[place].key -= self.clock * <int>(place > self.present - self.places)
            self.jobs[place].arrival -= self.clock
            self.jobs[place].started -= self.clock
        self.clock = 0
        self.work *= self.present > 0  # This sheds its rounding.
