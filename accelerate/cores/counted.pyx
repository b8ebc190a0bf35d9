"""The core for a CountPolicy, traced or on direct calls: a line of jobs for each class."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from ..structures.jobs cimport Job, Line, append, unlink
from ..tracing.tree cimport ANSWER, DELAY, SHOWN, Step, read, walk
from .decisions cimport DecisionSource, is_stuck, known_answer, set_clock
from .base cimport resized
from .pooled cimport Pooled

from collections.abc import Iterator

from wcfs_sim._systems.faults import counts_shown

cdef enum:
    MOST_RATES_KNOWN = 1 << 18


cdef struct Class:
    Line line  # oldest first
    Job* waiting  # the oldest job not in service
    double rate  # of each job in service
    int64_t wanted  # scratch: how many to serve
    int64_t digit  # what a job in service adds to the code of the running counts


@cython.final
cdef class Counted(Pooled):
    """An entry of a leaf is (class, count, rate), for each class that may have changed."""

    cdef DecisionSource source
    cdef Class* classes
    cdef double* counts  # the jobs waiting by class, then those running, then the servers in use
    cdef double* rows[2]
    cdef Py_ssize_t class_count
    cdef int64_t used, code
    cdef bint only_servers_limit, sees_empty
    cdef dict known_rates

    def __init__(self, spec, tallies, tolerance, caller, learner=None):
        super().__init__(spec, tallies, tolerance)
        self.source, self.keeps_gil = DecisionSource(caller, learner), learner is None
        self.class_count, self.known_rates = len(spec.needs), {}
        self.only_servers_limit, self.sees_empty = spec.only_servers_limit, "empty" in spec.sees
        self.classes = <Class*>resized(NULL, self.class_count, sizeof(Class))
        cdef size_t columns = 2 * self.class_count + 1
        self.rows[1] = self.counts = <double*>resized(NULL, columns, sizeof(double))
        memset(self.counts, 0, columns * sizeof(double))
        digits = learner and learner.digits or [0] * self.class_count
        for kind, need in enumerate(spec.needs):
            self.classes[kind] = Class(Line(NULL, NULL), NULL, need / spec.servers, 0, digits[kind])

    def __dealloc__(self):
        free(self.classes)
        free(self.counts)

    @property
    def route(self):
        if self.source.tree is None:
            return "direct calls"
        return "traced decisions" + ", then direct calls" * self.source.learner.gave_up_paths

    @property
    def calls(self):
        return self.source.calls

    def collect(self):
        return self.source.with_levels(Pooled.collect(self))

    cdef int arrived(self, Job* job) except -1 nogil:
        cdef Class* own = self.classes + job.kind
        append(&own.line, job)
        own.waiting = own.waiting if own.waiting else job
        self.counts[job.kind] += 1
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        cdef Class* own = self.classes + job.kind
        if job.rate:
            self.add_running(job.kind, -1)
        else:
            own.waiting = job.younger if job == own.waiting else own.waiting
            self.counts[job.kind] -= 1
        unlink(&own.line, job)
        return 0

    cdef inline void add_running(self, int kind, int64_t jobs) noexcept nogil:
        self.counts[self.class_count + kind] += jobs
        self.used += jobs * self.needs[kind]
        self.code += jobs * self.classes[kind].digit

    cdef int decide(self) except -1 nogil:
        if not (self.present or self.sees_empty):
            return 0
        if self.source.tree is None:
            with gil:
                return self.ask()
        self.source.tree.registers[<int>SHOWN] = self.code
        self.counts[2 * self.class_count] = self.used
        cdef const Step* leaf = known_answer(self.source, self, self.rows + 1)
        if leaf and self.follow(leaf):
            return self.conclude(self.source.tree.registers[<int>DELAY])
        with gil:
            if leaf:
                self.source.learner.refuse("it broke a rule")  # Direct calls will say which.
            set_clock(self.source.tree, self)
            self.source.learner.consult(self, self.source.walks)
        return 0

    cdef inline int follow(self, const Step* leaf) except -1 nogil:
        """False if the counts are not legal. Checking here keeps those branches off the tree."""
        cdef int64_t number, kind, count, more, used = self.used
        for number in range(1, leaf.out + 1):
            kind = leaf[number].out
            count = self.classes[kind].wanted = <int64_t>read(self.rows + 1, leaf[number].a)
            more = count - <int64_t>self.counts[self.class_count + kind]
            if count < 0 or more > self.counts[kind]:
                return False
            used += more * self.needs[kind]
        if self.only_servers_limit and used > self.servers:
            return False
        for number in range(1, leaf.out + 1):
            kind = leaf[number].out
            self.serve_oldest(kind, self.classes[kind].wanted, read(self.rows + 1, leaf[number].b))
        return True

    cdef inline int serve_oldest(self, int kind, int64_t count, double rate) except -1 nogil:
        cdef Class* own = self.classes + kind
        cdef int64_t more = count - <int64_t>self.counts[self.class_count + kind]
        cdef Job* job = own.line.first
        self.add_running(kind, more)
        self.counts[kind] -= more
        for _ in range(-more):
            own.waiting = own.waiting.older if own.waiting else own.line.last
            self.serve(own.waiting, 0)
        if count and rate != own.rate:
            own.rate = rate
            while job != own.waiting:
                self.serve(job, rate)
                job = job.younger
        for _ in range(more):
            self.serve(own.waiting, rate)
            own.waiting = own.waiting.younger
        return 0

    cdef inline int conclude(self, double delay) except -1 nogil:
        cdef bint serves = self.pools.size or not self.present
        if not (serves or self.source.may_idle):
            with gil:
                self.source.caller.refuse_standstill(self.described(), False)
        if is_stuck(self.source, self, serves, delay):
            with gil:
                raise self.source.caller.stuck(self.described(), serves)
        return 0

    cdef tuple running_counts(self):
        cdef double* running = self.counts + self.class_count
        return tuple([<int64_t>running[kind] for kind in range(self.class_count)])

    cdef tuple present_counts(self):
        cdef double* running = self.counts + self.class_count
        return tuple([<int64_t>(self.counts[i] + running[i]) for i in range(self.class_count)])

    cdef str described(self):
        return counts_shown(self.present_counts(), self.running_counts())

    cdef int ask(self) except -1:
        cdef Py_ssize_t kind
        caller = self.source.caller
        present, running = self.present_counts(), self.running_counts()
        self.source.begin(self)
        try:
            answer = caller.policy.serve(present, running, self.source.view)
            if type(answer) is not list and isinstance(answer, Iterator):
                answer = list(answer)
            counts, rates = self.judged(present, answer)
            if self.source.audit_is_due(0):
                caller.audit_counts(present, running, answer)
        except Exception as error:
            raise caller.fault(self.described(), error)
        for kind in range(self.class_count):
            self.serve_oldest(kind, counts[kind], rates[kind])
        return self.conclude(self.source.end())

    cdef tuple judged(self, tuple present, answer):
        """As the policy caller would, but a legal answer of plain ints costs no call to it."""
        cdef Py_ssize_t kind
        cdef int64_t used = 0
        if type(answer) not in (list, tuple) or len(answer) != self.class_count:
            return self.source.caller.judge_counts(present, answer)
        for kind, count in enumerate(answer):
            if type(count) is not int or not 0 <= count <= present[kind]:
                return self.source.caller.judge_counts(present, answer)
            used += <int64_t>count * self.needs[kind]
        if self.only_servers_limit and used <= self.servers:
            return answer, self.source.caller.full_rates
        key = tuple(answer)
        known = self.known_rates.get(key) or self.source.caller.judge_counts(present, answer)
        if len(self.known_rates) * self.class_count < MOST_RATES_KNOWN:
            self.known_rates[key] = known
        return known

    # For the learner. Each answer is in the same form from the tree as from the policy.

    def count_value(self, Py_ssize_t column):
        return self.counts[column]

    def walk_decision(self):
        cdef const Step* leaf = walk(self.source.tree, self.rows + 1)
        if leaf.code != ANSWER:
            return leaf.code, None
        cdef Step entry
        answer = self.in_service()
        for entry in leaf[1:leaf.out + 1]:
            answer[entry.out] = read(self.rows + 1, entry.a), read(self.rows + 1, entry.b)
        return leaf.code, {kind: each for kind, each in answer.items() if each[0]}

    def ask_decision(self):
        self.ask()
        return self.in_service(), self.source.end()

    cdef dict in_service(self):
        running = enumerate(self.running_counts())
        return {kind: (count, self.classes[<int>kind].rate) for kind, count in running if count}
