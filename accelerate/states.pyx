"""The remembered decisions of a classes-only policy, in bounded memory."""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memset

from .core cimport idle_share, resized

from wcfs_sim._systems.referee import Referee

MOST_STATES = 1 << 17
MOST_BYTES = 1 << 26

cdef enum:
    SCRATCH = 0  # once the table is full, each new front is learnt into this state and forgotten


cdef class States:
    def __init__(self, system):
        self.referee = Referee(system)
        self.classes = len(system._needs)
        self.front = system._front
        self.numbers = {}
        self.keys = [()]
        self.all = <State**>resized(NULL, MOST_STATES + 2, sizeof(State*))
        self.all[SCRATCH] = new_state(self.front, self.classes)
        self.count = 1

    def __dealloc__(self):
        for number in range(self.count):
            free(self.all[number])
        free(self.all)

    def collect(self):
        """The totals that follow from the time spent in each state since the last call."""
        for number in range(self.count):
            fold(self.all[number], &self.totals)
        totals = <dict>self.totals
        memset(&self.totals, 0, sizeof(Totals))
        return totals

    cdef State* find(self, tuple key) except NULL:
        if key in self.numbers:
            return self.all[<int>self.numbers[key]]
        rates, _, wants_more = self.referee.probe(key, running=True)
        cdef State* state = self.all[SCRATCH]
        if self.count > MOST_STATES or self.memory > MOST_BYTES:
            self.overflowed = True
            self.keys[SCRATCH] = key
            fold(state, &self.totals)
        else:
            state = self.all[self.count] = new_state(len(key), self.classes)
            self.memory += bytes_for(len(key), self.classes)
            state.number = self.numbers[key] = self.count
            self.keys.append(key)
            self.count += 1

        # A narrow front is always filled: fewer branches then depend on the classes.
        state.open = len(key) < self.front if self.front <= NARROW else wants_more
        describe(state, rates, self.referee.system._capacity)
        self.leaks |= state.idle != 0 and not state.open
        return state

    cdef State* learn_arrival(self, State* state, int kind) except NULL with gil:
        cdef State* result = self.find(self.keys[state.number] + (kind,))
        if state.number != SCRATCH and result.number != SCRATCH:
            state.after_arrival[kind] = result
        return result

    cdef State* learn_departure(self, State* state, int position) except NULL with gil:
        key = self.keys[state.number]
        cdef State* result = self.find(key[:position] + key[position + 1:])
        if state.number != SCRATCH and result.number != SCRATCH:
            lanes_of(state)[position].without = result
        return result

    cdef int confirm(self, State* state) except -1:
        rates = [lanes_of(state)[position].rate for position in range(state.length)]
        self.referee.confirm(self.keys[state.number], rates)
        return 0


cdef size_t bytes_for(int length, int classes) noexcept:
    return sizeof(State) + max(length - NARROW, 0) * sizeof(Lane) + classes * sizeof(State*)


cdef State* new_state(int length, int classes) except NULL:
    cdef State* state = <State*>resized(NULL, 1, bytes_for(length, classes))
    memset(state, 0, bytes_for(length, classes))
    state.after_arrival = <State**>(lanes_of(state) + max(length, NARROW))
    return state


cdef int describe(State* state, tuple rates, double capacity) except -1:
    cdef Lane* lanes = lanes_of(state)
    cdef int position
    cdef double rate
    state.length, state.served, state.total = len(rates), 0, 0
    for position in range(max(state.length, NARROW)):
        rate = rates[position] if position < state.length else 0
        lanes[position] = Lane(rate, 1 / rate if rate else INFINITY, NULL)
        state.served |= <uint64_t>(rate > 0) << position
        state.total += rate
    state.idle = idle_share(state.total, capacity)
    state.has_idle = state.idle > 0
    return 0


cdef void fold(State* state, Totals* totals) noexcept:
    totals.duration += state.time
    totals.idle += state.idle * state.time
    totals.saturated += 0 if state.has_idle else state.time
    totals.waiting += (state.length - ones(state.served)) * state.time
    totals.work += state.area
    totals.work_while_idle += state.idle * state.area
    state.time = state.area = 0
