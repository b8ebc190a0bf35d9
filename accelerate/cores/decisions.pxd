# What the cores that run a policy's own Python share, whether or not they trace it.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from ..tracing.tree cimport ANSWER, DELAY, LEVELS, NOW, TOLERANCE, Step, Tree, walk
from .base cimport unlikely
from .events cimport EventCore

cdef enum:
    ASK_AGAIN_EVERY = 16384  # decisions, on a tree
    MOST_LEVELS = 16  # wcfs_sim.policies._interface.MOST_LEVELS


cdef class DecisionSource:
    cdef object caller, view, learner
    cdef Tree tree  # None on direct calls
    cdef int64_t calls, next_audit, walks, fruitless, most_fruitless
    cdef double alarm  # when it last asked to be woken
    cdef bint may_wake, may_idle
    cdef dict reports  # of the last call
    cdef Tree reported  # whose registers hold the latest levels: `tree`, if there is one
    cdef double levels[MOST_LEVELS]  # as they have stood since `levels_since`
    cdef double areas[MOST_LEVELS]
    cdef double levels_since  # on the clock of the core's totals

    # Around each call of the policy:
    cdef int begin(self, EventCore core) except -1
    cdef bint audit_is_due(self, Py_ssize_t cost) noexcept
    cdef double end(self) except -1  # when it asked to be woken

    cdef dict with_levels(self, dict totals)


cdef inline void pass_levels(DecisionSource source, double until) noexcept nogil:
    cdef int place
    for place in range(source.reported.level_count):
        source.areas[place] += source.levels[place] * (until - source.levels_since)
        source.levels[place] = source.reported.registers[<int>LEVELS + place]
    source.levels_since = until


cdef inline double tolerance_now(EventCore core) noexcept nogil:
    return tolerance_at(core.epoch + core.now, core.tolerance)


cdef inline double tolerance_at(double time, double least) noexcept nogil:
    """The twin of SystemView.tolerance."""
    cdef double now = fabs(time)
    cdef int64_t bits
    memcpy(&bits, &now, 8)
    bits = bits >> 52 << 52  # The power of two below it, which is 2^52 ulps.
    memcpy(&now, &bits, 8)
    return max(least, now * 2.0 ** -49)


cdef inline void set_clock(Tree tree, EventCore core) noexcept nogil:
    tree.registers[<int>NOW] = core.epoch + core.now
    tree.registers[<int>TOLERANCE] = tolerance_now(core)


cdef inline const Step* known_answer(
    DecisionSource source, EventCore core, double** rows
) except? NULL nogil:
    """The tree's leaf, or NULL if the learner must be consulted."""
    source.walks += 1
    source.tree.chance.kept = source.tree.chance.logged
    if unlikely(not <uint64_t>source.walks % ASK_AGAIN_EVERY):
        return NULL
    if source.tree.reads_clock:
        set_clock(source.tree, core)
    source.tree.registers[<int>DELAY] = INFINITY
    cdef const Step* leaf = walk(source.tree, rows)
    return leaf if leaf.code == ANSWER else NULL


cdef inline bint is_stuck(
    DecisionSource source, EventCore core, bint serves, double delay
) noexcept nogil:
    """End a decision: set the alarm, and count it as the policy caller would if it got nowhere."""
    cdef double now = core.epoch + core.now, alarm = source.alarm
    source.alarm = now + delay
    if unlikely(source.reported.level_count):
        pass_levels(source, core.totals.duration)
    if serves and (delay == INFINITY or delay > tolerance_now(core)):
        source.fruitless, core.wake = 0, core.now + delay
        return False
    source.fruitless += serves or not now + tolerance_now(core) < alarm < INFINITY
    core.wake = core.now + max(delay, 2 * tolerance_now(core))
    return source.fruitless > source.most_fruitless
