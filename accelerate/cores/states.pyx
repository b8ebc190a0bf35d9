"""The remembered decisions of a classes-only policy, in bounded memory."""

from libc.math cimport INFINITY

from .base cimport idle_share
from ..structures.four_lanes cimport quad_get, quad_put

import numpy as np

from wcfs_sim._systems.policy_caller import PolicyCaller

MOST_STATES = 1 << 17
MOST_BYTES = 1 << 26


cdef class StateTable:
    """States, packed in one array. NumPy asks for huge pages, which spares many TLB misses."""

    def __init__(self, int links, size_t size):
        self.memory = np.zeros(size + 64, dtype=np.uint8)
        cdef size_t start = self.memory.ctypes.data
        self.end = <char*>(start + -start % 64)
        self.limit = self.end + size
        self.links_size = (links + 1) // 2 * 2 * sizeof(State*)  # An even number aligns the quads.

    cdef State* new_state(self, int room) noexcept:
        cdef size_t size = self.links_size + sizeof(State) + max((room + 3) // 4, 1) * sizeof(Lanes)
        if self.end + size > self.limit:
            return NULL
        cdef State* state = <State*>(self.end + self.links_size)
        self.end += size
        return state

    cdef int describe(self, State* state, rates, double capacity) except -1:
        self.leaves_waiting |= not all(rates)
        cdef Lanes* lanes
        cdef int position
        cdef double rate
        state.length, state.served, state.total = len(rates), 0, 0
        for position in range(max((state.length + 3) // 4, 1) * 4):
            rate = rates[position] if position < state.length else 0
            lanes = lanes_of(state) + position // 4
            lanes.rate = quad_put(lanes.rate, position % 4, rate)
            lanes.inverse = quad_put(lanes.inverse, position % 4, 1 / rate if rate else INFINITY)
            state.served |= <uint64_t>(rate > 0) << position
            state.total += rate
        state.idle = idle_share(state.total / capacity)
        state.has_idle = state.idle > 0
        state.unsaturated = state.has_idle
        state.waiting = state.length - ones(state.served)
        return 0


cdef class States(StateTable):
    def __init__(self, spec, is_sorted):
        classes, self.front = len(spec.needs), spec.front
        enough = 2 * (classes + 1) ** self.front * (8 * classes + 32 * self.front + 256)
        super().__init__(classes, min(enough, MOST_BYTES))
        if is_sorted and (classes > MOST_SORTED or self.front <= NARROW):
            raise ValueError("these states cannot be sorted")
        self.caller, self.is_sorted = PolicyCaller(spec), is_sorted
        self.addresses = {}
        self.keys = [()]
        self.scratch = self.new_state(self.front)

    cdef State* find(self, tuple key) except NULL:
        if key in self.addresses:
            return <State*><size_t>self.addresses[key]
        rates, _, wants_more = self.caller.probe(key, running=True)
        cdef State* state = self.new_state(len(key)) if len(self.keys) <= MOST_STATES else NULL
        if state == NULL:
            self.overflowed = True
            state = self.scratch
            self.keys[state.number] = key
        else:
            self.addresses[key], state.number = <size_t>state, len(self.keys)
            self.keys.append(key)

        # A narrow front is always filled: fewer branches then depend on the classes.
        state.open = len(key) < self.front if self.front <= NARROW else wants_more
        self.describe(state, rates, self.caller.spec.capacity)
        needs = self.caller.spec.needs
        for kind, need in enumerate(needs if self.is_sorted else ()):
            state.places[kind] = sum([needs[other] >= need for other in key])
        self.leaks |= state.idle != 0 and not state.open
        return state

    cdef State* learn_arrival(self, State* state, int kind) except NULL with gil:
        key = self.keys[state.number]
        place = state.places[kind] if self.is_sorted else len(key)
        cdef State* result = self.find((*key[:place], kind, *key[place:]))
        if state != self.scratch and result != self.scratch:
            after_arrival(state, kind)[0] = result
        return result

    cdef State* learn_departure(self, State* state, int position) except NULL with gil:
        key = self.keys[state.number]
        cdef State* result = self.find(key[:position] + key[position + 1:])
        if state != self.scratch and result != self.scratch:
            lanes_of(state)[position // 4].without[position % 4] = result
        return result

    cdef int confirm(self, State* state) except -1:
        rates = [quad_get(&lanes_of(state)[i // 4].rate, i % 4) for i in range(state.length)]
        self.caller.confirm(self.keys[state.number], rates)
        return 0
