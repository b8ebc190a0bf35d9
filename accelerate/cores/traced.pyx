"""The core that walks a tree of traced decisions, and calls the policy only where it must."""

cimport cython
from libc.math cimport INFINITY

from ..structures.jobs cimport KEY_PARTS, Job
from ..tracing.tree cimport ANSWER, DELAY, SHOWN, Step, Tree, read, walk
from .decisions cimport ASK_AGAIN_EVERY, known_answer, set_clock
from .calls cimport DirectCalls, conclude, give, restore_order
from .ordered cimport serve_chosen

from wcfs_sim._attributes import DRAWN
from wcfs_sim.accelerate.tracing.views import GRANT_TYPES


def _columns():
    cdef Job job
    cdef double* first = <double*>&job
    return {
        "class_index": &job.class_index - first,
        "need": &job.servers - first,
        "share": &job.share - first,
        "_size": &job.size - first,
        "_remaining": &job.remaining - first,
        "_service": &job.served - first,
        "_arrival": &job.arrival_time - first,
        "grant": &job.grant - first,
        "grant_type": &job.grant_type - first,
    } | {each.name: job.drawn - first + position for position, each in enumerate(DRAWN)}


COLUMNS = _columns()


@cython.final
cdef class TracedDecisions(DirectCalls):
    """An entry of a leaf is (position, rate, grant, the grant's type), or one part of a key."""

    cdef Tree keys
    cdef double* key_rows[2]
    cdef object key_learner
    cdef size_t keys_walked

    def __init__(self, spec, tallies, tolerance, caller, learner, key_learner):
        super().__init__(spec, tallies, tolerance, caller, learner)
        self.key_learner = key_learner
        self.keys = key_learner and key_learner.tree
        self.key_parts = 0 if self.by_key else self.key_parts

    @property
    def route(self):
        return "traced decisions" + ", then direct calls" * self.source.learner.gave_up_paths

    cdef int decide(self) except -1 nogil:
        cdef const Step* leaf
        cdef const Step* entry
        cdef Py_ssize_t number
        if not self.present:
            serve_chosen(self, 0)
            return 0
        self.keys_move = self.by_key and self.keys.reads_progress
        restore_order(self)
        cdef double** rows = <double**>self.jobs
        self.source.tree.registers[<int>SHOWN] = self.shown
        leaf = known_answer(self.source, self, rows)
        if leaf == NULL:
            set_clock(self.source.tree, self)
            with gil:
                self.source.learner.consult(self, self.source.walks)
            return 0
        for number in range(leaf.out):
            entry = leaf + 1 + number
            give(self, self.jobs[entry.out], read(rows, entry.a), read(rows, entry.b), entry.jump)
        return conclude(self, self.source.tree.registers[<int>DELAY])

    cdef int write_key(self, Job* job) except -1 nogil:
        cdef double* key = job.key
        cdef int part
        self.key_rows[1] = <double*>job
        self.keys_walked += 1
        cdef const Step* leaf = walk(self.keys, self.key_rows + 1)
        cdef bint known = leaf.code == ANSWER and self.keys_walked % ASK_AGAIN_EVERY != 0
        key[0] = key[1] = key[2] = key[3] = -INFINITY
        for part in range(leaf.out if known else 0):
            key[part] = read(self.key_rows + 1, leaf[1 + part].a)
            known &= key[part] == key[part]  # A plain call refuses NaN.
        if known:
            self.key_parts = max(self.key_parts, leaf.out)
            return 0
        with gil:
            key[0], key[1], key[2], key[3] = self.key_learner.consult(self, self.keys_walked)
        for part in range(self.key_parts, KEY_PARTS):
            self.key_parts = part + 1 if key[part] > -INFINITY else self.key_parts
        return 0

    cdef object view(self, Job* job):
        """Views fall behind while the tree decides, and a traced policy keeps none."""
        view = DirectCalls.view(self, job)
        view._remaining, view._service = job.remaining, job.served
        view._allocation = GRANT_TYPES[<int>job.grant_type](job.grant) if job.grant_type else None
        return view

    cdef int note_grant(self, Job* job, grant, double rate) except -1:
        if self.sees_allocation:
            give(self, job, rate, grant, self.source.learner.grant_type(grant))
        else:
            give(self, job, rate, 0, 0)
        return 0

    cdef int note_idle_grants(self, dict grants) except -1:
        self.source.learner.refuse_idle_grant()

    # For the learners. Each answer is in the same form from the tree as from the policy.

    def job_value(self, Py_ssize_t position, Py_ssize_t column):
        if not 0 <= position < self.shown:
            raise IndexError(position)
        return (<double*>self.jobs[position])[column]

    def keyed_job_value(self, position, Py_ssize_t column):
        return self.key_rows[1][column]

    def walk_decision(self):
        cdef double** rows = <double**>self.jobs
        cdef const Step* leaf = walk(self.source.tree, rows)
        if leaf.code != ANSWER:
            return leaf.code, None
        cdef Step entry
        return leaf.code, {
            self.jobs[entry.out].index: (read(rows, entry.a), read(rows, entry.b), entry.jump)
            for entry in leaf[1:leaf.out + 1]
        }

    def ask_decision(self):
        cdef Job* job
        self.ask()
        answer = {}
        for job in self.serving[:self.running]:
            answer[job.index] = job.rate, job.grant, job.grant_type
        return answer, self.source.delay()

    def walk_key(self):
        cdef const Step* leaf = walk(self.keys, self.key_rows + 1)
        if leaf.code != ANSWER:
            return leaf.code, None
        parts = [read(self.key_rows + 1, leaf[1 + part].a) for part in range(leaf.out)]
        return leaf.code, (*parts, *[-INFINITY] * (KEY_PARTS - leaf.out))

    def ask_key(self):
        return self.source.caller.key(self.view(<Job*>self.key_rows[1])), INFINITY
