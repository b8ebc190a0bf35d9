"""The core for small systems whose decision depends only on how many jobs each class has.

Each class has a line, and only its first four jobs can be served, so their remaining sizes fit one
quad. The rates come from a table by the counts. Which job ends, and in which line, takes no branch.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memmove

from .base cimport Block, Core, depart, lowest_bit, record_change, resized, unlikely
from ..structures.four_lanes cimport (
    Quad, quad_at_most, quad_drop, quad_first, quad_least, quad_min, quad_minus,
    quad_of, quad_put, quad_times,
)
from .states cimport Lanes, State, StateTable, lanes_of, ones_of_four, spend_in

cdef enum:
    MOST_LINES = 4
    MOST_PACKINGS = 64
    CODES = 625  # a code has a digit from 0 to 4 for each line


cdef struct Job:
    double remaining  # stale while the job is among the first four
    double arrival
    double service  # its time in service so far; or for a rigid job, all that it will have
    int64_t index


cdef struct Line:
    Job* first
    Job* memory
    int64_t count, room, kind, digit
    double duration  # of a job of size 1 if jobs are rigid, and otherwise 0


@cython.final
cdef class Counts(Core):
    """`decisions` gives the rates by code, four to a line; the first line's digit is highest.

    The code is that of the lines' counts. Under MaxWeight it is that of the heaviest of `packings`.
    """

    cdef StateTable table
    cdef State* states[CODES]
    cdef Line lines[MOST_LINES]
    cdef Quad remaining[MOST_LINES]  # always positive, since 0 x infinity is not a time
    cdef Line* line_of[MOST_LINES]
    cdef int64_t packings[MOST_PACKINGS][MOST_LINES]
    cdef int64_t line_count, packing_count, present
    cdef int64_t places_per_job  # that may count in a packing
    cdef double clock, lag
    cdef uint64_t was_served
    cdef object recheck, name

    def __init__(self, spec, tallies, tolerance, plan):
        super().__init__(spec, tallies, tolerance)
        if len(plan.classes) > MOST_LINES or len(plan.packings) > MOST_PACKINGS:
            raise ValueError("the system is too large for this core")
        self.line_count, self.packing_count = len(plan.classes), len(plan.packings)
        self.places_per_job = 1 if plan.only_present else 4
        self.recheck, self.name = plan.recheck, plan.route
        for number, kind in enumerate(plan.classes):
            self.remaining[number], self.lines[number].kind = quad_of(1), kind
            self.lines[number].digit = int(5 ** (len(plan.classes) - 1 - number))
            self.lines[number].duration = spec.is_rigid / spec.size_per_duration(spec.needs[kind])
            self.line_of[<int>kind] = &self.lines[number]
            for row, packing in enumerate(plan.packings):
                self.packings[row][number] = packing[number]
        state_size = sizeof(State) + MOST_LINES * sizeof(Lanes)
        self.table = StateTable(0, len(plan.decisions) * state_size)
        first_codes = {}
        for code, rates in enumerate(plan.decisions):
            if first_codes.setdefault(tuple(rates), code) < code:
                self.states[code] = self.states[<int>first_codes[tuple(rates)]]
                continue
            self.states[code] = self.table.new_state(len(rates))
            self.table.describe(self.states[code], rates, self.capacity)
            self.states[code].waiting -= len(rates)  # `advance` adds the jobs present.
            self.states[code].number = code

    def __dealloc__(self):
        for number in range(self.line_count):
            free(self.lines[number].memory)

    @property
    def route(self):
        return self.name

    @property
    def backlog(self):
        return self.present

    def feed(self, block):
        Core.feed(self, block)
        self.recheck(self.decision(self.line_count).number)

    def collect(self):
        self.totals.waiting = max(self.totals.waiting, 0.0)  # Rounding can leave it just below.
        return Core.collect(self)

    cdef int run(self, const Block* block) except -1 nogil:
        cdef int64_t number
        for number in range(self.line_count):
            make_room(&self.lines[number], block.count, self.clock)
        self.clock = 0
        # Spelt out, so that the compiler unrolls the loops over the lines.
        if self.line_count == 2:
            self.walk(block[0], 2)
        else:
            self.walk(block[0], self.line_count)
        return 0

    cdef inline void walk(self, Block block, int64_t lines) noexcept nogil:
        cdef Quad times[MOST_LINES]
        cdef Quad left[MOST_LINES]  # `remaining`, in registers
        cdef State* with_one_fewer[MOST_LINES]
        cdef Quad least = quad_of(0)
        cdef State* state = self.decision(lines)
        cdef State* following
        cdef bint timed = False  # whether `times` and `least` hold for `state`
        cdef double size
        cdef uint64_t finished
        cdef Line* line
        cdef int64_t number, job, code
        for number in range(lines):
            left[number] = self.remaining[number]
        for job in range(block.count):
            self.lag += block.gaps[job]
            while self.lag > self.tolerance:
                if not timed:
                    least = soonest(state, left, times, lines)
                timed = quad_first(least) > self.lag + self.tolerance
                if timed:
                    break
                if unlikely(quad_first(least) == INFINITY):
                    return
                finished = 0
                for number in range(lines):
                    times[number] = quad_minus(times[number], quad_of(self.tolerance))
                    finished |= quad_at_most(times[number], least) << 4 * number
                self.advance(state, left, quad_first(least), lines)
                if unlikely(finished & (finished - 1)) or self.packing_count:
                    while finished:
                        finished = self.remove_first(finished, left, lines)
                    state = self.decision(lines)
                else:
                    # Looked up for every line at once, before it is known whose job ends.
                    code = self.code(lines)
                    for number in range(lines):
                        line = &self.lines[number]
                        with_one_fewer[number] = self.states[
                            code - line.digit * (<uint64_t>(line.count - 1) < 4)
                        ]
                    state = with_one_fewer[lowest_bit(finished) >> 2]
                    self.remove_first(finished, left, lines)

            size = block.sizes[job] + 1e-300
            self.admit(state, self.line_of[block.classes[job]], size, left, lines)
            # Most arrivals change no rate, and then time need not move on.
            following = self.decision(lines)
            if timed & (following != state):
                self.advance(state, left, self.lag, lines)
                timed = False
            state = following
        if timed:
            self.advance(state, left, self.lag, lines)
        for number in range(lines):
            self.remaining[number] = left[number]

    cdef inline int64_t code(self, int64_t lines) noexcept nogil:
        cdef int64_t number, code = 0
        for number in range(lines):
            code = 5 * code + min(self.lines[number].count, 4)
        return code

    cdef inline State* decision(self, int64_t lines) noexcept nogil:
        cdef int64_t row, number, places, count, score, code = 0
        if not self.packing_count:
            return self.states[self.code(lines)]
        # A score is the weight, then the packing for ties, then what can be served of it.
        for row in range(self.packing_count):
            score = 0
            for number in range(lines):
                count, places = self.lines[number].count, self.packings[row][number]
                places = min(places, count * self.places_per_job)
                score += places * ((count << 20) + (self.lines[number].digit << 10))
                score += min(places, count) * self.lines[number].digit
            code = max(code, score)
        return self.states[code & 1023]

    cdef inline void advance(
        self, State* state, Quad* left, double step, int64_t lines
    ) noexcept nogil:
        cdef uint64_t preempted = self.was_served & ~state.served
        cdef int64_t number
        for number in range(lines):
            left[number] = quad_minus(
                left[number], quad_times(lanes_of(state)[number].rate, quad_of(step))
            )
        self.work = spend_in(state, step, self.work, &self.totals)
        if not self.lines[0].duration:
            for number in range(4 * lines):
                self.lines[number >> 2].first[number & 3].service += step * <int>(
                    state.served >> number & 1
                )
        if unlikely(self.ledger.notes_turns):
            self.record_changes(state.served)
        self.clock += step
        self.lag -= step
        self.totals.waiting += self.present * step
        for number in range(lines):
            self.totals.preemptions += ones_of_four(preempted >> 4 * number & 15)
        self.totals.spells += state.has_idle & ~self.was_idle
        self.was_served, self.was_idle = state.served, state.has_idle

    cdef inline void admit(
        self, State* state, Line* line, double size, Quad* left, int64_t lines
    ) noexcept nogil:
        """The job arrives `lag` after the clock, so it is taken out of the sums until then."""
        cdef int64_t number, place = line.count
        line.first[place] = Job(size, self.clock + self.lag, size * line.duration, self.taken_in)
        line.count += 1
        line.first[line.count + 4].remaining = 1
        for number in range(lines):
            left[number] = quad_put(
                left[number], min(place + 4 * (line != &self.lines[number]), 4), size
            )
        self.totals.work_found += self.work - state.total * self.lag
        self.totals.work -= size * self.lag
        self.totals.work_while_idle -= state.idle * size * self.lag
        self.totals.waiting -= self.lag
        self.work += size
        self.present += 1
        self.taken_in += 1

    cdef inline uint64_t remove_first(
        self, uint64_t finished, Quad* left, int64_t lines
    ) noexcept nogil:
        """Remove the job of the lowest bit, and return where the other finished jobs now are."""
        cdef int64_t number, lane, bit = lowest_bit(finished), position = bit & 3
        cdef Line* line = &self.lines[bit >> 2]
        cdef Job* jobs = line.first
        cdef double response = self.clock - jobs[position].arrival
        # At a low load the clock is large, and its rounding must not pass for a wait.
        cdef double wait = response - jobs[position].service - self.clock * 2.0 ** -50
        depart(&self.ledger, jobs[position].index, line.kind, response, wait)
        for lane in range(3, 0, -1):
            jobs[lane] = jobs[lane - (lane <= position)]
        for number in range(lines):
            left[number] = quad_drop(
                left[number],
                min(<uint64_t>(bit - 4 * number), <uint64_t>4),
                self.lines[number].first[4].remaining,
            )
        line.first += 1
        line.count -= 1
        self.present -= 1
        self.was_served = without_bit(self.was_served, bit)
        return without_bit(finished, bit)

    cdef void record_changes(self, uint64_t served) noexcept nogil:
        cdef uint64_t bit, changed = self.was_served ^ served
        cdef Job* job
        while changed:
            bit, changed = lowest_bit(changed), changed & (changed - 1)
            job = self.lines[bit >> 2].first + (bit & 3)
            record_change(&self.ledger, job.index, ~served >> bit & 1, self.clock - job.arrival)


cdef inline Quad soonest(State* state, Quad* left, Quad* times, int64_t lines) noexcept nogil:
    cdef int64_t number
    for number in range(lines):
        times[number] = quad_times(left[number], lanes_of(state)[number].inverse)
    cdef Quad least = times[0]
    for number in range(1, lines):
        least = quad_min(least, times[number])
    return quad_least(least)


cdef inline uint64_t without_bit(uint64_t bits, int64_t bit) noexcept nogil:
    """The later bits of the same quad move down."""
    cdef uint64_t moving = (<uint64_t>16 << (bit & ~3)) - (<uint64_t>1 << bit)
    return (bits & ~moving) | ((bits & moving) >> 1 & moving)


cdef int make_room(Line* line, int64_t jobs, double clock) except -1 nogil:
    """Room for so many more jobs at the end, with the clock set back to 0."""
    cdef int64_t place, offset = line.first - line.memory
    line.room = max(line.room, jobs + line.count + 8)
    line.memory = <Job*>resized(line.memory, line.room, sizeof(Job))
    line.first = line.memory
    memmove(line.first, line.memory + offset, line.count * sizeof(Job))
    for place in range(line.count):
        line.first[place].arrival -= clock
    for place in range(line.count, line.count + 5):
        line.first[place] = Job(1, 0, 0, 0)
    return 0
