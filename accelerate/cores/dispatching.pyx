"""Sends each job to a server: by a tree of the dispatcher's traced paths, or else by calling it."""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from ..structures.jobs cimport DRAWN, KEY_PARTS, Job, describe
from ..structures.tournament cimport Tournament, compared, entrant, play_all, play_from, tied
from ..tracing.chance cimport Chance, integer_below
from ..tracing.tree cimport ANSWER, NOW, TOLERANCE, Step, Tree, read, walk
from .base cimport Block, resized, unlikely
from .decisions cimport ASK_AGAIN_EVERY, tolerance_at
from .servers cimport Server, Servers, new_tournament, work_of

from functools import partial

from wcfs_sim.policies._dispatchers import QueueView

QUEUE_COLUMNS = {"index": 0, "speed": 1, "length": 2, "work": 3}


@cython.final
cdef class Dispatching(Servers):
    """Row 0 is the job. Row 1 is the queue whose cost is wanted; for `choose`, they all follow."""

    cdef object caller, learner, view
    cdef tuple queues
    cdef Tree tree  # None on direct calls
    cdef Chance chance  # for samples and ties
    cdef Job job
    cdef double** rows  # from row -1
    cdef double* answer  # where the cost or the index that is being worked out will go
    cdef Tournament costs
    cdef int64_t* shuffled
    cdef int64_t sample, walks
    cdef readonly int64_t calls
    cdef bint by_cost, reads_job, reads_work

    def __init__(self, spec, tallies, tolerance, caller, learner=None):
        cdef int64_t index
        super().__init__(spec, tallies, tolerance)
        self.caller, self.learner, self.tree = caller, learner, learner and learner.tree
        self.by_cost, self.sample, self.keeps_gil = caller.by_cost, caller.sample, not learner
        self.chance = Chance()
        self.chance.use(caller.rng)
        self.costs = new_tournament(spec.servers)
        self.rows = <double**>resized(NULL, spec.servers + 2, sizeof(double*))
        self.shuffled = <int64_t*>resized(NULL, spec.servers, sizeof(int64_t))
        memset(&self.job, 0, sizeof(Job))
        self.job.need, self.rows[1] = 1, <double*>&self.job
        for index in range(self.server_count):
            self.rows[2 + index], self.shuffled[index] = <double*>(self.servers + index), index
        readers = [partial(self.queue_value, index) for index in range(self.server_count)]
        self.queues = tuple([QueueView(spec.sees, each) for each in readers])
        self.note_what_is_read()

    def __dealloc__(self):
        free(self.rows)
        free(self.shuffled)
        free(self.costs.nodes)

    @property
    def route(self):
        if not self.learner:
            return "direct calls"
        return "traced decisions" + ", then direct calls" * self.learner.gave_up_paths

    cdef int64_t send(self, const Block* block, Py_ssize_t job) except -1 nogil:
        cdef double index[KEY_PARTS]
        cdef int64_t place
        self.job.index, self.job.kind = self.taken_in, block.classes[job]
        self.job.size = self.job.remaining = block.sizes[job]
        self.job.epoch, self.job.arrival = self.epoch, self.arrival
        for place in range(<int>DRAWN):
            self.job.drawn[place] = block.drawn[place][job] if block.drawn[place] else NAN
        describe(&self.job, 1)
        if self.by_cost:
            return self.cheapest() if self.sample == self.server_count else self.cheapest_drawn()
        self.show_system()
        self.work_out(index)
        return <int64_t>index[0]

    cdef inline int64_t cheapest(self) except -1 nogil:
        """A cost that goes by neither the job nor the work stands until its queue changes."""
        cdef int64_t place, index, unsure = 0
        cdef int parts = self.costs.parts
        cdef bint is_known, are_kept = not (self.reads_job or self.reads_work)
        for index in range(0 if are_kept else self.server_count):
            self.cost_of(index, entrant(&self.costs, index).key)
        if are_kept:
            for place in range(self.changed_count):
                index = self.changed[place]
                is_known = self.cost_of(index, entrant(&self.costs, index).key)
                play_from(&self.costs, index)
                self.servers[index].has_changed, self.changed[unsure] = not is_known, index
                unsure += not is_known
            self.changed_count = unsure
        if self.costs.parts > parts or not are_kept:
            play_all(&self.costs)
        return tied(&self.costs, integer_below(self.chance.bits, self.costs.nodes[1].ties))

    cdef inline int64_t cheapest_drawn(self) except -1 nogil:
        """The sample is in a random order, so its first is a fair choice among ties."""
        cdef int64_t* order = self.shuffled
        cdef int64_t place, other, best = 0
        for place in range(self.sample):
            other = place + integer_below(self.chance.bits, self.server_count - place)
            order[place], order[other] = order[other], order[place]
            self.cost_of(order[place], entrant(&self.costs, place).key)
            other = compared(
                entrant(&self.costs, place).key, entrant(&self.costs, best).key, self.costs.parts
            )
            best += (place - best) * <int>(other < 0)
        return order[best]

    cdef inline int cost_of(self, int64_t index, double* key) except -1 nogil:
        self.rows[2] = <double*>(self.servers + index)
        if self.reads_work:
            self.servers[index].work = work_of(self, self.servers + index)
        return self.work_out(key)

    cdef inline void show_system(self) noexcept nogil:
        if self.tree is None:
            return
        self.tree.chance.kept = self.tree.chance.logged
        self.tree.registers[<int>NOW] = self.job.arrival_time
        self.tree.registers[<int>TOLERANCE] = tolerance_at(self.job.arrival_time, self.tolerance)
        self.show_works()

    cdef inline void show_works(self) noexcept nogil:
        cdef int64_t index
        for index in range(self.server_count if self.reads_work else 0):
            self.servers[index].work = work_of(self, self.servers + index)

    cdef inline int work_out(self, double* answer) except -1 nogil:
        """Whether the tree knew it."""
        self.walks += 1
        if self.tree is not None and <size_t>self.walks % ASK_AGAIN_EVERY:
            if self.take(walk(self.tree, self.rows + 1), answer):
                return True
        return self.consult(answer)

    cdef inline bint take(self, const Step* leaf, double* answer) noexcept nogil:
        """False if a plain call must decide, or refuse."""
        cdef int part
        cdef bint is_valid = True
        if unlikely(leaf.code != ANSWER):
            return False
        answer[0] = answer[1] = answer[2] = answer[3] = -INFINITY
        for part in range(leaf.out):
            answer[part] = read(self.rows + 1, leaf[1 + part].a)
            is_valid &= answer[part] == answer[part]
        self.costs.parts = max(self.costs.parts, leaf.out)
        return is_valid and (self.by_cost or 0 <= answer[0] < self.server_count)

    cdef int consult(self, double* answer) except -1 with gil:
        self.answer = answer
        if self.learner:
            self.learner.consult(self, self.walks)
            self.note_what_is_read()
        else:
            self.ask_decision()
        return False

    cdef note_what_is_read(self):
        self.reads_job = not self.learner or self.learner.reads_job
        self.reads_work = self.learner and self.learner.reads_work

    def queue_value(self, int64_t index, str name):
        cdef Server* server = self.servers + index
        if name == "work":
            return work_of(self, server)
        return server.count if name == "length" else index if name == "index" else server.speed

    # For the learner. Each answer is in the same form from the tree as from the dispatcher.

    def job_value(self, int64_t row, Py_ssize_t column):
        cdef Server* server = <Server*>self.rows[1 + row]
        if row:
            server.work = work_of(self, server)
        return self.rows[1 + row][column]

    def walk_decision(self):
        cdef double answer[KEY_PARTS]
        self.note_what_is_read()
        self.job_value(1, 0)
        if not self.by_cost:
            self.show_works()
        cdef const Step* leaf = walk(self.tree, self.rows + 1)
        self.take(leaf, answer)
        return leaf.code, answer if leaf.code == ANSWER else None

    def ask_decision(self):
        cdef Job* job = &self.job
        cdef double* answer = self.answer
        self.calls += 1
        if not job.has_view:
            self.view = self.caller.job(job.index, job.kind, job.size, job.drawn, job.arrival_time)
            job.has_view = True
        if self.by_cost:
            found = self.caller.cost(self.view, self.queues[<int64_t>self.rows[2][0]])
        else:
            found = self.caller.choose(self.view, self.queues), -INFINITY, -INFINITY, -INFINITY
        answer[0], answer[1], answer[2], answer[3] = found
        for part in range(self.costs.parts, KEY_PARTS):
            self.costs.parts = part + 1 if answer[part] > -INFINITY else self.costs.parts
        return list(found), INFINITY
