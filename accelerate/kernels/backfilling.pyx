"""Kernels for first-fit and EASY backfilling. The groups hold only the jobs that wait."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memmove

from ..cores.base cimport resized
from ..cores.events cimport start
from .line_per_need cimport Group, Grouped
from ..structures.jobs cimport Job, append, unlink


cdef class FirstFit(Grouped):
    cdef int used

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance, pooled=False)

    cdef int arrived(self, Job* job) except -1 nogil:
        cdef Group* group = self.group_of[job.kind]
        append(&group.line, job)
        group.shortest = min(group.shortest, job.requested)
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        self.used -= job.need
        return 0

    cdef int decide(self) except -1 nogil:
        return self.backfill(INFINITY, 0)

    cdef int launch(self, Job* job) except -1 nogil:
        unlink(&self.group_of[job.kind].line, job)
        start(self, job)
        self.used += job.need
        return 0

    cdef int backfill(self, double deadline, int spare) except -1 nogil:
        """Start, oldest first, each job that fits and either ends in time or uses spare servers."""
        cdef Group* end = self.groups + self.group_count
        cdef Group* group = end
        cdef Job* oldest
        cdef Job* job
        while self.fits_before(group):
            group -= 1
            group.cursor, group.shortest_passed = group.line.first, INFINITY
        while self.present > self.pools.size:
            oldest, group = NULL, end
            while self.fits_before(group):
                group -= 1
                job = group.cursor if group.need <= spare else self.next_in_time(group, deadline)
                if job and (oldest == NULL or job.index < oldest.index):
                    oldest = job
            self.effort += end - group
            if oldest == NULL:
                break
            self.group_of[oldest.kind].cursor = oldest.younger
            if oldest.requested > deadline:
                spare -= oldest.need
            self.launch(oldest)
        return 0

    cdef inline bint fits_before(self, Group* group) noexcept nogil:
        return group > self.groups and (group - 1).need <= self.servers - self.used

    cdef inline Job* next_in_time(self, Group* group, double deadline) noexcept nogil:
        # `shortest` is never above the group's shortest request, and saves most scans.
        if group.shortest > deadline:
            return NULL
        while group.cursor and group.cursor.requested > deadline:
            group.shortest_passed = min(group.shortest_passed, group.cursor.requested)
            group.cursor = group.cursor.younger
            self.effort += 1
        if group.cursor == NULL:
            group.shortest = group.shortest_passed
        return group.cursor


@cython.final
cdef class Easy(FirstFit):
    cdef Job* head  # the oldest waiting job
    cdef Job** ends  # the running jobs, by `mark`: when their requests run out
    cdef Py_ssize_t ends_size

    def __dealloc__(self):
        free(self.ends)

    cdef int arrived(self, Job* job) except -1 nogil:
        if self.head == NULL:
            self.head = job
        return FirstFit.arrived(self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        cdef Py_ssize_t place = self.first_ending_from(job.mark, self.pools.size + 1)
        while self.ends[place] != job:
            place += 1
        self.move_ends(place + 1, place, self.pools.size - place)
        return FirstFit.departed(self, job)

    cdef void set_back(self, double shift) noexcept nogil:
        cdef Py_ssize_t place
        for place in range(self.pools.size):
            self.ends[place].mark -= shift

    cdef int decide(self) except -1 nogil:
        while self.head and self.head.need <= self.servers - self.used:
            self.launch(self.head)
            self.head = self.oldest_waiting()
        if self.head == NULL or not self.fits_before(self.groups + self.group_count):
            return 0
        cdef Py_ssize_t place = 0
        cdef int spare = self.servers - self.used - self.head.need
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
        job.mark = self.now + job.requested
        cdef Py_ssize_t place = self.first_ending_from(job.mark, self.pools.size)
        self.move_ends(place, place + 1, self.pools.size - place)
        self.ends[place] = job
        return FirstFit.launch(self, job)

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

    cdef Job* oldest_waiting(self) noexcept nogil:
        cdef Job* oldest = NULL
        cdef Job* job
        cdef Py_ssize_t number
        for number in range(self.group_count if self.present > self.pools.size else 0):
            job = self.groups[number].line.first
            if job and (oldest == NULL or job.index < oldest.index):
                oldest = job
        return oldest
