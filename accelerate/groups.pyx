"""Preemptive kernels that decide how many of each need to serve, and serve the oldest."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from .core cimport resized
from .events cimport run_if, start
from .pools cimport append, unlink


cdef class Grouped(EventCore):
    def __init__(self, system, tallies, tolerance, pooled=True):
        keys = [(rank, -need) for rank, need in zip(system._ranks, system._needs)]
        numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
        super().__init__(system, tallies, tolerance, len(numbers) if pooled else 0)
        self.group_count = len(numbers)
        self.groups = <Group*>resized(NULL, self.group_count, sizeof(Group))
        memset(self.groups, 0, self.group_count * sizeof(Group))
        self.group_of = <Group**>resized(NULL, len(keys), sizeof(Group*))
        for kind, key in enumerate(keys):
            self.group_of[kind] = self.groups + <Py_ssize_t>numbers[key]
            self.group_of[kind].need = self.needs[kind]
            self.group_of[kind].rate = <double>self.needs[kind] / self.servers
            self.group_of[kind].pool = self.pools + <Py_ssize_t>(numbers[key] if pooled else 0)

    def __dealloc__(self):
        free(self.groups)
        free(self.group_of)

    cdef int arrived(self, Job* job) except -1 nogil:
        cdef Group* group = self.group_of[job.kind]
        append(&group.line, job)
        job.pool = group.pool
        group.count += 1
        if group.waiting == NULL:
            group.waiting = job
        self.wanted += job.need
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        cdef Group* group = self.group_of[job.kind]
        unlink(&group.line, job)
        group.count -= 1
        self.wanted -= job.need
        return 0


cdef inline Job* youngest_served(Group* group) noexcept nogil:
    return group.waiting.older if group.waiting else group.line.last


cdef inline int serve_oldest(Grouped core, Group* group, Py_ssize_t count) except -1 nogil:
    """To serve none, pause the whole pool: a wide job may displace hundreds of narrow ones."""
    cdef Pool* pool = group.pool
    while pool.size < count:
        core.serve(group.waiting, group.rate)
        group.waiting = group.waiting.younger
    while (pool.size > count) & (count > 0):
        group.waiting = youngest_served(group)
        core.serve(group.waiting, 0)
    run_if(core, pool, count > 0)
    return 0


cdef inline Py_ssize_t how_many_fit(Py_ssize_t count, int need, int unused) noexcept nogil:
    if count * need <= unused:
        return count
    return unused // need if unused >= need else 0  # Dividing is slow, and seldom needed.


cdef bint serve_all_if_they_fit(Grouped core) except -1 nogil:
    cdef Py_ssize_t number
    if core.wanted <= core.servers:
        for number in range(core.group_count):
            serve_oldest(core, core.groups + number, core.groups[number].count)
    return core.wanted <= core.servers


@cython.final
cdef class ByPriority(Grouped):
    """Serve groups in turn. A job that does not fit is skipped, takes what is left, or blocks."""

    cdef bint skips, splits
    cdef Job* partial  # the job that has less than it could use

    def __init__(self, system, tallies, tolerance, *, skips=False, splits=False):
        super().__init__(system, tallies, tolerance)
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
        self.partial = NULL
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
cdef class PreemptiveFirstFit(Grouped):
    """In arrival order: merge the groups' lines, leaving out those that no longer fit."""

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number
        cdef int unused = self.servers
        cdef Group* group
        cdef Group* oldest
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
cdef class ServerFilling(Grouped):
    """In arrival order. The groups hold only the candidates, and the other jobs wait in line."""

    cdef Line others

    cdef int arrived(self, Job* job) except -1 nogil:
        append(&self.others, job)
        return 0

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number, count
        cdef int unused = self.servers
        cdef Group* group
        cdef Job* job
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


cdef struct Best:
    int64_t decision, weight, places


@cython.final
cdef class MaxWeight(Grouped):
    """The knapsack of `heaviest_packing`, over the groups that have jobs."""

    cdef bint only_present
    cdef Group** active
    cdef Py_ssize_t active_count
    cdef Best* table  # by position in `active` and free servers; valid for one decision
    cdef int64_t decision

    def __init__(self, system, tallies, tolerance, *, only_present):
        super().__init__(system, tallies, tolerance)
        self.only_present = only_present
        self.active = <Group**>resized(NULL, self.group_count, sizeof(Group*))
        self.table = <Best*>calloc(self.group_count * (self.servers + 1), sizeof(Best))
        if self.table == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.active)
        free(self.table)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t position
        cdef int64_t places
        cdef int unused = self.servers
        cdef Group* group
        if self.only_present and serve_all_if_they_fit(self):
            return 0
        self.decision += 1
        self.active_count = 0
        for position in range(self.group_count):
            self.active[self.active_count] = self.groups + position
            self.active_count += self.groups[position].count > 0
        for position in range(self.active_count):
            group = self.active[position]
            places = self.best(position, unused).places
            serve_oldest(self, group, min(places, group.count))
            unused -= places * group.need
        return 0

    cdef Best best(self, Py_ssize_t position, int unused) noexcept nogil:
        cdef Group* group = self.active[position]
        cdef int64_t places, weight, most = unused // group.need
        if self.only_present:
            most = min(most, group.count)
        if position == self.active_count - 1:
            return Best(self.decision, most * group.count, most)
        cdef Best* best = self.table + position * (self.servers + 1) + unused
        if best.decision != self.decision:
            best[0] = Best(self.decision, 0, 0)
            for places in range(most + 1):
                weight = self.best(position + 1, unused - places * group.need).weight
                if weight + places * group.count >= best.weight:
                    best.weight, best.places = weight + places * group.count, places
            self.effort += most + 1
        return best[0]
