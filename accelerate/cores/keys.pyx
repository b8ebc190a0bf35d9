"""The Python side of an order's keys."""

from ..tracing.tree cimport NOW

from wcfs_sim._errors import RuleBrokenError
from wcfs_sim._systems.faults import fault, padded
from wcfs_sim.accelerate.tracing.views import GRANT_TYPES
from wcfs_sim.policies._interface import Job as View


cdef class Reader:
    pass


class KeyedJob(View):
    """It fetches what changes only when a key asks for it, and notes that it did."""

    __slots__ = ("_reader",)

    @property
    def _remaining(self):
        (<Reader>self._reader).tree.reads_progress = True
        return job_of(self).remaining

    @property
    def _service(self):
        (<Reader>self._reader).tree.reads_progress = True
        return job_of(self).served

    @property
    def _passed(self):
        cdef Job* job = job_of(self)
        return (job.checkpoint, job.left_then) if job.checkpoint else None

    @property
    def _allocation(self):
        cdef Job* job = job_of(self)
        (<Reader>self._reader).tree.reads_grants = True
        return GRANT_TYPES[<int>job.grant_type](job.grant) if job.grant_type else None


cdef Job* job_of(view) except NULL:
    cdef Job* job = (<Reader>view._reader).job
    if job == NULL or job.index != view._index:
        raise RuleBrokenError("its `order` read a job other than the one that it was given")
    return job


cdef class Keys:
    def __init__(self, caller, learner=None):
        self.caller, self.learner, self.order = caller, learner, caller.key_policy.order
        self.system = caller.key_view if caller.spec.by_time else None
        self.tree = learner.tree if learner else Tree()
        self.is_traced = learner and not learner.refusal
        self.views, self.reader = [], Reader()
        self.reader.tree = self.tree

    cdef object view(self, Job* job):
        while len(self.views) <= job.slot:
            self.views.append(None)
        view = self.views[job.slot]
        if view is None or view._index != job.index:
            view = self.views[job.slot] = KeyedJob.__new__(KeyedJob)
            view._sees, view._reader, view._index = self.caller.key_sees, self.reader, job.index
            view.class_index, view.need, view._size = job.kind, job.need, job.size
            view._drawn, view._arrival = job.drawn, job.arrival_time
        return view

    cdef int consult(self, Job* job) except -1 with gil:
        cdef int part
        if self.is_traced:
            self.learner.consult(self, self.walks)
            self.is_traced = not self.learner.refusal
        if not self.is_traced:
            self.call(job)
        for part in range(self.parts, KEY_PARTS):
            self.parts = part + 1 if job.key[part] > -INFINITY else self.parts
        return 0

    cdef int call(self, Job* job) except -1:
        cdef double* key = job.key
        view, self.reader.job = self.view(job), job
        try:
            if self.system is None:
                found = self.order(view)
            else:
                self.system._now = self.tree.registers[<int>NOW]
                found = self.order(view, self.system)
            if type(found) is float and <double>found == <double>found:
                key[0], key[1], key[2], key[3] = found, -INFINITY, -INFINITY, -INFINITY
            else:
                key[0], key[1], key[2], key[3] = padded(found)
        except Exception as error:
            raise fault(self.caller.policy, [view], error)
        finally:
            self.reader.job = NULL
        return 0

    # For the learner. Each answer is in the same form from the tree as from the key.

    def job_value(self, position, Py_ssize_t column):
        return self.rows[1][column]

    def walk_decision(self):
        cdef const Step* leaf = walk(self.tree, self.rows + 1)
        if leaf.code != ANSWER:
            return leaf.code, None
        parts = [read(self.rows + 1, leaf[1 + part].a) for part in range(leaf.out)]
        return leaf.code, [*parts, *[-INFINITY] * (KEY_PARTS - leaf.out)]

    def ask_decision(self):
        cdef Job* job = <Job*>self.rows[1]
        self.call(job)
        return job.key, INFINITY
