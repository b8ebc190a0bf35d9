"""The event loop behind native kernels, traced decisions and direct calls."""

from libc.math cimport INFINITY
from libc.stdlib cimport free

from .base cimport account, cell_of, clock_is_long, depart, resized, unlikely
from ..structures.jobs cimport (
    join, leave, next_to_end, open_pool, remaining_size, restart_pool, soonest_key,
)

from wcfs_sim._systems.faults import MOST_FRUITLESS, never_paid

cdef enum:
    MOST_STACKED = 256


# Cython compiles the loop once for each of these.
cdef struct OnePool:
    char unused

cdef struct ManyPools:
    short unused

ctypedef fused Pools:
    OnePool
    ManyPools


cdef class EventCore(Core):
    def __init__(self, spec, tallies, tolerance, Py_ssize_t pausable_pools=0):
        super().__init__(spec, tallies, tolerance)
        self.servers, self.policy = spec.servers, spec.policy
        self.needs = <int*>resized(NULL, len(spec.needs), sizeof(int))
        for kind, need in enumerate(spec.needs):
            self.needs[kind] = need
        self.front = spec.skip or 2 ** 62
        self.wake = INFINITY
        self.pools = <Pool*>resized(NULL, pausable_pools or 1, sizeof(Pool))
        self.running = <Pool**>resized(NULL, pausable_pools + 1, sizeof(Pool*))
        self.always_running = not pausable_pools
        while self.pool_count < (pausable_pools or 1):
            open_pool(self.pools + self.pool_count, MOST_STACKED if pausable_pools else 0)
            self.pool_count += 1
        add_chunk(self)

    def __dealloc__(self):
        for chunk in range(self.slots // CHUNK):
            free(self.chunks[chunk])
        free(self.chunks)
        for number in range(self.pool_count):
            free(self.pools[number].heap)
            free(self.pools[number].stack)
        free(self.pools)
        free(self.running)
        free(self.needs)

    @property
    def backlog(self):
        return self.present

    def charge(self, costs):
        """Make each job that resumes pay the next of these costs, which come in arrays."""
        self.charges, self.more_costs, self.costs = True, costs, next(costs)

    cdef int arrived(self, Job* job) except -1 nogil:
        with gil:
            raise NotImplementedError()

    cdef int departed(self, Job* job) except -1 nogil:
        with gil:
            raise NotImplementedError()

    cdef int decide(self) except -1 nogil:
        with gil:
            raise NotImplementedError()

    cdef void set_back(self, double shift) noexcept nogil:
        """Most kernels keep no times."""

    cdef int run(self, const Block* block) except -1 nogil:
        if self.always_running:
            return take_in(self, block[0], <OnePool*>NULL)
        return take_in(self, block[0], <ManyPools*>NULL)

    cdef int serve(self, Job* job, double rate) except -1 nogil:
        """Set a job's rate in its pool. 0 takes it out, which preempts it unless it was paused."""
        cdef Pool* pool = <Pool*>job.pool
        if rate == job.rate:
            return 0
        if unlikely(self.charges):
            if job.paying and rate:
                pool.rate += rate - job.rate
                self.paying_rate += rate - job.rate
                job.rate = rate
                return 0
            if not job.rate and job.preemptions:
                note_resumption(self, job)
        if job.rate:
            job.remaining = remaining_size(job)
            leave(pool, job)
            if unlikely(job.paying):
                stop_paying(self, job)
            if not rate and pool.active:
                job.preemptions += 1
                self.totals.preemptions += 1
        job.rate = rate
        return join(pool, job, job.remaining / rate) if rate else 0


cdef void note_resumption(EventCore self, Job* job) noexcept nogil:
    cdef Job** link = &self.resuming
    while link[0] and link[0].index > job.index:
        link = &link[0].behind
    job.behind, link[0] = link[0], job


cdef int start_payments(EventCore self) except -1 nogil:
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
        leave(<Pool*>job.pool, job)
        job.paying, job.time_in_service = True, job.served
        join(<Pool*>job.pool, job, self.costs[self.costs_used])
        self.costs_used += 1
        self.paying += 1
        self.paying_rate += job.rate
        job = job.behind
    return 0


cdef int draw_costs(EventCore self) except -1 with gil:
    self.costs, self.costs_used = next(self.more_costs), 0
    return 0


cdef int count_unpaid_wake(EventCore self) except -1 with gil:
    self.unpaid_wakes += 1
    if self.unpaid_wakes > MOST_FRUITLESS:
        raise never_paid(self.policy)
    return 0


cdef inline void stop_paying(EventCore self, Job* job) noexcept nogil:
    """For a job that has just left its pool. The time that it paid was not service."""
    job.paying, job.served = False, job.time_in_service
    self.paying -= 1
    self.paying_rate = self.paying_rate - job.rate if self.paying else 0


cdef int take_in(EventCore self, Block block, Pools* pools) except -1 nogil:
    cdef Py_ssize_t position
    for position in range(block.count):
        self.next_arrival += block.gaps[position]
        while self.next_arrival > self.now + self.tolerance:
            if not next_instant(self, pools):
                return 0
        admit(self, &block, position)
    return 0


cdef inline int next_instant(EventCore self, Pools* pools) except -1 nogil:
    """Decide, move on to the next instant and take its completions. 0 if there is none."""
    if self.undecided:
        self.wake, self.running_count = INFINITY, 0
        self.decide()
        spend(self, 64 + self.pool_count)
        if unlikely(self.resuming != NULL):
            start_payments(self)
    cdef double rate = 0, step = min(self.next_arrival, self.wake) - self.now
    cdef Py_ssize_t number, running = 0, count = 1 if Pools is OnePool else self.running_count
    cdef Pool* pool
    for number in range(count):
        pool = self.pools if Pools is OnePool else self.running[number]
        pool.due = time_to_finish(pool, pools)
        step = min(step, pool.due)
        rate += pool.rate * pool.speed
        running += pool.size
    self.undecided = False
    if step == INFINITY:
        return 0

    self.undecided = step == self.wake - self.now
    if unlikely(self.paying):
        self.totals.overhead += self.paying_rate * self.slowness * step
        rate, running = rate - self.paying_rate, running - self.paying
        if self.undecided and not running:
            count_unpaid_wake(self)
    account(self, step, rate, self.present - running)
    self.now += step
    for number in range(count):
        pool = self.pools if Pools is OnePool else self.running[number]
        pool.clock += step * pool.speed
        pool.served += step
        while pool.due <= step + self.tolerance:
            finish(self, pool, pool.heap[1].job if Pools is OnePool else next_to_end(pool))
            pool.due = step + time_to_finish(pool, pools)
    if clock_is_long(self, self.now):
        restart_clock(self)
    return 1


cdef inline double time_to_finish(Pool* pool, Pools* pools) noexcept nogil:
    cdef double key = pool.heap[1].key if Pools is OnePool else soonest_key(pool)
    return (key - pool.clock) * pool.slowness


cdef inline int admit(EventCore self, const Block* block, Py_ssize_t position) except -1 nogil:
    if self.free_jobs == NULL:
        add_chunk(self)
    cdef Job* job = self.free_jobs
    self.free_jobs = job.behind
    job.index = self.taken_in
    job.kind = block.classes[position]
    job.need = self.needs[job.kind]
    job.size = job.remaining = block.sizes[position]
    job.requested = block.requested[position] if block.requested else 0
    job.estimate = block.estimated[position] if block.estimated else 0
    job.arrival, job.epoch = self.next_arrival, self.epoch
    job.pool = self.pools
    job.rate = job.served = 0
    job.preemptions = job.paying = 0
    if self.present >= self.front:
        (&self.last_queued.behind if self.present > self.front else &self.first_queued)[0] = job
        self.last_queued = job
    self.totals.work_found += self.work
    self.work += job.size
    self.taken_in += 1
    self.present += 1
    self.undecided = True
    return self.arrived(job)


cdef inline double time_present(EventCore self, Job* job) noexcept nogil:
    return (self.epoch - job.epoch) + (self.now - job.arrival)


cdef inline int finish(EventCore self, Pool* pool, Job* job) except -1 nogil:
    cdef double response = time_present(self, job)
    cdef Job* entering = self.first_queued
    leave(pool, job)
    if unlikely(job.paying):
        stop_paying(self, job)
        self.unpaid_wakes = 0
        return join(pool, job, job.remaining / job.rate)
    self.undecided = True
    depart(&self.ledger, job.index, job.kind, response)
    if job.index < self.ledger.recorded:
        self.ledger.waits[job.index] = max(response - job.served, 0.0)
        self.ledger.preemptions[job.index] = job.preemptions
    if self.present > self.front:
        cell_of(&self.ledger, entering.index).queueing[0] += time_present(self, entering)
        self.first_queued = entering.behind
    self.present -= 1
    self.departed(job)
    job.behind, self.free_jobs = self.free_jobs, job
    return 0


cdef void restart_clock(EventCore self) noexcept nogil:
    """Also sheds the rounding that the running sums have gathered."""
    cdef double epoch = self.epoch + self.now
    cdef double shift = epoch - self.epoch  # exact, unlike the sum
    cdef Py_ssize_t number
    for number in range(self.pool_count):
        restart_pool(self.pools + number)
    if not self.present:
        self.work = 0
    self.epoch = epoch
    self.now -= shift
    self.next_arrival -= shift
    self.wake -= shift
    self.set_back(shift)


cdef int add_chunk(EventCore self) except -1 nogil:
    cdef Py_ssize_t position, chunks = self.slots // CHUNK
    self.chunks = <Job**>resized(self.chunks, chunks + 1, sizeof(Job*))
    self.free_jobs = self.chunks[chunks] = <Job*>resized(NULL, CHUNK, sizeof(Job))
    for position in range(CHUNK):
        self.free_jobs[position].slot = self.slots + position
        self.free_jobs[position].behind = self.free_jobs + position + 1
    self.free_jobs[CHUNK - 1].behind = NULL
    self.slots += CHUNK
    return 0
