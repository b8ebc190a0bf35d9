"""Kernels for first-fit and EASY backfilling."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memmove

from ..cores.base cimport resized
from ..cores.events cimport spend
from ..cores.pooled cimport Pooled, start
from ..structures.backlog cimport Backlog, add, close_backlog, oldest, open_backlog, remove
from ..structures.jobs cimport REQUESTED, Job


cdef class FirstFitKernel(Pooled):
    cdef Backlog waiting
    cdef int unused

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        open_backlog(&self.waiting, sorted(set(spec.needs)))
        self.unused = self.servers

    def __dealloc__(self):
        close_backlog(&self.waiting)

    cdef int arrived(self, Job* job) except -1 nogil:
        return add(&self.waiting, job)

    cdef int departed(self, Job* job) except -1 nogil:
        if job.rate:
            self.unused += job.need
        else:
            remove(&self.waiting, job)
        return 0

    cdef int decide(self) except -1 nogil:
        return self.backfill(INFINITY, self.servers)

    cdef int launch(self, Job* job) except -1 nogil:
        remove(&self.waiting, job)
        start(self, job)
        self.unused -= job.need
        return spend(self, 64)

    cdef int backfill(self, double deadline, int spare) except -1 nogil:
        """Start, oldest first, each job that fits and either ends in time or uses spare servers."""
        cdef Job* job = oldest(&self.waiting, self.unused, spare, deadline)
        while job:
            if job.drawn[REQUESTED] > deadline:
                spare -= job.need
            self.launch(job)
            job = oldest(&self.waiting, self.unused, spare, deadline)
        return 0


@cython.final
cdef class EASYKernel(FirstFitKernel):
    cdef Job* head  # the oldest waiting job
    cdef Job** ends  # the running jobs, by `mark`: when their requests run out
    cdef Py_ssize_t ends_size

    def __dealloc__(self):
        free(self.ends)

    cdef int arrived(self, Job* job) except -1 nogil:
        if self.head == NULL:
            self.head = job
        return FirstFitKernel.arrived(self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        if not job.rate:
            FirstFitKernel.departed(self, job)
            if job == self.head:
                self.head = oldest(&self.waiting, self.servers, self.servers, INFINITY)
            return 0
        cdef Py_ssize_t place = self.first_ending_from(job.mark, self.pools.size + 1)
        while self.ends[place] != job:
            place += 1
        self.move_ends(place + 1, place, self.pools.size - place)
        return FirstFitKernel.departed(self, job)

    cdef void set_back(self, double shift) noexcept nogil:
        cdef Py_ssize_t place
        Pooled.set_back(self, shift)
        for place in range(self.pools.size):
            self.ends[place].mark -= shift

    cdef int decide(self) except -1 nogil:
        while self.head and self.head.need <= self.unused:
            self.launch(self.head)
            self.head = oldest(&self.waiting, self.servers, self.servers, INFINITY)
        if self.head == NULL or self.unused < self.waiting.needs[0]:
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
        return FirstFitKernel.launch(self, job)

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
