"""The kernel for conservative backfilling. A job's reservation is from `mark` to `until`."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memmove

from ..cores.base cimport resized
from ..cores.events cimport spend
from ..cores.pooled cimport Pooled, start
from ..cores.queue cimport Queue, insert, remove
from ..structures.jobs cimport REQUESTED, Job, describe

from wcfs_sim.policies._backfilling import depth_of


cdef struct Step:
    double time
    int unreserved  # from `time` to the next step


@cython.final
cdef class ConservativeKernel(Pooled):
    cdef readonly Queue queue  # the waiting jobs
    cdef Step* plan
    cdef Py_ssize_t steps, plan_size
    cdef Py_ssize_t holders, depth  # how many waiting jobs have a reservation, and how many may
    cdef int used
    cdef bint ended
    cdef bint loose  # whether some job may be able to move up: if not, trying is skipped

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.queue = Queue(spec, tolerance)
        self.plan = <Step*>resized(NULL, 1, sizeof(Step))
        self.plan[0] = Step(0, self.servers)
        self.steps = self.plan_size = 1
        self.depth = depth_of(spec.policy) or 2 ** 62

    def __dealloc__(self):
        free(self.plan)

    @property
    def affordable_backlog(self):
        return 2000  # Each decision walks the whole queue.

    cdef int arrived(self, Job* job) except -1 nogil:
        job.mark = job.until = INFINITY
        if self.queue.by_key:
            describe(job, self.servers)
        return insert(self.queue, self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        if job.rate:
            self.used -= job.need
        else:
            remove(self.queue, job)
            if job.mark == INFINITY:
                return 0
            self.holders -= 1
        self.ended = True
        self.loose |= job.until > self.now + self.tolerance
        return self.change(job, job.need)

    cdef void set_back(self, double shift) noexcept nogil:
        cdef Py_ssize_t place
        cdef Job* job
        Pooled.set_back(self, shift)
        for place in range(self.steps):
            self.plan[place].time -= shift
        for place in range(1, self.pools.size + 1):
            move_earlier(self.pools.heap[place].job, shift)
        for job in self.queue.jobs[:self.queue.count]:
            move_earlier(job, shift)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t place = 0
        self.erase(0, self.split(self.now))
        if self.queue.by_time:
            self.queue.refresh(self)
        self.plan_ahead()
        self.start_holders()
        # Each that has started leaves a place for the first job with no reservation.
        while self.holders < min(self.depth, self.queue.count):
            while self.queue.jobs[place].mark < INFINITY:
                place += 1
            self.reserve(self.queue.jobs[place])
            self.start_if_due(self.queue.jobs[place])
        return 0

    cdef int plan_ahead(self) except -1 nogil:
        """In order, jobs move up if one has ended, and those with no reservation get one."""
        cdef bint moving_up = self.ended and self.loose
        cdef Py_ssize_t unmoved = self.holders * moving_up
        cdef double promised
        cdef Job* job
        self.ended, self.loose = False, self.loose and not moving_up
        for job in self.queue.jobs[:self.queue.count]:
            if not unmoved and self.holders == min(self.depth, self.queue.count):
                break
            if job.mark < INFINITY and moving_up:
                promised, unmoved = job.mark, unmoved - 1
                self.change(job, job.need)
                self.holders -= 1
                self.reserve(job)
                self.loose |= job.mark < promised - self.tolerance
            elif job.mark == INFINITY and self.holders < self.depth:
                self.reserve(job)
            spend(self, 1)
        return 0

    cdef int start_holders(self) except -1 nogil:
        cdef Py_ssize_t place = 0, unseen = self.holders
        cdef Job* job
        while unseen:
            job = self.queue.jobs[place]
            unseen -= job.mark < INFINITY
            place += not (job.mark < INFINITY and self.start_if_due(job))
        return spend(self, place)

    cdef int start_if_due(self, Job* job) except -1 nogil:
        if job.mark > self.now + self.tolerance:
            self.wake = min(self.wake, job.mark)
        elif job.need <= self.servers - self.used:
            remove(self.queue, job)
            start(self, job)
            self.used += job.need
            self.holders -= 1
            return True
        return False

    cdef int reserve(self, Job* job) except -1 nogil:
        cdef double first = INFINITY, length = max(job.drawn[REQUESTED], 4 * self.tolerance)
        cdef Py_ssize_t step = 0
        while step < self.steps and self.plan[step].time < first + length - self.tolerance:
            if self.plan[step].unreserved < job.need:
                first = INFINITY
            else:
                first = min(first, self.plan[step].time)
            step += 1
        spend(self, step)
        job.mark, job.until = first, first + length
        self.holders += 1
        return self.change(job, -job.need)

    cdef int change(self, Job* job, int servers) except -1 nogil:
        cdef Py_ssize_t step, first = self.split(job.mark)
        cdef Py_ssize_t last = self.split(job.until)
        for step in range(first, last):
            self.plan[step].unreserved += servers
        if last > first:
            self.merge(last)
        self.merge(first)
        return 0

    cdef Py_ssize_t split(self, double time) except -1 nogil:
        """The step that starts at `time`, made if there is none. The past is step 0."""
        cdef Py_ssize_t middle, step = 0, high = self.steps
        while step < high:
            middle = (step + high) // 2
            if self.plan[middle].time < time - self.tolerance:
                step = middle + 1
            else:
                high = middle
        if step and (step == self.steps or self.plan[step].time > time + self.tolerance):
            if self.steps == self.plan_size:
                self.plan_size *= 2
                self.plan = <Step*>resized(self.plan, self.plan_size, sizeof(Step))
            memmove(self.plan + step + 1, self.plan + step, (self.steps - step) * sizeof(Step))
            self.plan[step] = Step(time, self.plan[step - 1].unreserved)
            self.steps += 1
        return step

    cdef void merge(self, Py_ssize_t step) noexcept nogil:
        if step and self.plan[step].unreserved == self.plan[step - 1].unreserved:
            self.erase(step, step + 1)

    cdef void erase(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        memmove(self.plan + first, self.plan + end, (self.steps - end) * sizeof(Step))
        self.steps -= end - first


cdef inline void move_earlier(Job* job, double shift) noexcept nogil:
    job.mark -= shift
    job.until -= shift
