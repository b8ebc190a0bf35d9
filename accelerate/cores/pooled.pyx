"""Keeps time for jobs in pools."""

from libc.math cimport INFINITY
from libc.stdlib cimport free

from .base cimport COMPLETED, Block, lesser, resized, unlikely
from .events cimport Service, begin_turn, leave_system, preempt, take_in
from ..structures.pools cimport (
    close_pool, join, leave, next_to_end, open_pool, restart_pool, time_to_end,
)

cdef enum:
    MOST_STACKED = 256


cdef class Pooled(EventCore):
    """Given `pool_numbers`, by class, there is a pool for each number, and they may pause."""

    def __init__(self, spec, tallies, tolerance, pool_numbers=None):
        super().__init__(spec, tallies, tolerance)
        self.pauses, self.stops_singly = pool_numbers is not None, spec.has_overhead
        count = max(pool_numbers) + 1 if pool_numbers else 1
        self.pools = <Pool*>resized(NULL, count, sizeof(Pool))
        self.running = <Pool**>resized(NULL, count + 1, sizeof(Pool*))
        self.pool_of = <Pool**>resized(NULL, len(spec.needs), sizeof(Pool*))
        for kind, number in enumerate(pool_numbers or [0] * len(spec.needs)):
            self.pool_of[kind] = self.pools + <Py_ssize_t>number
        while self.pool_count < count:
            open_pool(self.pools + self.pool_count, MOST_STACKED if pool_numbers else 0)
            self.pool_count += 1

    def __dealloc__(self):
        for number in range(self.pool_count):
            close_pool(&self.pools[number])
        free(self.pools)
        free(self.running)
        free(self.pool_of)

    cdef int serve(self, Job* job, double rate) except -1 nogil:
        """Set a job's rate in its pool. 0 takes it out, which preempts it unless it was paused."""
        cdef Pool* pool = self.pool_of[job.kind]
        if rate == job.rate:
            return 0
        if unlikely(self.follows_turns):
            if job.paying and rate:
                pool.rate += rate - job.rate
                self.paying_rate += rate - job.rate
                job.rate = rate
                return 0
            if not job.rate:
                begin_turn(self, job)
        if job.rate:
            leave(pool, job)
            if unlikely(job.paying):
                stop_paying(self, job)
            else:
                job.remaining = (job.finish - pool.clock) * job.rate
            if not rate and pool.active:
                preempt(self, job)
                self.totals.preemptions += 1
        job.rate = rate
        return join(pool, job, job.remaining / rate) if rate else 0

    cdef int pay(self, Job* job, double cost) except -1 nogil:
        leave(self.pool_of[job.kind], job)
        job.paying, job.served_before = True, job.served
        self.paying += 1
        self.paying_rate += job.rate
        return join(self.pool_of[job.kind], job, cost)

    cdef int run(self, const Block* block) except -1 nogil:
        if self.pauses:
            return take_in(self, block[0], survey_all, advance_all)
        return take_in(self, block[0], survey_one, advance_one)

    cdef void set_back(self, double shift) noexcept nogil:
        cdef Py_ssize_t number
        EventCore.set_back(self, shift)
        for number in range(self.pool_count):
            restart_pool(self.pools + number)


cdef inline Service survey_one(EventCore core) noexcept nogil:
    cdef Pool* pool = (<Pooled>core).pools
    pool.due = (pool.heap[1].key - pool.clock) * pool.slowness
    return Service(pool.due, pool.rate * pool.speed, pool.size)


cdef inline int advance_one(EventCore core, double step) except -1 nogil:
    cdef Pool* pool = (<Pooled>core).pools
    pool.clock += step * pool.speed
    pool.served += step
    while pool.due <= step + core.tolerance:
        end(<Pooled>core, pool, pool.heap[1].job)
        pool.due = step + (pool.heap[1].key - pool.clock) * pool.slowness
    return 0


cdef inline Service survey_all(EventCore core) noexcept nogil:
    cdef Service service = Service(INFINITY, 0, 0)
    cdef Pool* pool
    for pool in (<Pooled>core).running[:(<Pooled>core).running_count]:
        pool.due = time_to_end(pool)
        service = Service(
            lesser(service.soonest, pool.due), service.rate + pool.rate, service.jobs + pool.size
        )
    core.effort += (<Pooled>core).pool_count
    return service


cdef inline int advance_all(EventCore core, double step) except -1 nogil:
    cdef Pool* pool
    for pool in (<Pooled>core).running[:(<Pooled>core).running_count]:
        pool.clock += step
        pool.served += step
        while pool.due <= step + core.tolerance:
            end(<Pooled>core, pool, next_to_end(pool))
            pool.due = step + time_to_end(pool)
    return 0


cdef inline int end(Pooled self, Pool* pool, Job* job) except -1 nogil:
    """The job's service, or else its payment."""
    leave(pool, job)
    if not unlikely(job.paying):
        return leave_system(self, job, COMPLETED)
    stop_paying(self, job)
    self.unpaid_wakes = 0
    return join(pool, job, job.remaining / job.rate)


cdef inline void stop_paying(Pooled self, Job* job) noexcept nogil:
    """For a job that has just left its pool. The time that it paid was not service."""
    job.paying, job.served = False, job.served_before
    self.paying -= 1
    self.paying_rate = self.paying_rate - job.rate if self.paying else 0
