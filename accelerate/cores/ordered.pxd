# Cores that keep the jobs sorted in the policy's order: by key, and then by arrival.
#
# A kernel writes `allocate`. A core that overrides `decide` instead must keep `reach` itself.

from libc.stdint cimport int64_t

from ..structures.jobs cimport Job
from .events cimport EventCore


cdef class Ordered(EventCore):
    cdef Job** jobs  # the `present` jobs in order; a window into `room`, which has more either side
    cdef double* rates  # by position; `allocate` writes here
    cdef Py_ssize_t shown  # how many of the jobs the policy may look at

    cdef Job** room
    cdef double* ranks
    cdef Py_ssize_t room_size, most_shown
    cdef Py_ssize_t reach  # by size, no job from this position on is in service
    cdef int key_parts  # how many of them can differ
    cdef double size_scale
    cdef bint by_size

    # Write the rates of some first jobs, and return how many. The rest get none.
    cdef Py_ssize_t allocate(self) except -1 nogil
    cdef int insert(self, Job* job) except -1 nogil  # a job that has just arrived, and has its key
    cdef void rekey(self, Job* job, const double* key) noexcept nogil
    cdef void follow_sizes(self) noexcept nogil  # by size, call this before each decision


cdef inline bint goes_before(Ordered core, Job* job, Job* other) noexcept nogil:
    cdef int part
    for part in range(core.key_parts):
        if job.key[part] != other.key[part]:
            return job.key[part] < other.key[part]
    return job.index < other.index


cdef inline int64_t place_among(Ordered core, Job* job, int64_t low, int64_t high) noexcept nogil:
    """The first position from `low` whose job does not go before this one, or else `high`."""
    cdef int64_t middle
    while low < high:
        middle = (low + high) >> 1
        if goes_before(core, core.jobs[middle], job):
            low = middle + 1
        else:
            high = middle
    return low


cdef inline int64_t position_of(Ordered core, Job* job, int64_t count) noexcept nogil:
    cdef int64_t position
    for position in range(min(count, 16)):  # Jobs in service are mostly near the head.
        if core.jobs[position] == job:
            return position
    return place_among(core, job, 16, count)
