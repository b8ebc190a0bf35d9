"""The core for remembered decisions: it walks the automaton, and asks Python only for new states.

The queue is never stored. A job is read from the block only when the policy would look at it, so
an arrival at a full front is not even an event, and nothing here grows with the queue. The work
that such a job found on arrival is recovered from the work done while it waited.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memmove

from .core cimport Block, Core, Totals, cell_of, depart, resized
from .states cimport NARROW, WIDEST, Lane, State, States, lanes_of, ones

cdef double TINY = 1e-300  # keeps a remaining size positive, since 0 x infinity is not a time


cdef struct Held:
    double arrival
    int64_t index, kind


cdef struct Leak:
    # A stretch of idle capacity during which jobs may have been queued.
    double end, length, idle, total_by_end


cdef struct Front:
    State* state
    double clock  # restarts with each block, to stay small
    double lag  # the time until the next job arrives: negative if it is already queued
    double work
    uint64_t was_served
    int64_t departures
    int was_idle


# Cython compiles `walk` once for each of these, so that the narrow loops have constant bounds.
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
    cdef double remaining[WIDEST]  # by position in the state
    cdef int slots[WIDEST]  # by position: where in `held` the job is; then the free slots
    cdef Held held[WIDEST]
    cdef double departed_at[WIDEST]  # the latest departures, as a ring
    cdef Leak* leaks  # from `first_leak` to `last_leak`, which is an endless sentinel
    cdef Py_ssize_t first_leak, last_leak
    cdef double mean_gap

    def __init__(self, system, tallies, tolerance, States states):
        super().__init__(system, tallies, tolerance)
        self.states = states
        self.front.state = states.find(())
        for position in range(WIDEST):
            self.remaining[position] = 1
            self.slots[position] = position
            self.departed_at[position] = -INFINITY
        self.leaks = <Leak*>resized(NULL, 1, sizeof(Leak))
        self.leaks[0] = Leak(INFINITY, 0, 0, 0)
        self.collect()  # An earlier run may have left its times in the states.

    def __dealloc__(self):
        free(self.leaks)

    @property
    def route(self):
        return "remembered decisions" + ", then direct calls" * self.states.overflowed

    @property
    def backlog(self):
        queued = -self.front.lag / self.mean_gap if self.front.lag < 0 < self.mean_gap else 0
        return self.front.state.length + queued

    def feed(self, block):
        super().feed(block)
        self.states.confirm(self.front.state)
        self.mean_gap = self.mean_gap or block.gaps.mean()

    def collect(self):
        in_states = self.states.collect()
        return {name: total + in_states[name] for name, total in Core.collect(self).items()}

    cdef int run(self, const Block* block) except -1 nogil:
        self.restart_clock(block.count)
        if self.states.front <= NARROW:
            return walk(self, block, <Narrow*>NULL)
        return walk(self, block, <Wide*>NULL)

    cdef int restart_clock(self, Py_ssize_t jobs) except -1 nogil:
        cdef Py_ssize_t position, kept = self.last_leak - self.first_leak + 1
        cdef double leaked = self.leaks[self.last_leak].total_by_end
        for position in range(WIDEST):
            self.held[position].arrival -= self.front.clock
            self.departed_at[position] -= self.front.clock
        memmove(self.leaks, self.leaks + self.first_leak, kept * sizeof(Leak))
        self.first_leak, self.last_leak = 0, kept - 1
        for position in range(kept):
            self.leaks[position].end -= self.front.clock
            self.leaks[position].total_by_end -= leaked
        # Each leak ends with a departure.
        self.leaks = <Leak*>resized(self.leaks, kept + jobs + WIDEST + 1, sizeof(Leak))
        self.front.clock = 0
        return 0

    cdef inline void note_leak(self, State* state, double end, double length) noexcept nogil:
        cdef Leak* leak = self.leaks + self.last_leak
        cdef int counts = (state.idle != 0) & (state.open == 0)
        cdef double total = leak.total_by_end + counts * state.idle * length
        leak[0] = Leak(end, length, state.idle, total)
        leak[counts] = Leak(INFINITY, 0, 0, total)
        self.last_leak += counts

    cdef inline double leaked_since(self, double time) noexcept nogil:
        cdef Leak* leak = self.leaks + self.first_leak
        leak += leak.end <= time  # Two steps without a branch are nearly always enough.
        leak += leak.end <= time
        while leak.end <= time:
            leak += 1
        self.first_leak = leak - self.leaks
        cdef double before = leak.total_by_end - leak.idle * min(leak.end - time, leak.length)
        return self.leaks[self.last_leak].total_by_end - before

    cdef void record_step(self, State* state, uint64_t preempted, double step) noexcept nogil:
        cdef int position
        cdef int64_t index
        for position in range(state.length):
            index = self.held[self.slots[position]].index
            if index < self.ledger.recorded and not state.served >> position & 1:
                self.ledger.waits[index] += step
                self.ledger.preemptions[index] += preempted >> position & 1


cdef int walk(Automaton self, const Block* block, Width* width) except -1 nogil:
    # Copies, so that the compiler may keep them in registers.
    cdef Front front = self.front
    cdef Totals totals = self.totals
    cdef double tolerance = self.tolerance, queueing = 0, step
    cdef Py_ssize_t job = 0
    cdef int position
    cdef bint tied

    front.lag += block.gaps[0]
    while True:
        if front.state.open & (front.lag <= tolerance):
            queueing += admit(self, &front, &totals, block.classes[job], block.sizes[job], job)
            job += 1
            if job == block.count:
                break
            front.lag += block.gaps[job]
            continue
        step = soonest(self, front.state, &position, &tied, width)
        if front.state.open & (front.lag + tolerance < step):
            advance(self, &front, &totals, front.lag, width)
        elif not tied:
            advance(self, &front, &totals, step, width)
            remove(self, &front, position, width)
        elif step < INFINITY:
            advance(self, &front, &totals, step, width)
            self.front = front
            remove_all_finished(self, position)
            front = self.front
        else:
            break

    cell_of(&self.ledger, self.taken_in).queueing[0] += queueing  # No block spans two cells.
    self.taken_in += job
    self.front, self.totals = front, totals
    return 0


cdef inline double admit(
    Automaton self, Front* front, Totals* totals, int kind, double size, Py_ssize_t job
) except -1 nogil:
    """Take in the next job. Returns its queueing time."""
    cdef State* state = front.state
    cdef int64_t index = self.taken_in + job
    cdef double waited = max(-front.lag, 0.0), arrival = front.clock + front.lag, leaked = 0
    if self.states.leaks:
        leaked = self.leaked_since(arrival)
        totals.work_while_idle += size * leaked
    totals.work_found += front.work + (waited - leaked) * self.capacity
    totals.work += size * waited
    totals.waiting += waited
    if index < self.ledger.recorded:
        self.ledger.waits[index] = waited

    self.remaining[state.length] = size + TINY
    self.held[self.slots[state.length]] = Held(arrival, index, kind)
    front.work += size
    front.state = state.after_arrival[kind]
    if front.state == NULL:
        front.state = self.states.learn_arrival(state, kind)
    # A job enters the front when all but n - 1 of the jobs before it have left.
    return max(self.departed_at[(index - self.states.front) & (WIDEST - 1)] - arrival, 0.0)


cdef inline double soonest(
    Automaton self, State* state, int* position, bint* tied, Width* width
) noexcept nogil:
    """The time to the next completion, whose it is, and whether another shares its instant."""
    cdef Lane* lanes = lanes_of(state)
    cdef double a, b, c, d, first = INFINITY, second = INFINITY
    cdef int lane, best = 0, upper
    if Width is Narrow:
        a, b = self.remaining[0] * lanes[0].inverse, self.remaining[1] * lanes[1].inverse
        c, d = self.remaining[2] * lanes[2].inverse, self.remaining[3] * lanes[3].inverse
        upper = min(c, d) < min(a, b)
        best = 2 * upper + ((upper & (d < c)) | ((1 - upper) & (b < a)))
        first = min(min(a, b), min(c, d))
        second = min(max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))
    else:
        for lane in range(state.length):
            a = self.remaining[lane] * lanes[lane].inverse
            best += (a < first) * (lane - best)
            second = min(second, max(first, a))
            first = min(first, a)
    position[0], tied[0] = best, second <= first + self.tolerance
    return first


cdef inline void advance(
    Automaton self, Front* front, Totals* totals, double step, Width* width
) noexcept nogil:
    cdef State* state = front.state
    cdef Lane* lanes = lanes_of(state)
    cdef uint64_t preempted = front.was_served & ~state.served
    cdef double done = state.total * step
    cdef int lane
    for lane in range(NARROW if Width is Narrow else state.length):
        self.remaining[lane] -= lanes[lane].rate * step
    state.time += step
    state.area += (front.work - done / 2) * step
    front.work -= done
    front.clock += step
    front.lag -= step
    totals.preemptions += ones(preempted)
    totals.spells += state.has_idle > front.was_idle
    front.was_served, front.was_idle = state.served, state.has_idle
    if self.states.leaks:
        self.note_leak(state, front.clock, step)
    if self.ledger.recorded:
        self.record_step(state, preempted, step)


cdef inline int remove(
    Automaton self, Front* front, int position, Width* width
) except -1 nogil:
    cdef State* state = front.state
    cdef int lane, slot = self.slots[position]
    cdef int last = NARROW - 1 if Width is Narrow else state.length - 1
    cdef uint64_t older = (<uint64_t>1 << position) - 1
    for lane in range(last):
        self.remaining[lane] = self.remaining[lane + (lane >= position)]
        self.slots[lane] = self.slots[lane + (lane >= position)]
    self.remaining[last], self.slots[last] = 1, slot
    front.was_served = (front.was_served & older) | (front.was_served >> 1 & ~older)

    cdef Held* job = &self.held[slot]
    depart(&self.ledger, job.index, job.kind, front.clock - job.arrival)
    self.departed_at[front.departures & (WIDEST - 1)] = front.clock
    front.departures += 1
    front.state = <State*>lanes_of(state)[position].without
    if front.state == NULL:
        front.state = self.states.learn_departure(state, position)
    return 0


cdef int remove_all_finished(Automaton self, int first) except -1 nogil:
    """The rare instant with several completions: all go by the rates from before it."""
    cdef Lane* lanes = lanes_of(self.front.state)
    cdef uint64_t finished = <uint64_t>1 << first
    cdef int position, length = self.front.state.length
    for position in range(length):
        if self.remaining[position] * lanes[position].inverse <= self.tolerance:
            finished |= <uint64_t>1 << position
    for position in reversed(range(length)):
        if finished >> position & 1:
            remove(self, &self.front, position, <Wide*>NULL)
    return 0
