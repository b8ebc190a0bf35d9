"""Preemptive kernels that decide how many of each need to serve, and serve the oldest."""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memset

from ..cores.base cimport resized
from ..cores.pooled cimport start
from ..structures.jobs cimport append, unlink


cdef class Grouped(Pooled):
    def __init__(self, spec, tallies, tolerance):
        keys = [(rank, -need) for rank, need in zip(spec.ranks, spec.needs)]
        numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
        super().__init__(spec, tallies, tolerance, [numbers[key] for key in keys])
        self.group_count = len(numbers)
        self.groups = <Group*>resized(NULL, self.group_count, sizeof(Group))
        memset(self.groups, 0, self.group_count * sizeof(Group))
        self.group_of = <Group**>resized(NULL, len(keys), sizeof(Group*))
        for kind, key in enumerate(keys):
            self.group_of[kind] = self.groups + <Py_ssize_t>numbers[key]
            self.group_of[kind].need = self.needs[kind]
            self.group_of[kind].rate = <double>self.needs[kind] / self.servers
            self.group_of[kind].pool = self.pool_of[kind]

    def __dealloc__(self):
        free(self.groups)
        free(self.group_of)

    cdef int arrived(self, Job* job) except -1 nogil:
        cdef Group* group = self.group_of[job.kind]
        append(&group.line, job)
        group.count += 1
        if group.waiting == NULL:
            group.waiting = job
        self.wanted += job.need
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        cdef Group* group = self.group_of[job.kind]
        if job == group.waiting:
            group.waiting = job.younger
        unlink(&group.line, job)
        group.count -= 1
        self.wanted -= job.need
        return 0


@cython.final
cdef class ByPriority(Grouped):
    """Serve groups in turn. A job that does not fit is skipped, takes what is left, or blocks."""

    cdef bint skips, splits
    cdef Job* partial  # the job that has less than it could use

    def __init__(self, spec, tallies, tolerance, *, skips=False, splits=False):
        super().__init__(spec, tallies, tolerance)
        self.skips, self.splits = skips, splits

    cdef int departed(self, Job* job) except -1 nogil:
        if job == self.partial:
            self.partial = NULL
        return Grouped.departed(self, job)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number, count
        cdef int unused = self.servers
        cdef Job* was_partial = self.partial
        cdef Group* group
        self.partial, self.running_count = NULL, 0
        for number in range(self.group_count):
            group = self.groups + number
            if not group.count:
                continue
            count = how_many_fit(group.count, group.need, unused)
            unused -= count * group.need
            if count < group.count and unused and self.splits:
                serve_oldest(self, group, count + 1)
                self.partial = youngest_served(group)
                self.serve(self.partial, <double>unused / self.servers)
            else:
                serve_oldest(self, group, count)
            if count < group.count and not self.skips:
                unused = 0
        if was_partial != NULL and was_partial != self.partial and was_partial.rate > 0:
            start(self, was_partial)
        return 0


@cython.final
cdef class PreemptiveFirstFitKernel(Grouped):
    """In arrival order: merge the groups' lines, leaving out those that no longer fit."""

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number
        cdef int unused = self.servers
        cdef Group* group
        cdef Group* oldest
        self.running_count = 0
        if serve_all_if_they_fit(self):
            return 0
        for number in range(self.group_count):
            self.groups[number].cursor = self.groups[number].line.first
            self.groups[number].quota = 0
        while True:
            oldest = NULL
            for number in range(self.group_count):
                group = self.groups + number
                if group.cursor and group.need <= unused:
                    if oldest == NULL or group.cursor.index < oldest.cursor.index:
                        oldest = group
            if oldest == NULL:
                break
            oldest.cursor = oldest.cursor.younger
            oldest.quota += 1
            unused -= oldest.need
            self.effort += self.group_count
        for number in range(self.group_count):
            serve_oldest(self, self.groups + number, self.groups[number].quota)
        return 0


@cython.final
cdef class ServerFillingKernel(Grouped):
    """In arrival order. The groups hold only the candidates, and the other jobs wait in line."""

    cdef Line others

    cdef int arrived(self, Job* job) except -1 nogil:
        append(&self.others, job)
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        if job.rate or not self.others.first or job.index < self.others.first.index:
            return Grouped.departed(self, job)
        unlink(&self.others, job)
        return 0

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number, count
        cdef int unused = self.servers
        cdef Group* group
        cdef Job* job
        self.running_count = 0
        while self.wanted < self.servers and self.others.first:
            job = self.others.first
            unlink(&self.others, job)
            Grouped.arrived(self, job)
        for number in range(self.group_count):
            group = self.groups + number
            count = how_many_fit(group.count, group.need, unused)
            serve_oldest(self, group, count)
            unused -= count * group.need
        return 0
