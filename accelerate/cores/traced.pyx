"""The core that walks a tree of traced decisions, and calls the policy only where it must."""

cimport cython

from ..structures.jobs cimport Job
from ..tracing.tree cimport ANSWER, CHOSEN, DELAY, SHOWN, Step, read, walk
from .calls cimport DirectCalls, conclude, give
from .decisions cimport known_answer, set_clock
from .ordered cimport serve_chosen, show_front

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
        "_index": &job.number - first,
        "checkpoint": &job.checkpoint - first,
        "left_then": &job.left_then - first,
        "grant": &job.grant - first,
        "grant_type": &job.grant_type - first,
    } | {each.name: job.drawn - first + position for position, each in enumerate(DRAWN)}


COLUMNS = _columns()


@cython.final
cdef class TracedDecisions(DirectCalls):
    """An entry of a leaf is (position, rate, grant, the grant's type)."""

    @property
    def route(self):
        return "traced decisions" + ", then direct calls" * self.source.learner.gave_up_paths

    cdef int decide(self) except -1 nogil:
        cdef const Step* leaf
        cdef const Step* entry
        cdef Py_ssize_t number
        if not (self.present or self.sees_empty):
            return serve_chosen(self, 0)
        show_front(self)
        cdef double** rows = <double**>self.queue.jobs
        self.source.tree.registers[<int>SHOWN] = self.shown
        leaf = known_answer(self.source, self, rows)
        if leaf == NULL:
            set_clock(self.source.tree, self)
            with gil:
                self.source.learner.consult(self, self.source.walks)
            return 0
        for number in range(leaf.out):
            entry = leaf + 1 + number
            give(self, served(rows, entry), read(rows, entry.a), read(rows, entry.b), entry.jump)
        return conclude(self, self.source.tree.registers[<int>DELAY])

    cdef object view(self, Job* job):
        """Views fall behind while the tree decides, and a traced policy keeps none."""
        view = DirectCalls.view(self, job)
        view._remaining, view._service = job.remaining, job.served
        view._passed = (job.checkpoint, job.left_then) if job.checkpoint else None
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
        return (<double*>self.queue.jobs[position])[column]

    def walk_decision(self):
        cdef double** rows = <double**>self.queue.jobs
        cdef const Step* leaf = walk(self.source.tree, rows)
        if leaf.code != ANSWER:
            return leaf.code, None
        cdef Step entry
        return leaf.code, {
            served(rows, &entry).index: (read(rows, entry.a), read(rows, entry.b), entry.jump)
            for entry in leaf[1:leaf.out + 1]
        }

    def ask_decision(self):
        cdef Job* job
        self.ask()
        answer = {}
        for job in self.serving[:self.running]:
            answer[job.index] = job.rate, job.grant, job.grant_type
        return answer, self.source.end()


cdef inline Job* served(double** rows, const Step* entry) noexcept nogil:
    return <Job*>rows[entry.out if entry.out < CHOSEN else <int>rows[-1][entry.out - CHOSEN]]
