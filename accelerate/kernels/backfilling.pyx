"""Kernels that start waiting jobs, and never preempt them."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memmove

from ..cores.base cimport resized
from ..cores.events cimport spend
from ..cores.pooled cimport Pooled, start
from ..cores.queue cimport Queue, insert, remove as dequeue
from ..structures.backlog cimport Backlog, add, close_backlog, oldest, open_backlog, remove
from ..structures.jobs cimport REQUESTED, Job, describe


cdef class NonpreemptiveKernel(Pooled):
    """A backlog finds the next job to backfill without a walk, but only in arrival order."""

    cdef readonly Queue queue  # the waiting jobs, unless they are in the backlog
    cdef Backlog backlog
    cdef bint is_sorted
    cdef int unused
    cdef Py_ssize_t passed  # in the queue, at this decision

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.is_sorted = not spec.by_arrival or type(self) is NonpreemptiveKernel
        self.queue = Queue(spec, tolerance)
        open_backlog(&self.backlog, sorted(set(spec.needs)))
        self.unused = self.servers

    def __dealloc__(self):
        close_backlog(&self.backlog)

    @property
    def affordable_backlog(self):
        return 2000 if self.is_sorted else 100_000

    cdef int arrived(self, Job* job) except -1 nogil:
        if not self.is_sorted:
            return add(&self.backlog, job)
        if self.queue.by_key:
            describe(job, self.servers)
        return insert(self.queue, self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        if job.rate:
            self.unused += job.need
        else:
            self.stop_waiting(job)
        return 0

    cdef int decide(self) except -1 nogil:
        if self.begin():
            while self.queue.count and self.queue.jobs[0].need <= self.unused:
                self.launch(self.queue.jobs[0])
        return 0

    cdef inline int begin(self) except -1 nogil:
        """Put the queue in order. False if no job can start, whatever the order."""
        self.passed = 0
        if self.unused < self.backlog.needs[0]:
            return False
        if not self.queue.by_time:
            return True
        if self.next_fitting(self.unused, self.servers, INFINITY) == NULL:
            return False
        self.passed = 0
        self.queue.refresh(self)
        return True

    cdef inline Job* next_fitting(self, int unused, int spare, double time) noexcept nogil:
        """The next job that fits `unused` servers, and either fits `spare` or ends in `time`."""
        cdef Job* job
        cdef Py_ssize_t place = self.passed, count = self.queue.count
        if not self.is_sorted:
            return oldest(&self.backlog, unused, spare, time)
        while place < count and unused >= self.backlog.needs[0]:
            job = self.queue.jobs[place]
            if (job.need <= unused) & ((job.need <= spare) | (job.drawn[REQUESTED] <= time)):
                self.passed = place
                return job
            place += 1
        self.effort += place
        return NULL

    cdef inline void stop_waiting(self, Job* job) noexcept nogil:
        if self.is_sorted:
            dequeue(self.queue, job)
        else:
            remove(&self.backlog, job)

    cdef int launch(self, Job* job) except -1 nogil:
        self.stop_waiting(job)
        start(self, job)
        self.unused -= job.need
        return spend(self, 64)

    cdef int backfill(self, double deadline, int spare) except -1 nogil:
        """Start, in order, each job that fits and either ends in time or uses spare servers."""
        cdef Job* job = self.next_fitting(self.unused, spare, deadline)
        while job:
            if job.drawn[REQUESTED] > deadline:
                spare -= job.need
            self.launch(job)
            job = self.next_fitting(self.unused, spare, deadline)
        return 0


@cython.final
cdef class FirstFitKernel(NonpreemptiveKernel):
    cdef int decide(self) except -1 nogil:
        return self.backfill(INFINITY, self.servers) if self.begin() else 0


@cython.final
cdef class EASYKernel(NonpreemptiveKernel):
    cdef Job* head  # the first waiting job
    cdef Job** ends  # the running jobs, by `mark`: when their requests run out
    cdef Py_ssize_t ends_size

    def __dealloc__(self):
        free(self.ends)

    cdef int arrived(self, Job* job) except -1 nogil:
        if self.head == NULL:
            self.head = job
        return NonpreemptiveKernel.arrived(self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        if not job.rate:
            NonpreemptiveKernel.departed(self, job)
            if job == self.head:
                self.find_head()
            return 0
        cdef Py_ssize_t place = self.first_ending_from(job.mark, self.pools.size + 1)
        while self.ends[place] != job:
            place += 1
        self.move_ends(place + 1, place, self.pools.size - place)
        return NonpreemptiveKernel.departed(self, job)

    cdef void set_back(self, double shift) noexcept nogil:
        cdef Py_ssize_t place
        Pooled.set_back(self, shift)
        for place in range(self.pools.size):
            self.ends[place].mark -= shift

    cdef int decide(self) except -1 nogil:
        if not self.begin():
            return 0
        if self.is_sorted:
            self.find_head()
        while self.head and self.head.need <= self.unused:
            self.launch(self.head)
            self.find_head()
        if self.head == NULL or self.unused < self.backlog.needs[0]:
            return 0
        cdef Py_ssize_t place = 0
        cdef int spare = self.unused - self.head.need
        cdef double deadline = INFINITY
        while place < self.pools.size and self.ends[place].mark - self.now <= deadline:
            spare += self.ends[place].need
            if spare >= 0:
                deadline = min(deadline, self.ends[place].mark - self.now + self.tolerance)
            place += 1
        self.effort += place
        return self.backfill(deadline, spare)

    cdef int launch(self, Job* job) except -1 nogil:
        if self.pools.size == self.ends_size:
            self.ends_size = 2 * self.ends_size + 64
            self.ends = <Job**>resized(self.ends, self.ends_size, sizeof(Job*))
        job.mark = self.now + job.drawn[REQUESTED]
        cdef Py_ssize_t place = self.first_ending_from(job.mark, self.pools.size)
        self.move_ends(place, place + 1, self.pools.size - place)
        self.ends[place] = job
        return NonpreemptiveKernel.launch(self, job)

    cdef inline void find_head(self) noexcept nogil:
        self.passed = 0
        self.head = self.next_fitting(self.servers, self.servers, INFINITY)

    cdef void move_ends(self, Py_ssize_t source, Py_ssize_t target, size_t count) noexcept nogil:
        memmove(self.ends + target, self.ends + source, count * sizeof(Job*))

    cdef Py_ssize_t first_ending_from(self, double time, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t middle, low = 0
        while low < count:
            middle = (low + count) // 2
            if self.ends[middle].mark < time:
                low = middle + 1
            else:
                count = middle
        return low
