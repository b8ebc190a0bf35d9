"""The event loop behind native kernels, remembered rates and direct calls."""

from libc.math cimport INFINITY
from libc.stdlib cimport free

from .core cimport Totals, cell_of, depart, idle_share, resized

cdef enum:
    CHUNK = 1024  # jobs are allocated so many at a time, and never move

cdef double LONGEST_CLOCK = 2.0 ** 42  # in tolerances: rounding stays a thousandth of one


cdef class EventCore(Core):
    def __init__(self, system, tallies, tolerance):
        super().__init__(system, tallies, tolerance)
        self.servers = system._servers
        self.needs = <int*>resized(NULL, len(system._needs), sizeof(int))
        for kind, need in enumerate(system._needs):
            self.needs[kind] = need
        self.front = system._skip or 2 ** 62
        self.wake = INFINITY
        self.speed = 1
        add_chunk(self)

    def __dealloc__(self):
        for chunk in range(self.slots // CHUNK):
            free(self.chunks[chunk])
        free(self.chunks)
        free(self.heap)
        free(self.needs)

    @property
    def backlog(self):
        return self.present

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
        cdef Py_ssize_t position
        for position in range(block.count):
            self.next_arrival += block.gaps[position]
            while self.next_arrival > self.now + self.tolerance:
                if not next_instant(self):
                    return 0
            admit(self, block, position)
        return 0

    cdef void serve(self, Job* job, double rate) noexcept nogil:
        """Set a job's service rate: 0 preempts it."""
        if rate == job.rate:
            return
        if job.rate:
            job.remaining = remaining_size(self, job)
            take_off_heap(self, job.place)
            if not rate:
                job.served += self.now - job.since
                job.preemptions += 1
                self.totals.preemptions += 1
        else:
            job.since = self.now
        self.total_rate += rate - job.rate
        job.rate = rate
        if rate:
            job.finish = self.service_clock + job.remaining / rate
            self.running += 1
            sift_up(self.heap, self.running, Entry(job.finish, job))


cdef inline int next_instant(EventCore self) except -1 nogil:
    """Decide, move on to the next instant and take its completions. 0 if there is none."""
    if self.undecided:
        self.wake = INFINITY
        self.decide()
        spend(self, 64)
    cdef double step = min(self.next_arrival, self.wake) - self.now
    if self.running:
        step = min(step, (self.heap[1].key - self.service_clock) / self.speed)
    self.undecided = step < INFINITY
    if not self.undecided:
        return 0
    advance(self, step)
    while self.running and self.heap[1].key <= self.service_clock + self.tolerance * self.speed:
        finish(self, self.heap[1].job)
    if self.now > LONGEST_CLOCK * self.tolerance:
        restart_clock(self)
    return 1


cdef inline void advance(EventCore self, double step) noexcept nogil:
    cdef Totals* totals = &self.totals
    cdef double rate = self.total_rate * self.speed
    cdef double idle = idle_share(rate, self.capacity)
    cdef double area = (self.work - rate * step / 2) * step
    cdef bint has_idle = idle > 0
    totals.duration += step
    totals.idle += idle * step
    totals.saturated += (1 - has_idle) * step
    totals.work += area
    totals.work_while_idle += idle * area
    totals.waiting += (self.present - self.running) * step
    totals.spells += has_idle > self.was_idle
    self.was_idle = has_idle
    self.work -= rate * step
    self.now += step
    self.service_clock += step * self.speed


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
    job.arrival, job.epoch = self.next_arrival, self.epoch
    job.rate = job.served = 0
    job.preemptions = 0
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


cdef inline int finish(EventCore self, Job* job) except -1 nogil:
    cdef double response = time_present(self, job)
    cdef Job* entering = self.first_queued
    depart(&self.ledger, job.index, job.kind, response)
    if job.index < self.ledger.recorded:
        self.ledger.waits[job.index] = max(response - job.served - (self.now - job.since), 0.0)
        self.ledger.preemptions[job.index] = job.preemptions
    if self.present > self.front:
        cell_of(&self.ledger, entering.index).queueing[0] += time_present(self, entering)
        self.first_queued = entering.behind
    take_off_heap(self, 1)
    self.total_rate -= job.rate
    self.present -= 1
    self.departed(job)
    job.behind, self.free_jobs = self.free_jobs, job
    return 0


cdef void restart_clock(EventCore self) noexcept nogil:
    """Also sheds the rounding that the running sums have gathered."""
    cdef double epoch = self.epoch + self.now
    cdef double shift = epoch - self.epoch  # exact, unlike the sum
    cdef Py_ssize_t place
    cdef Job* job
    self.total_rate = 0
    for place in range(1, self.running + 1):
        job = self.heap[place].job
        job.finish = self.heap[place].key = job.finish - self.service_clock
        job.since -= shift
        self.total_rate += job.rate
    if not self.present:
        self.work = 0
    self.epoch, self.service_clock = epoch, 0
    self.now -= shift
    self.next_arrival -= shift
    self.set_back(shift)


cdef int add_chunk(EventCore self) except -1 nogil:
    cdef Py_ssize_t position, chunks = self.slots // CHUNK
    self.heap = <Entry*>resized(self.heap, self.slots + CHUNK + 2, sizeof(Entry))
    self.chunks = <Job**>resized(self.chunks, chunks + 1, sizeof(Job*))
    self.free_jobs = self.chunks[chunks] = <Job*>resized(NULL, CHUNK, sizeof(Job))
    for position in range(CHUNK):
        self.free_jobs[position].slot = self.slots + position
        self.free_jobs[position].behind = self.free_jobs + position + 1
    self.free_jobs[CHUNK - 1].behind = NULL
    self.slots += CHUNK
    return 0


cdef inline void sift_up(Entry* heap, Py_ssize_t place, Entry entry) noexcept nogil:
    while place > 1 and heap[place >> 1].key > entry.key:
        heap[place] = heap[place >> 1]
        heap[place].job.place = place
        place >>= 1
    heap[place] = entry
    entry.job.place = place


cdef inline void take_off_heap(EventCore self, Py_ssize_t place) noexcept nogil:
    # The hole sinks to a leaf with no branch on the keys, and the last entry rises from there.
    cdef Entry* heap = self.heap
    cdef Py_ssize_t child, last = self.running
    self.running -= 1
    if place == last:
        return
    while 2 * place < last:
        child = 2 * place
        child += (child + 1 < last) & (heap[child + 1].key < heap[child].key)
        heap[place] = heap[child]
        heap[place].job.place = place
        place = child
    sift_up(heap, place, heap[last])
