# Jobs, kept sorted in the policy's order: by key, and then by arrival.
#
# They are always in the order of the keys as those were last written. A core marks each job whose
# key may have changed since, and calls `refresh` before it decides.

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memmove

from ..structures.jobs cimport Job
from .base cimport unlikely
from .events cimport EventCore
from .keys cimport Keys, work_out


@cython.final
cdef class Queue:
    cdef Job** jobs  # a window into `room`, which has more either side
    cdef Py_ssize_t count, stale
    cdef public Keys keys  # None unless the order is a key

    cdef Job** room
    cdef Py_ssize_t room_size
    cdef double* ranks  # by class
    cdef int key_parts  # how many of them can differ
    cdef double rounder  # adding it rounds a size to the tolerance
    cdef double last_arrival
    cdef bint by_size, by_key, by_time

    cdef int make_room(self) except -1 nogil
    cdef int refresh(self, EventCore core) except -1 nogil  # whether any job moved
    cdef int write_key(self, Job* job) except -1 nogil
    cdef void set_clock(self, EventCore core) noexcept nogil
    # Move a job back to its place among the later ones, which are in order. False if it is there.
    cdef bint settle(self, int64_t position) noexcept nogil


cdef enum:
    NEAR = 16  # Jobs in service are mostly this near the head.


cdef inline bint goes_before(Queue queue, Job* job, Job* other) noexcept nogil:
    cdef int part
    if job.key[0] != other.key[0]:
        return job.key[0] < other.key[0]
    for part in range(1, queue.key_parts):
        if job.key[part] != other.key[part]:
            return job.key[part] < other.key[part]
    return job.index < other.index


cdef inline double size_key(Queue queue, Job* job) noexcept nogil:
    return job.remaining + queue.rounder


cdef inline int write(Queue queue, Job* job) except -1 nogil:
    if unlikely(queue.by_key):
        return queue.write_key(job)
    job.key[0] = size_key(queue, job) if queue.by_size else queue.ranks[job.kind]
    return 0


cdef inline void mark_stale(Queue queue, Job* job) noexcept nogil:
    queue.stale += not job.is_stale
    job.is_stale = True


cdef inline void move_up(Queue queue, int64_t position) noexcept nogil:
    """One step of an insertion sort."""
    cdef Job** jobs = queue.jobs
    cdef Job* job = jobs[position]
    while position and goes_before(queue, job, jobs[position - 1]):
        jobs[position], jobs[position - 1] = jobs[position - 1], job
        position -= 1


cdef inline int64_t place_among(Queue queue, Job* job, int64_t low, int64_t high) noexcept nogil:
    """The first position from `low` whose job does not go before this one, or else `high`."""
    cdef int64_t middle
    while low < high:
        middle = (low + high) >> 1
        if goes_before(queue, queue.jobs[middle], job):
            low = middle + 1
        else:
            high = middle
    return low


cdef inline int insert(Queue queue, EventCore core, Job* job) except -1 nogil:
    """A job that has just arrived. If the order is a key, it must have been described."""
    cdef Py_ssize_t place = 0, count = queue.count
    if unlikely(queue.by_time):
        queue.last_arrival = job.arrival_time
        queue.set_clock(core)
    write(queue, job)
    job.is_stale = False
    if unlikely(queue.jobs == queue.room + 1 or queue.jobs + count == queue.room + queue.room_size):
        queue.make_room()
    cdef Job** jobs = queue.jobs
    queue.count += 1
    if not queue.key_parts:
        jobs[count] = job
        return 0
    if count <= NEAR or goes_before(queue, job, jobs[NEAR]):
        while place < count and goes_before(queue, jobs[place], job):
            jobs[place - 1] = jobs[place]
            place += 1
    else:
        place = place_among(queue, job, NEAR, count)
        if place > count - place:
            shift(jobs + place, count - place, 1)
            jobs[place] = job
            return 0
        shift(jobs, place, -1)
    jobs[place - 1] = job
    queue.jobs -= 1
    return 0


cdef inline void remove(Queue queue, Job* job) noexcept nogil:
    cdef Job** jobs = queue.jobs
    cdef Job* carried = jobs[0]
    cdef Py_ssize_t place = 0
    queue.count -= 1
    queue.stale -= job.is_stale
    if queue.count < NEAR or not goes_before(queue, jobs[NEAR], job):
        while carried != job:
            place += 1
            jobs[place], carried = carried, jobs[place]
    else:
        place = place_among(queue, job, NEAR, queue.count + 1)
        if place > queue.count - place:
            shift(jobs + place + 1, queue.count - place, -1)
            return
        shift(jobs, place, 1)
    queue.jobs += 1


cdef inline void shift(Job** first, Py_ssize_t count, int by) noexcept nogil:
    memmove(first + by, first, count * sizeof(Job*))
