"""The core for remembered decisions: it walks the automaton, and asks Python only for new states.

The queue is never stored. A job is read from the block only when the policy would look at it, so
an arrival at a full front is not even an event, and nothing here grows with the queue. The work
that such a job found on arrival is recovered from the work done while it waited.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memmove

from .base cimport (
    Block, Core, cell_of, depart, lowest_bit, positive_part, record_change, resized, unlikely,
)
from ..structures.idle_log cimport IdleLog, leaked_since, note_leak, open_log, restart_log
from ..structures.four_lanes cimport (
    Quad, quad_at_most, quad_drop, quad_first, quad_insert, quad_last, quad_least,
    quad_min, quad_minus, quad_of, quad_put, quad_times,
)
from .states cimport (
    NARROW, WIDEST, Lanes, State, States, after_arrival, lanes_of, ones, ones_of_four, spend_in,
    spend_saturated,
)


cdef enum:
    MOST_QUADS = 16


cdef struct Held:
    double arrival
    double waiting  # so far; or for a rigid job, minus its duration
    int64_t index, kind


cdef struct Front:
    # What the hot loop keeps in registers. Remaining sizes stay positive, even in lanes with no
    # job, since 0 x infinity is not a time.
    State* state
    int64_t length  # the state's, known without waiting for the state
    Quad remaining  # of the four oldest jobs
    double clock  # restarts with each block, to stay small
    double lag  # the time until the next job arrives: negative if it is already queued
    double work
    uint64_t was_served
    int was_idle


cdef struct Sums:
    # Over one block. A job "waits" here from its arrival until it joins the state.
    double work_joined, waited, size_waited, queueing, leaked, size_leaked
    int64_t preemptions, spells


# Cython compiles `walk` once for each of these.
cdef struct Narrow:
    char unused

cdef struct Wide:
    short unused

ctypedef fused Width:
    Narrow
    Wide


@cython.final
cdef class Automaton(Core):
    cdef States states
    cdef Front front
    cdef Quad later[MOST_QUADS + 1]  # the remaining sizes from the fifth job on, from index 1
    cdef Held held[WIDEST]
    cdef uint8_t slots[2 * WIDEST]  # by position: where in `held` the job is
    cdef uint8_t free_slots[WIDEST]  # from the state's length on
    cdef double departed_at[WIDEST]  # the latest departures, as a ring
    cdef int64_t departures
    cdef IdleLog leaks
    cdef bint watchful  # whether there are leaks, waits or turns to note
    cdef double* durations  # by class, of a job of size 1 if jobs are rigid, and otherwise 0
    cdef double is_rigid  # 1 or 0. A rigid job waits for all of its stay but its duration.
    cdef double mean_gap

    def __init__(self, spec, tallies, tolerance, States states):
        super().__init__(spec, tallies, tolerance)
        self.states = states
        self.front.state = states.find(())
        self.front.remaining = quad_of(1)
        for quad in range(MOST_QUADS + 1):
            self.later[quad] = quad_of(1)
        for position in range(WIDEST):
            self.free_slots[position] = position
            self.departed_at[position] = -1e300
        open_log(&self.leaks)
        self.is_rigid = spec.is_rigid
        self.durations = <double*>resized(NULL, len(spec.needs), sizeof(double))
        for kind, need in enumerate(spec.needs):
            self.durations[kind] = spec.is_rigid / spec.size_per_duration(need)
        self.note_new_states()

    def __dealloc__(self):
        free(self.leaks.memory)
        free(self.durations)

    @property
    def route(self):
        return "remembered decisions" + ", then direct calls" * self.states.overflowed

    @property
    def backlog(self):
        queued = -self.front.lag / self.mean_gap if self.front.lag < 0 < self.mean_gap else 0
        return self.front.state.length + queued

    def feed(self, block):
        Core.feed(self, block)
        self.states.confirm(self.front.state)
        self.mean_gap = self.mean_gap or block.gaps.mean()

    cdef int run(self, const Block* block) except -1 nogil:
        cdef int position
        for position in range(WIDEST):
            self.held[position].arrival -= self.front.clock
            self.departed_at[position] -= self.front.clock
        restart_log(&self.leaks, self.front.clock, block.count + WIDEST)  # A departure ends each.
        self.front.clock = 0
        if self.states.front <= NARROW:
            return walk(self, block[0], <Narrow*>NULL)
        return walk(self, block[0], <Wide*>NULL)

    cdef void add(self, Sums sums) noexcept nogil:
        self.totals.work_found += sums.work_joined + (sums.waited - sums.leaked) * self.capacity
        self.totals.work += sums.size_waited
        self.totals.work_while_idle += sums.size_leaked
        self.totals.waiting += sums.waited
        self.totals.preemptions += sums.preemptions
        self.totals.spells += sums.spells
        # A narrow front takes each job in as it becomes one of the n oldest.
        cdef double queueing = sums.waited if self.states.front <= NARROW else sums.queueing
        cell_of(&self.ledger, self.taken_in).queueing[0] += queueing  # No block spans two cells.

    cdef inline void note_new_states(self) noexcept nogil:
        cdef bint sums_waits = self.states.leaves_waiting and not self.is_rigid
        self.watchful = self.states.leaks or sums_waits or self.ledger.notes_turns

    cdef inline void follow_jobs(
        self, State* state, uint64_t changed, double clock, double step
    ) noexcept nogil:
        """Over a step that begins at `clock`, when these jobs started or stopped."""
        cdef int64_t position
        cdef Held* job
        for position in range(state.length if state.waiting and not self.is_rigid else 0):
            self.held[self.slots[position]].waiting += step * <int>(~state.served >> position & 1)
        while changed and self.ledger.notes_turns:
            position, changed = lowest_bit(changed), changed & (changed - 1)
            job = &self.held[self.slots[position]]
            record_change(
                &self.ledger, job.index, ~state.served >> position & 1, clock - job.arrival
            )


cdef int walk(Automaton self, Block block, Width* width) except -1 nogil:
    cdef Front front = self.front
    cdef Sums sums = Sums(0, 0, 0, 0, 0, 0, 0, 0)
    cdef double step, tolerance = self.tolerance
    cdef Py_ssize_t job = 0
    cdef uint64_t finished

    front.lag += block.gaps[0]
    while True:
        if front.state.open:
            if front.lag > tolerance:
                step = soonest(self, &front, &finished, width)
                if step <= front.lag + tolerance:
                    if unlikely(step == INFINITY):
                        break
                    advance(self, &front, &sums, step, False, width)
                    remove_each(self, &front, finished, width)
                    continue
                advance(self, &front, &sums, front.lag, False, width)
            admit(self, &front, &sums, block.classes[job], block.sizes[job], job, width)
            job += 1
            if job == block.count:
                break
            front.lag += block.gaps[job]
        else:
            advance(self, &front, &sums, soonest(self, &front, &finished, width), True, width)
            remove_each(self, &front, finished, width)

    self.add(sums)
    self.taken_in += job
    self.front = front
    return 0


cdef inline int admit(
    Automaton self, Front* front, Sums* sums, int64_t kind, double size, int64_t job, Width* width
) except -1 nogil:
    cdef State* state = front.state
    cdef int64_t index = self.taken_in + job, position = front.length
    cdef double leaked, waited = positive_part(-front.lag), arrival = front.clock + front.lag
    sums.work_joined += front.work
    sums.waited += waited
    sums.size_waited += size * waited
    if Width is Wide:
        # A job enters the front when all but n - 1 of the jobs before it have left.
        sums.queueing += positive_part(
            self.departed_at[(index - self.states.front) & (WIDEST - 1)] - arrival
        )
    if self.watchful and self.states.leaks:
        leaked = leaked_since(&self.leaks, arrival)
        sums.leaked += leaked
        sums.size_leaked += size * leaked

    cdef uint8_t slot = self.free_slots[position]
    if Width is Wide and self.states.is_sorted:
        position = state.places[kind]
        open_place(self, front, position)
    front.work += size
    front.length += 1
    size += 1e-300
    if Width is Narrow:
        front.remaining = quad_put(front.remaining, position, size)
    else:
        front.remaining = quad_put(front.remaining, min(position, 4), size)
        self.later[position >> 2] = quad_put(self.later[position >> 2], position & 3, size)
    self.slots[position] = slot
    self.held[slot].arrival, self.held[slot].index, self.held[slot].kind = arrival, index, kind
    self.held[slot].waiting = waited * (1 - self.is_rigid) - size * self.durations[kind]
    front.state = after_arrival(state, kind)[0]
    if unlikely(front.state == NULL):
        front.state = self.states.learn_arrival(state, kind)
        self.note_new_states()
    return 0


cdef inline void open_place(Automaton self, Front* front, int64_t position) noexcept nogil:
    """The jobs from this position on move back by one."""
    cdef int64_t quad
    cdef uint64_t ahead = (<uint64_t>1 << position) - 1
    self.later[0] = front.remaining
    for quad in range(front.length >> 2, 0, -1):
        self.later[quad] = quad_insert(
            self.later[quad], min(max(position - 4 * quad, 0), 4), quad_last(self.later[quad - 1])
        )
    front.remaining = quad_insert(front.remaining, min(position, 4), 1)
    front.was_served = (front.was_served & ahead) | (front.was_served & ~ahead) << 1
    memmove(self.slots + position + 1, self.slots + position, WIDEST)


cdef inline double soonest(
    Automaton self, Front* front, uint64_t* finished, Width* width
) noexcept nogil:
    """The time to the next completion, and a bit for each job that ends in that instant."""
    cdef Lanes* lanes = lanes_of(front.state)
    cdef int64_t quad, quads = 1 if Width is Narrow else (front.length + 3) >> 2
    cdef Quad times[MOST_QUADS]
    cdef Quad first = quad_times(front.remaining, lanes.inverse), least = first
    for quad in range(1, quads):
        times[quad] = quad_times(self.later[quad], lanes[quad].inverse)
        least = quad_min(least, times[quad])
    least = quad_least(least)
    # The tolerance comes off the times, where it does not lengthen the chain to the next event.
    cdef Quad tolerance = quad_of(self.tolerance)
    finished[0] = quad_at_most(quad_minus(first, tolerance), least)
    for quad in range(1, quads):
        finished[0] |= quad_at_most(quad_minus(times[quad], tolerance), least) << 4 * quad
    return quad_first(least)


cdef inline void advance(
    Automaton self, Front* front, Sums* sums, double step, bint closed, Width* width
) noexcept nogil:
    cdef State* state = front.state
    cdef Lanes* lanes = lanes_of(state)
    cdef uint64_t preempted = front.was_served & ~state.served
    cdef int64_t quad, quads = 1 if Width is Narrow else (front.length + 3) >> 2
    front.remaining = quad_minus(front.remaining, quad_times(lanes.rate, quad_of(step)))
    for quad in range(1, quads):
        self.later[quad] = quad_minus(self.later[quad], quad_times(lanes[quad].rate, quad_of(step)))
    if not closed or (self.watchful and self.states.leaks):
        front.work = spend_in(state, step, front.work, &self.totals)
        sums.spells += state.has_idle & ~front.was_idle
        front.was_idle = state.has_idle
    else:
        front.work = spend_saturated(state, step, front.work, &self.totals)
        front.was_idle = 0
    if self.watchful:
        self.follow_jobs(state, front.was_served ^ state.served, front.clock, step)
        if closed and self.states.leaks:
            note_leak(&self.leaks, front.clock + step, step, state.idle)
    front.clock += step
    front.lag -= step
    sums.preemptions += ones_of_four(preempted) if Width is Narrow else ones(preempted)
    front.was_served = state.served


cdef inline int remove_each(
    Automaton self, Front* front, uint64_t finished, Width* width
) except -1 nogil:
    cdef State* state
    cdef int64_t position, quad
    cdef uint64_t older
    cdef uint8_t slot
    cdef Held* job
    cdef double response, wait
    while True:
        state, position = front.state, lowest_bit(finished)
        if Width is Narrow:
            front.remaining = quad_drop(front.remaining, position, 1)
        else:
            front.remaining = quad_drop(
                front.remaining, min(position, 4), quad_first(self.later[1])
            )
            for quad in range(1, (front.length + 3) >> 2):
                self.later[quad] = quad_drop(
                    self.later[quad],
                    min(max(position - 4 * quad, 0), 4),
                    quad_first(self.later[quad + 1]),
                )
            self.departed_at[self.departures & (WIDEST - 1)] = front.clock
            self.departures += 1
        older = (<uint64_t>1 << position) - 1
        front.was_served = (front.was_served & older) | (front.was_served >> 1 & ~older)
        front.length -= 1
        slot = self.free_slots[front.length] = self.slots[position]
        memmove(self.slots + position, self.slots + position + 1, 4 if Width is Narrow else WIDEST)

        job = &self.held[slot]
        response = front.clock - job.arrival
        # At a low load the clock is large, and its rounding must not pass for a wait.
        wait = job.waiting + (response - front.clock * 2.0 ** -50) * self.is_rigid
        depart(&self.ledger, job.index, job.kind, response, wait)
        if Width is Narrow:
            front.state = <State*>lanes_of(state).without[position]
        else:
            front.state = <State*>lanes_of(state)[position >> 2].without[position & 3]
        if unlikely(front.state == NULL):
            front.state = self.states.learn_departure(state, position)
            self.note_new_states()
        finished = (finished & (finished - 1)) >> 1
        if not unlikely(finished):
            return 0
