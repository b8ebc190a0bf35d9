"""The kernel for MaxWeight."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from ..cores.base cimport resized
from .line_per_need cimport Group, Grouped, serve_all_if_they_fit, serve_oldest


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

    def __init__(self, spec, tallies, tolerance, *, only_present):
        super().__init__(spec, tallies, tolerance)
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
