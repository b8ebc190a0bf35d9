# Cores whose decisions list all the jobs to serve. That takes a walk of them at each event, so a
# heap would save nothing: time is kept by two more walks, with no branch on what has changed.
#
# `decide` calls `show_front`, sets the rate of each job to serve, lists those in `chosen`, and
# calls `serve_chosen`. A turn is the time from one decision to the next.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from ..structures.jobs cimport Job
from .base cimport either, lesser, unlikely
from .events cimport EventCore
from .queue cimport Queue, mark_stale, move_up, size_key


cdef class Ordered(EventCore):
    cdef readonly Queue queue  # all the jobs that are present
    cdef Py_ssize_t shown  # how many of them the policy may look at
    cdef Job** serving  # the `running` jobs
    cdef Job** chosen  # after `serve_chosen`, the jobs of the turn before
    cdef Py_ssize_t running
    cdef double rate, soonest  # their total, and the first `finish`
    cdef int64_t turn

    cdef Py_ssize_t most_shown, most_chosen
    cdef bint describes  # whether Python, or a tree, reads the jobs
    cdef bint rewrites  # whether a key may do more than shrink with its job's remaining size
    cdef bint makes_grants  # for a kernel whose keys may read them
    cdef bint is_kernel  # it then goes by the order alone

    cdef bint has_checkpoints
    cdef double step  # between them, or 0 if they are listed
    cdef double numerator, denominator  # of the step
    cdef const double[::1] ages

    cdef bint watches_keys  # for Tallies.keys_crossed
    cdef Job* overtaken  # a served job whose key has passed a waiting job's, if one has
    cdef int64_t decided_on  # the jobs that had come by the last decision

    cdef int restore_order(self) except -1 nogil  # whether any job moved
    cdef void begin_turns(self, Py_ssize_t count) noexcept nogil
    cdef int end_turns(self, Py_ssize_t count) except -1 nogil
    cdef int forget_progress(self, Job* job) except -1 nogil  # of a job that has restarted
    cdef int note_keys(self, bint have_crossed) except -1 with gil


cdef enum:
    NEVER = -1  # the last turn of a job that has had none


cdef inline int show_front(Ordered core) except -1 nogil:
    """Only jobs in service have shrunk, so an insertion sort up to the last of them will do."""
    cdef Job** jobs = core.queue.jobs
    cdef int64_t position = 0, left = core.running * core.queue.by_size, turn = core.turn
    cdef double key, largest = -1
    core.shown = min(core.present, core.most_shown)
    if unlikely(core.rewrites):
        return core.restore_order()
    while left:
        left -= jobs[position].last_turn == turn
        key = jobs[position].key[0] = size_key(core.queue, jobs[position])
        if key <= largest:
            move_up(core.queue, position)
        largest = max(largest, key)
        position += 1
    return 0


cdef inline void set_grant(Ordered core, Job* job, double grant, double kind) noexcept nogil:
    if core.queue.by_key and core.queue.keys.tree.reads_grants:
        if job.grant != grant or job.grant_type != kind:
            mark_stale(core.queue, job)
    job.grant, job.grant_type = grant, kind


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
    if unlikely(core.overtaken != NULL) and core.overtaken.last_turn == turn:
        core.note_keys(True)
    return core.end_turns(were_running) if unlikely(core.follows_turns) else 0
