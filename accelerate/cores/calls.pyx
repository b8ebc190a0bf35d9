"""The routes that run a policy's own Python in any order: direct calls, and remembered rates."""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .base cimport resized
from ..structures.jobs cimport Job, remaining_size
from .ordered cimport Ordered

from wcfs_sim._systems.referee import Referee

MOST_NUMBERS = 1 << 22  # that each table of the tree may hold
DEEPEST = 64  # how far into a queue to remember, for a policy that declares no front


cdef class DirectCalls(Ordered):
    """Ask the policy at every instant."""

    cdef object referee
    cdef list views  # by slot: the job as the policy sees it, made when it is first shown
    cdef bint sees_progress

    def __init__(self, spec, tallies, tolerance, seed):
        super().__init__(spec, tallies, tolerance)
        self.referee = Referee(spec, tolerance.time, seed)
        self.views = []
        self.sees_progress = not spec.sees.isdisjoint(("ages", "sizes"))

    @property
    def route(self):
        return "direct calls"

    cdef int arrived(self, Job* job) except -1 nogil:
        job.until = 0  # It has no view yet.
        return Ordered.arrived(self, job)

    cdef Py_ssize_t allocate(self) except -1 nogil:
        with gil:
            return self.ask()

    cdef Py_ssize_t ask(self) except -1:
        cdef Py_ssize_t position, decided = 0
        cdef Job* job
        if self.sees_progress:
            for position in range(1, self.pools.size + 1):
                job = self.pools.heap[position].job
                view = self.views[job.slot]
                view._remaining = remaining_size(job)
                view._service = job.served + self.pools.served
        cdef tuple shown = tuple([self.view(self.jobs[position]) for position in range(self.shown)])
        cdef dict rates = self.referee.decide(shown, self.epoch + self.now)
        self.wake = self.now + <double>self.referee.delay
        cdef Py_ssize_t left = len(rates)
        while left:
            self.rates[decided] = rates.get(shown[decided], 0.0)
            left -= self.rates[decided] != 0
            decided += 1
        return decided

    cdef object view(self, Job* job):
        if not job.until:
            job.until = 1
            while len(self.views) <= job.slot:
                self.views.append(None)
            self.views[job.slot] = self.referee.job(
                job.index, job.kind, job.size, job.requested, job.epoch + job.arrival
            )
        return self.views[job.slot]


cdef struct Node:
    int rates  # where its decision starts in the table of rates, or 0 if it has none
    int settled  # whether the policy reads no further


@cython.final
cdef class RememberedRates(DirectCalls):
    """A tree of the prefixes that a classes-only policy has read, with its decision at each.

    The jobs' order depends on more than their classes, so there are no transitions to remember.
    """

    cdef Node* nodes
    cdef int* children  # by node and class; 0 for none
    cdef double* decisions
    cdef Py_ssize_t node_count, decision_count, classes, deepest, most_nodes, most_rates, hits
    cdef bint overflowed

    def __init__(self, spec, tallies, tolerance, seed):
        super().__init__(spec, tallies, tolerance, seed)
        self.classes = len(spec.needs)
        self.deepest = spec.front or DEEPEST
        self.most_nodes, self.most_rates = MOST_NUMBERS // self.classes, MOST_NUMBERS
        # The pages that are never touched cost no memory.
        self.nodes = <Node*>resized(NULL, self.most_nodes, sizeof(Node))
        self.children = <int*>resized(NULL, self.most_nodes * self.classes, sizeof(int))
        self.decisions = <double*>resized(NULL, self.most_rates, sizeof(double))
        self.decision_count = 1
        self.new_node()

    def __dealloc__(self):
        free(self.nodes)
        free(self.children)
        free(self.decisions)

    @property
    def route(self):
        return "remembered rates" + ", then direct calls" * self.overflowed

    cdef Py_ssize_t allocate(self) except -1 nogil:
        cdef Py_ssize_t child, node = 0, depth = 0
        while depth < self.shown and not self.nodes[node].settled:
            child = self.children[node * self.classes + self.jobs[depth].kind]
            if not child:
                return self.learn(depth)
            node, depth = child, depth + 1
        if not self.nodes[node].rates:
            return self.learn(depth)
        memcpy(self.rates, self.decisions + self.nodes[node].rates, depth * sizeof(double))
        self.hits += 1
        if not self.hits % 16384:
            with gil:
                self.referee.confirm(self.kinds(depth), [self.rates[i] for i in range(depth)])
        return depth

    cdef Py_ssize_t learn(self, Py_ssize_t known) except -1 with gil:
        cdef Py_ssize_t depth, length, link, node = 0
        cdef Py_ssize_t most = min(self.shown, self.deepest)
        if known >= self.deepest or not self.has_room(most):
            self.overflowed = True
            return self.ask()
        rates, length, wants_more = self.referee.probe(self.kinds(self.shown), running=True)
        for depth in range(min(length, most)):
            link = node * self.classes + self.jobs[depth].kind
            if not self.children[link]:
                self.children[link] = self.new_node()
            node = self.children[link]
        for depth in range(length):
            self.rates[depth] = rates[depth]
        if length <= most:
            self.nodes[node] = Node(self.decision_count, not wants_more)
            memcpy(self.decisions + self.decision_count, self.rates, length * sizeof(double))
            self.decision_count += length
        return length

    cdef bint has_room(self, Py_ssize_t length) noexcept:
        return (
            self.node_count + length <= self.most_nodes
            and self.decision_count + length <= self.most_rates
        )

    cdef list kinds(self, Py_ssize_t length):
        return [self.jobs[position].kind for position in range(length)]

    cdef int new_node(self) noexcept:
        self.nodes[self.node_count] = Node(0, False)
        memset(self.children + self.node_count * self.classes, 0, self.classes * sizeof(int))
        self.node_count += 1
        return self.node_count - 1
