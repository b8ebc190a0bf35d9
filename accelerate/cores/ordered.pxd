# Cores whose decisions list all the jobs to serve. That takes a walk of them at each event, so a
# heap would save nothing: time is kept by two more walks, with no branch on what has changed.
#
# The jobs are kept sorted in the policy's order: by key, and then by arrival. `decide` calls
# `show_front`, sets the rate of each job to serve, lists those in `chosen`, and calls
# `serve_chosen`. A turn is the time from one decision to the next.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memmove

from ..structures.jobs cimport Job
from .base cimport either, lesser, unlikely
from .events cimport EventCore


cdef class Ordered(EventCore):
    cdef Job** jobs  # the `present` jobs in order; a window into `room`, which has more either side
    cdef Py_ssize_t shown  # how many of them the policy may look at
    cdef Job** serving  # the `running` jobs
    cdef Job** chosen  # after `serve_chosen`, the jobs of the turn before
    cdef Py_ssize_t running
    cdef double rate, soonest  # their total, and the first `finish`
    cdef int64_t turn

    cdef Job** room
    cdef double* ranks
    cdef Py_ssize_t room_size, most_shown
    cdef int key_parts  # how many of them can differ
    cdef double rounder  # adding it rounds a size to the tolerance
    cdef bint by_size

    cdef int make_room(self, Py_ssize_t count) except -1 nogil
    cdef void begin_turns(self, Py_ssize_t count) noexcept nogil
    cdef int end_turns(self, Py_ssize_t count) except -1 nogil
    cdef int rewrite_key(self, Job* job) except -1 nogil  # of a job that has restarted
    # Move one job whose key has changed to its place, among others that are in order.
    cdef bint settle(self, int64_t position) noexcept nogil  # whether it moved


cdef enum:
    NEVER = -1  # the last turn of a job that has had none
    NEAR = 16  # Jobs in service are mostly this near the head.


cdef inline int serve_chosen(Ordered core, Py_ssize_t count) except -1 nogil:
    cdef double rate = 0, soonest = INFINITY, now = core.now
    cdef int64_t stays, stopped = core.running, turn = core.turn
    cdef Job* job
    cdef Py_ssize_t were_running = core.running
    if unlikely(core.follows_turns):
        core.begin_turns(count)
    for job in core.chosen[:count]:
        stays = job.last_turn == turn
        # Timing it anew at each turn would let rounding gather.
        job.finish = either(
            stays & (job.rate == job.timed_rate), job.finish, now + job.remaining / job.rate
        )
        job.last_turn, job.timed_rate = turn + 1, job.rate
        stopped -= stays
        soonest = lesser(soonest, job.finish)
        rate += job.rate
    core.serving, core.chosen, core.running = core.chosen, core.serving, count
    core.rate, core.soonest, core.turn = rate, soonest, turn + 1
    core.totals.preemptions += stopped
    core.effort += count
    return core.end_turns(were_running) if unlikely(core.follows_turns) else 0


cdef inline bint goes_before(Ordered core, Job* job, Job* other) noexcept nogil:
    cdef int part
    if job.key[0] != other.key[0]:
        return job.key[0] < other.key[0]
    for part in range(1, core.key_parts):
        if job.key[part] != other.key[part]:
            return job.key[part] < other.key[part]
    return job.index < other.index


cdef inline double size_key(Ordered core, Job* job) noexcept nogil:
    return job.remaining + core.rounder


cdef inline void move_up(Ordered core, int64_t position) noexcept nogil:
    """One step of an insertion sort."""
    cdef Job** jobs = core.jobs
    cdef Job* job = jobs[position]
    while position and goes_before(core, job, jobs[position - 1]):
        jobs[position], jobs[position - 1] = jobs[position - 1], job
        position -= 1


cdef inline void show_front(Ordered core) noexcept nogil:
    """Only jobs in service have shrunk, so an insertion sort up to the last of them will do."""
    cdef Job** jobs = core.jobs
    cdef int64_t position = 0, left = core.running * core.by_size, turn = core.turn
    cdef double key, largest = -1
    core.shown = min(core.present, core.most_shown)
    while left:
        left -= jobs[position].last_turn == turn
        key = jobs[position].key[0] = size_key(core, jobs[position])
        if key <= largest:
            move_up(core, position)
        largest = max(largest, key)
        position += 1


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
    for position in range(min(count, NEAR)):
        if core.jobs[position] == job:
            return position
    return place_among(core, job, NEAR, count)


cdef inline void write_first_key(Ordered core, Job* job) noexcept nogil:
    job.key[0] = size_key(core, job) if core.by_size else core.ranks[job.kind]


cdef inline int insert(Ordered core, Job* job) except -1 nogil:
    """A job that has just arrived, and has its key."""
    cdef Py_ssize_t place = 0, count = core.present - 1
    job.last_turn = NEVER
    if unlikely(core.jobs == core.room + 1 or core.jobs + count == core.room + core.room_size):
        core.make_room(count)
    cdef Job** jobs = core.jobs
    if not core.key_parts:
        jobs[count] = job
        return 0
    if count <= NEAR or goes_before(core, job, jobs[NEAR]):
        while place < count and goes_before(core, jobs[place], job):
            jobs[place - 1] = jobs[place]
            place += 1
    else:
        place = place_among(core, job, NEAR, count)
        if place > count - place:
            shift(jobs + place, count - place, 1)
            jobs[place] = job
            return 0
        shift(jobs, place, -1)
    jobs[place - 1] = job
    core.jobs -= 1
    return 0


cdef inline void remove(Ordered core, Job* job) noexcept nogil:
    """A job that has just left."""
    cdef Job** jobs = core.jobs
    cdef Job* carried = jobs[0]
    cdef Py_ssize_t place = 0
    if core.present < NEAR or not goes_before(core, jobs[NEAR], job):
        while carried != job:
            place += 1
            jobs[place], carried = carried, jobs[place]
    else:
        place = place_among(core, job, NEAR, core.present + 1)
        if place > core.present - place:
            shift(jobs + place + 1, core.present - place, -1)
            return
        shift(jobs, place, 1)
    core.jobs += 1


cdef inline void shift(Job** first, Py_ssize_t count, int by) noexcept nogil:
    memmove(first + by, first, count * sizeof(Job*))
