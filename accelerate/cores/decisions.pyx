"""One run's hold on its policy."""

cimport cython
from libc.string cimport memset

from wcfs_sim._systems.policy_caller import AUDIT_EVERY
from wcfs_sim.policies._interface import WAKING_SIGHTS


@cython.final
cdef class DecisionSource:
    def __init__(self, caller, learner):
        self.caller, self.view, self.learner = caller, caller.view, learner
        self.tree = learner and learner.tree
        self.reports, self.reported = caller.view._reports, Tree() if learner is None else self.tree
        self.reported.levels = [0] * MOST_LEVELS
        self.alarm = INFINITY
        self.most_fruitless = caller.most_fruitless
        self.may_idle = caller.policy.may_idle
        self.may_wake = not caller.sees.isdisjoint(WAKING_SIGHTS)

    cdef int begin(self, EventCore core) except -1:
        self.view._now = core.epoch + core.now
        if self.may_wake:
            self.view._delay = INFINITY
        return 0

    cdef bint audit_is_due(self, Py_ssize_t cost) noexcept:
        """An audit walks the jobs, so a long queue puts the next one off."""
        self.calls += 1
        if self.calls < self.next_audit:
            return False
        self.next_audit = self.calls + (AUDIT_EVERY + cost if self.calls >= AUDIT_EVERY else 1)
        return True

    cdef double end(self) except -1:
        while self.reports:
            name, level = self.reports.popitem()
            self.reported.registers[<int>self.reported.level(name)] = level
        return self.view._delay if self.may_wake else INFINITY

    cdef dict with_levels(self, dict totals):
        """For totals that the core has just collected."""
        pass_levels(self, totals["duration"])
        totals["levels"] = dict(zip(self.reported.level_names, self.areas))
        memset(self.areas, 0, sizeof(self.areas))
        self.levels_since = 0
        return totals
