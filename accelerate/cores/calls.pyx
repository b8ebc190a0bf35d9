"""Direct calls, at a cost beyond the policy's own that does not grow with the queue."""

from cpython.object cimport PyObject
from libc.math cimport NAN

from .events cimport job_in
from .keys cimport Keys
from .ordered cimport show_front
from .queue cimport goes_before, mark_stale, remove

from wcfs_sim._systems.lazy_jobs import LazyJobs
from wcfs_sim.policies._interface import Job as View

cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(PyObject* counted)

cdef enum:
    LONGEST_TUPLE = 12  # more jobs than this are fetched as they are read
    MOST_RATES_KNOWN = 1 << 18


class Window(LazyJobs):
    """The core's own jobs, for one call. If the policy keeps it, it becomes a copy of them."""

    __slots__ = ("core", "copy")

    def _at(self, Py_ssize_t position):
        cdef DirectCalls core = self.core
        if core is None:
            return self.copy[position] if position < len(self.copy) else None
        return core.view(core.queue.jobs[position]) if position < core.shown else None

    def __len__(self):
        return len(self.copy) if self.core is None else (<DirectCalls>self.core).shown

    def __iter__(self):
        cdef Py_ssize_t position
        cdef DirectCalls core
        for position in range(len(self)):
            core = self.core
            yield self.copy[position] if core is None else core.view(core.queue.jobs[position])


cdef class PolicysKeys(Keys):
    """Shows a key the very jobs that the policy sees, since the policy's state may name them."""

    cdef void* core  # which owns this

    def __init__(self, caller, DirectCalls core):
        super().__init__(caller)
        self.core = <void*>core
        self.tree.reads_progress = not caller.key_sees.isdisjoint(("ages", "sizes"))
        self.tree.reads_grants = "allocation" in caller.key_sees

    cdef object view(self, Job* job):
        return (<DirectCalls>self.core).view(job)

    cdef int call(self, Job* job) except -1:
        view = self.view(job)
        view._sees = self.caller.key_sees
        try:
            return Keys.call(self, job)
        finally:
            view._sees = self.caller.sees


cdef class DirectCalls(Ordered):
    def __init__(self, spec, tallies, tolerance, caller, learner=None):
        super().__init__(spec, tallies, tolerance)
        self.source, self.rule = DecisionSource(caller, learner), caller.policy
        self.keeps_gil = learner is None
        self.sees, self.needs_by_class = spec.sees, spec.needs
        self.views, self.allocated, self.held_idle, self.known_rates = [], [], [], {}
        if self.keeps_gil and caller.changes:
            self.arrivals, self.departures = caller.changes
        self.sees_progress = not spec.all_sees.isdisjoint(("ages", "sizes"))
        self.sees_allocation, self.sees_empty = "allocation" in spec.all_sees, "empty" in spec.sees
        self.has_own_rates = spec.has_own_rates
        self.describes, self.is_kernel, self.makes_grants = True, False, False
        if spec.by_key and self.keeps_gil:
            self.queue.keys = PolicysKeys(caller, self)

    @property
    def route(self):
        return "direct calls"

    @property
    def calls(self):
        return self.source.calls

    def collect(self):
        return self.source.with_levels(Ordered.collect(self))

    cdef int arrived(self, Job* job) except -1 nogil:
        Ordered.arrived(self, job)
        return note_arrival(self, job) if self.arrivals is not None else 0

    cdef int departed(self, Job* job) except -1 nogil:
        if job.may_give_up:
            if job.has_view:
                note_giving_up(self, job)
        elif self.keeps_gil and (self.sees_progress or self.departures is not None):
            note_departure(self, job)
        job.has_view = False
        remove(self.queue, job)
        return 0

    cdef object view(self, Job* job):
        if job.has_view:
            return self.views[job.slot]
        view = View.__new__(View)  # Its own constructor would take twice as long.
        view._sees, view._slot, view._index = self.sees, job.slot, job.index
        view.class_index, view.need = job.kind, self.needs_by_class[job.kind]
        view._size = view._remaining = job.size
        view._drawn, view._arrival = job.drawn, job.arrival_time
        view._service, view._allocation, view._passed = 0.0, None, None
        while len(self.views) <= job.slot:
            self.views.append(None)
        self.views[job.slot], job.has_view = view, True
        return view

    cdef int forget_progress(self, Job* job) except -1 nogil:
        Ordered.forget_progress(self, job)
        return show_restart(self, job) if self.keeps_gil and self.sees_progress else 0

    cdef int decide(self) except -1 nogil:
        if not (self.present or self.sees_empty):
            return serve_chosen(self, 0)
        if self.sees_progress:
            show_progress(self)
        show_front(self)
        with gil:
            return self.ask()

    cdef object shown_jobs(self):
        cdef Py_ssize_t position
        if self.shown <= LONGEST_TUPLE:
            return tuple([self.view(self.queue.jobs[position]) for position in range(self.shown)])
        window = Window.__new__(Window)
        window.core = self
        return window

    cdef int ask(self) except -1:
        cdef Py_ssize_t place = 0
        cdef dict idle = None
        caller, jobs = self.source.caller, self.shown_jobs()
        self.source.begin(self)
        try:
            grants = self.rule.allocate(jobs, self.source.view)
            if type(grants) is not dict:
                caller.judge(jobs, grants)
                grants = dict(grants)
            rates = rates_of(self, jobs, grants)
            if self.source.audit_is_due(self.shown):
                caller.audit(jobs, grants)
        except Exception as error:
            raise caller.fault(jobs, error)
        if type(jobs) is not tuple and Py_REFCNT(<PyObject*>jobs) > 1:
            jobs.copy, jobs.core = tuple(jobs), None
        if self.arrivals is not None:
            del self.arrivals[:], self.departures[:]

        if self.sees_allocation:
            for view in self.allocated:
                view._allocation = None
            del self.allocated[:]
        for view, grant in (<dict>grants).items():
            rate, place = rates[place], place + 1
            if rate:
                self.note_grant(job_in(self, view._slot), grant, rate)
            elif self.sees_allocation and caller.is_held_idle(grant):
                idle = idle or {}
                idle[view] = grant
        if self.present and not self.given:
            caller.refuse_standstill(jobs, self.shown == self.most_shown and not self.sees)
        conclude(self, self.source.end())
        return self.note_idle_grants(idle or {}) if idle or self.held_idle else 0

    cdef int note_grant(self, Job* job, grant, double rate) except -1:
        if self.sees_allocation:
            view = self.views[job.slot]
            view._allocation = grant
            self.allocated.append(view)
        give(self, job, rate, stand_in(grant) if self.queue.by_key else 0, self.sees_allocation)
        return 0

    cdef int note_idle_grants(self, dict grants) except -1:
        """Such jobs are not in service, so `conclude` knows nothing of them."""
        for view, grant in grants.items():
            view._allocation = grant
            self.allocated.append(view)
        for view in [*self.held_idle, *grants] if self.queue.by_key else ():
            mark_stale(self.queue, job_in(self, view._slot))
        self.held_idle = list(grants)
        return 0

    cdef int refuse_as_stuck(self) except -1 with gil:
        raise self.source.caller.stuck(self.shown_jobs(), self.running or not self.present)


cdef double stand_in(grant) except? -1:
    """Equal for two grants only if they are. A grant may be anything that the system accepts."""
    return grant if isinstance(grant, (int, float)) and abs(grant) < 2.0 ** 53 else NAN


# These stand apart because a function with a Python variable takes the GIL at every call.

cdef int note_arrival(DirectCalls self, Job* job) except -1 with gil:
    self.arrivals.append(self.view(job))
    return 0


cdef int note_departure(DirectCalls self, Job* job) except -1 with gil:
    view = self.views[job.slot]
    view._remaining, view._service = 0.0, job.served
    if self.departures is not None:
        self.departures.append(view)
    return 0


cdef int note_giving_up(DirectCalls self, Job* job) except -1 with gil:
    view = self.views[job.slot]
    if view in self.held_idle:
        self.held_idle.remove(view)
    if self.departures is not None:
        self.departures.append(view)
    return 0


cdef int show_restart(DirectCalls self, Job* job) except -1 with gil:
    view = self.views[job.slot]
    view._remaining, view._service, view._passed = job.size, 0.0, None
    return 0


cdef int show_progress(DirectCalls self) except -1 with gil:
    cdef Job* job
    for job in self.serving[:self.running]:
        view = self.views[job.slot]
        view._remaining, view._service = job.remaining, job.served
        if job.checkpoint:
            view._passed = job.checkpoint, job.left_then
    return 0


cdef tuple rates_of(DirectCalls self, jobs, dict grants):
    """The rate of each job in turn. They go only by the classes and grants, so most are known."""
    cdef Job* job
    cdef Py_ssize_t slot
    cdef list parts = []
    for view, grant in grants.items():
        slot = getattr(view, "_slot", -1) if type(view) is View else -1
        job = job_in(self, slot) if 0 <= slot < len(self.views) else NULL
        if not (job and job.has_view and self.views[slot] is view) or (
            self.shown < self.present
            and goes_before(self.queue, self.queue.jobs[self.shown - 1], job)
        ):
            self.source.caller.judge(jobs, grants)  # It raises.
        parts.append(job.kind)
        parts.append(grant)
        if self.has_own_rates:  # They may tell 1 from 1.0.
            parts.append(type(grant))
    key = tuple(parts)
    try:
        rates = self.known_rates.get(key)
    except TypeError:  # A grant with no hash.
        rates = key = None
    if rates is None:
        given = self.source.caller.spec.rates(grants)
        rates = tuple([given.get(view, 0.0) for view in grants])
        if key is not None and self.rates_known < MOST_RATES_KNOWN:
            self.known_rates[key] = rates
            self.rates_known += len(rates) + 1
    return rates
