"""Kernels for a single line of jobs."""

cimport cython
from libc.stdlib cimport free

from ..cores.base cimport resized
from ..cores.pooled cimport Pooled, start
from ..structures.jobs cimport Job, Line, append, unlink


@cython.final
cdef class FirstComeFirstServed(Pooled):
    """A job that does not fit blocks the line, or, if it `splits`, starts on what is left."""

    cdef Line waiting  # and, at its head, a job that has less than it could use
    cdef long long unused
    cdef bint splits

    def __init__(self, spec, tallies, tolerance, *, splits=False, unlimited=False):
        super().__init__(spec, tallies, tolerance)
        self.unused = 2 ** 62 if unlimited else self.servers
        self.splits = splits

    cdef int arrived(self, Job* job) except -1 nogil:
        append(&self.waiting, job)
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        if job == self.waiting.first or not job.rate:
            unlink(&self.waiting, job)
        else:
            self.unused += job.need
        return 0

    cdef int decide(self) except -1 nogil:
        cdef Job* job = self.waiting.first
        while job and job.need <= self.unused:
            unlink(&self.waiting, job)
            start(self, job)
            self.unused -= job.need
            job = self.waiting.first
        if job and self.splits:
            self.serve(job, <double>self.unused / self.servers)
        return 0


@cython.final
cdef class Sharing(Pooled):
    """Processor sharing: every job in service has rate 1 on a clock that runs at its share."""

    cdef Line waiting
    cdef double* speeds  # by the number in service, less one; NULL for a constant speed of 1

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        if spec.speeds:
            self.speeds = <double*>resized(NULL, self.servers, sizeof(double))
            for position, speed in enumerate(spec.speeds):
                self.speeds[position] = speed

    def __dealloc__(self):
        free(self.speeds)

    cdef int arrived(self, Job* job) except -1 nogil:
        append(&self.waiting, job)
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        if not job.rate:
            unlink(&self.waiting, job)
        return 0

    cdef int decide(self) except -1 nogil:
        while self.waiting.first and self.pools.size < self.servers:
            self.serve(self.waiting.first, 1)
            unlink(&self.waiting, self.waiting.first)
        cdef Py_ssize_t sharing = self.pools.size
        if sharing:
            self.pools.speed = (self.speeds[sharing - 1] if self.speeds else 1) / sharing
            self.pools.slowness = 1 / self.pools.speed
        return 0


@cython.final
cdef class IdleServer(Pooled):
    """A job starts on the fastest idle server, or on one picked by `rng`, and stays there."""

    cdef Line waiting
    cdef double* speeds  # fastest first
    cdef char* busy
    cdef object rng
    cdef double[256] fractions
    cdef int drawn

    def __init__(self, spec, tallies, tolerance, rng=None):
        super().__init__(spec, tallies, tolerance)
        self.rng = rng
        self.speeds = <double*>resized(NULL, self.servers, sizeof(double))
        self.busy = <char*>resized(NULL, self.servers, 1)
        for server, speed in enumerate(sorted(spec.speeds, reverse=True)):
            self.speeds[server], self.busy[server] = speed, False

    def __dealloc__(self):
        free(self.speeds)
        free(self.busy)

    cdef int arrived(self, Job* job) except -1 nogil:
        append(&self.waiting, job)
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        if job.rate:
            self.busy[<int>job.mark] = False
        else:
            unlink(&self.waiting, job)
        return 0

    cdef int decide(self) except -1 nogil:
        cdef int server, passed_over
        while self.waiting.first and self.pools.size < self.servers:
            server, passed_over = 0, <int>(self.fraction() * (self.servers - self.pools.size))
            while self.busy[server] or passed_over:
                passed_over -= not self.busy[server]
                server += 1
            self.busy[server], self.waiting.first.mark = True, server
            self.serve(self.waiting.first, self.speeds[server])
            unlink(&self.waiting, self.waiting.first)
            self.effort += server
        return 0

    cdef double fraction(self) except -1 nogil:
        if self.rng is None:
            return 0
        if self.drawn == 0:
            with gil:
                self.fractions = self.rng.random(256).tolist()
        cdef double result = self.fractions[self.drawn]
        self.drawn = (self.drawn + 1) % 256
        return result
