# Cores that keep the jobs sorted in the policy's order: by key, and then by arrival.
#
# A kernel writes `allocate`. Other cores override `decide`, and have no use for `rates` or `reach`.

from libc.stdint cimport int64_t
from libc.string cimport memmove

from ..structures.jobs cimport Job, remaining_size
from .events cimport EventCore


cdef class Ordered(EventCore):
    cdef Job** jobs  # the `present` jobs in order; a window into `room`, which has more either side
    cdef double* rates  # by position; `allocate` writes here
    cdef Py_ssize_t shown  # how many of the jobs the policy may look at

    cdef Job** room
    cdef double* ranks
    cdef Py_ssize_t room_size, most_shown
    cdef Py_ssize_t reach  # no job from this position on is in service
    cdef int key_parts  # how many of them can differ
    cdef double size_scale
    cdef bint by_size

    # Write the rates of some first jobs, and return how many. The rest get none.
    cdef Py_ssize_t allocate(self) except -1 nogil
    cdef int make_room(self, Py_ssize_t count) except -1 nogil
    # Move one job whose key has changed to its place, among others that are in order.
    cdef bint settle(self, int64_t position) noexcept nogil  # whether it moved


cdef inline bint goes_before(Ordered core, Job* job, Job* other) noexcept nogil:
    cdef int part
    if job.key[0] != other.key[0]:
        return job.key[0] < other.key[0]
    for part in range(1, core.key_parts):
        if job.key[part] != other.key[part]:
            return job.key[part] < other.key[part]
    return job.index < other.index


cdef inline double size_key(Ordered core, Job* job) noexcept nogil:
    cdef double key = remaining_size(job) * core.size_scale + 0.5
    return <double><int64_t>key if key < 2.0 ** 52 else key  # Quicker than `floor`.


cdef inline void move_up(Ordered core, int64_t position) noexcept nogil:
    """One step of an insertion sort."""
    cdef Job** jobs = core.jobs
    cdef Job* job = jobs[position]
    while position and goes_before(core, job, jobs[position - 1]):
        jobs[position], jobs[position - 1] = jobs[position - 1], job
        position -= 1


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


cdef inline void write_first_key(Ordered core, Job* job) noexcept nogil:
    job.key[0] = size_key(core, job) if core.by_size else core.ranks[job.kind]


cdef inline int insert(Ordered core, Job* job) except -1 nogil:
    """A job that has just arrived, and has its key."""
    cdef Py_ssize_t count = core.present - 1, place = count
    if count and goes_before(core, job, core.jobs[count - 1]):
        place = place_among(core, job, 0, count - 1)
    if core.jobs == core.room + 1 or core.jobs + count == core.room + core.room_size:
        core.make_room(count)
    if place < count - place:
        core.jobs -= 1
        shift(core.jobs + 1, place, -1)
    else:
        shift(core.jobs + place, count - place, 1)
    core.jobs[place] = job
    core.reach += place < core.reach
    return 0


cdef inline void remove(Ordered core, Job* job) noexcept nogil:
    """A job that has just left."""
    cdef Py_ssize_t place = position_of(core, job, core.present + 1)
    if place < 16 or place < core.present - place:
        shift(core.jobs, place, 1)
        core.jobs += 1
    else:
        shift(core.jobs + place + 1, core.present - place, -1)
    core.reach -= 1


cdef inline void shift(Job** first, Py_ssize_t count, int by) noexcept nogil:
    if count:
        memmove(first + by, first, count * sizeof(Job*))
