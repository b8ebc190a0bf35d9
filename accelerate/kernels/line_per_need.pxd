# Kernels that keep a line of jobs for each need, so that no decision has to walk the queue.

from ..cores.pooled cimport Pooled, run_if
from ..structures.jobs cimport Job, Line
from ..structures.pools cimport Pool


cdef struct Group:
    Line line  # oldest first
    int need
    double rate  # of a job that has its need
    Py_ssize_t count
    Pool* pool
    Job* waiting  # the oldest job not in the pool
    # Scratch for the kernel:
    Py_ssize_t quota
    Job* cursor


cdef class Grouped(Pooled):
    cdef Group* groups  # in the policy's order of classes; widest first if it has none
    cdef Group** group_of  # by class
    cdef Py_ssize_t group_count
    cdef long long wanted  # the needs of all the jobs in the groups


cdef inline Job* youngest_served(Group* group) noexcept nogil:
    return group.waiting.older if group.waiting else group.line.last


cdef inline int serve_oldest(Grouped core, Group* group, Py_ssize_t count) except -1 nogil:
    """To serve none, pause the whole pool: a wide job may displace hundreds of narrow ones."""
    cdef Pool* pool = group.pool
    cdef Py_ssize_t size = pool.size if (count == 0) & (not core.stops_singly) else count
    while pool.size != size:
        if pool.size < size:
            core.serve(group.waiting, group.rate)
            group.waiting = group.waiting.younger
        else:
            group.waiting = youngest_served(group)
            core.serve(group.waiting, 0)
    run_if(core, pool, count > 0)
    return 0


cdef inline Py_ssize_t how_many_fit(Py_ssize_t count, int need, int unused) noexcept nogil:
    if count * need <= unused:
        return count
    return unused // need if unused >= need else 0  # Dividing is slow, and seldom needed.


cdef inline bint serve_all_if_they_fit(Grouped core) except -1 nogil:
    cdef Py_ssize_t number
    if core.wanted <= core.servers:
        for number in range(core.group_count):
            serve_oldest(core, core.groups + number, core.groups[number].count)
    return core.wanted <= core.servers
