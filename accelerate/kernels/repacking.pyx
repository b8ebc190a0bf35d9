"""Kernels that repack a prefix of the jobs at every instant, in whatever order they are kept."""

cimport cython
from libc.stdlib cimport free

from ..cores.base cimport resized
from ..cores.ordered cimport Ordered
from ..structures.jobs cimport Job


@cython.final
cdef class InTurn(Ordered):
    """Serve jobs in turn. One that does not fit is skipped, or takes what is left, or blocks."""

    cdef bint skips, splits
    cdef int narrowest

    def __init__(self, spec, tallies, tolerance, *, skips=False, splits=False):
        super().__init__(spec, tallies, tolerance)
        self.skips, self.splits = skips, splits
        self.narrowest = 1 if splits else min(spec.needs)

    cdef Py_ssize_t allocate(self) except -1 nogil:
        cdef Py_ssize_t position
        cdef int unused = self.servers
        cdef Job* job
        for position in range(self.shown):
            job = self.jobs[position]
            if job.need <= unused:
                self.rates[position] = job.share
                unused -= job.need
            elif unused < self.narrowest or not (self.skips or self.splits):
                return position
            elif self.splits:
                self.rates[position], unused = <double>unused / self.servers, 0
            else:
                self.rates[position] = 0
        return self.shown


cdef struct Width:
    # The jobs of one need, among those that are being packed.
    int need, offered, chosen


cdef class Filling(Ordered):
    """ServerFilling. It counts the jobs by need, since a sort mispredicts a branch for each."""

    cdef Width* widths  # widest first
    cdef Width** width_of  # by class
    cdef Py_ssize_t width_count

    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        places = {need: place for place, need in enumerate(sorted(set(spec.needs), reverse=True))}
        self.width_count = len(places)
        self.widths = <Width*>resized(NULL, len(places), sizeof(Width))
        self.width_of = <Width**>resized(NULL, len(spec.needs), sizeof(Width*))
        for kind, need in enumerate(spec.needs):
            self.width_of[kind] = self.widths + <Py_ssize_t>places[need]
            self.width_of[kind][0] = Width(need, 0, 0)

    def __dealloc__(self):
        free(self.widths)
        free(self.width_of)

    cdef Py_ssize_t allocate(self) except -1 nogil:
        cdef Py_ssize_t position, count = 0
        cdef int wanted = 0
        while count < self.shown and wanted < self.servers:
            wanted += self.jobs[count].need
            self.width_of[self.jobs[count].kind].offered += 1
            count += 1
        choose_widest(self, self.servers, 0)
        for position in range(count):
            self.rates[position] = rate_if_chosen(self, self.jobs[position])
        return count


cdef inline int choose_widest(Filling self, int servers, int unit) noexcept nogil:
    """Of the jobs offered, those that fit, widest first. Returns the servers that they use.

    Given a `unit`, a job that does not fit blocks all but those of that need.
    """
    cdef Py_ssize_t number
    cdef int unused = servers
    cdef bint blocked = False
    cdef Width* width
    for number in range(self.width_count):
        width = self.widths + number
        width.chosen = min(width.offered, unused // width.need)
        width.chosen *= (not blocked) | (width.need == unit)
        blocked |= (unit > 0) & (width.chosen < width.offered)
        unused -= width.chosen * width.need
        width.offered = 0
    self.effort += self.width_count
    return servers - unused


cdef inline double rate_if_chosen(Filling self, Job* job) noexcept nogil:
    """Call it for each job that was offered, in order."""
    cdef Width* width = self.width_of[job.kind]
    width.chosen -= 1
    return job.share * <int>(width.chosen >= 0)


cdef struct Pick:
    int need, position


@cython.final
cdef class DivisorFilling(Filling):
    cdef Pick* picks
    cdef Py_ssize_t picks_size

    def __dealloc__(self):
        free(self.picks)

    cdef Py_ssize_t allocate(self) except -1 nogil:
        cdef Py_ssize_t i, count = self.shown, waiting = 0
        cdef long long wanted = 0
        cdef int used = 0
        if self.picks_size < 32 * count:  # Each level of the recursion at least halves the servers.
            self.picks_size = 64 * count
            self.picks = <Pick*>resized(self.picks, self.picks_size, sizeof(Pick))
        for i in range(count):
            self.picks[i], self.rates[i] = Pick(self.jobs[i].need, i), 0
            wanted += self.jobs[i].need
        # If every job fits, the top-up serves them all whatever the recursion chose.
        if wanted > self.servers:
            used = self.fill(self.picks, count, self.servers, 1, self.picks + count)
        if used < self.servers:
            for i in range(count):
                self.picks[waiting] = self.picks[i]
                waiting += self.rates[i] == 0
            self.serve_widest(self.picks, waiting, self.servers - used, 0)
        return count

    cdef int fill(
        self, Pick* jobs, Py_ssize_t count, int servers, int unit, Pick* scratch
    ) noexcept nogil:
        """The twin of `_fill` in the Python policy. Returns the servers that it used."""
        cdef Py_ssize_t i, singles = 0, multiples = 0, rest = 0
        count = min(count, servers)
        if not count:
            return 0
        for i in range(count):
            singles += jobs[i].need == unit
        if 6 * singles >= servers:
            return self.serve_widest(jobs, count, servers * unit, unit)

        cdef int used = 0, prime = largest_prime_factor(servers)
        cdef int factor = prime if prime >= 5 else 2, part = servers // factor
        for i in range(count):
            multiples += jobs[i].need % (factor * unit) == 0
        cdef bint use_multiples = (
            multiples >= part if prime >= 5 else 2 * multiples >= 3 * (count - singles - multiples)
        )
        for i in range(count):
            if jobs[i].need > unit and (jobs[i].need % (factor * unit) == 0) == use_multiples:
                scratch[rest] = jobs[i]
                rest += 1
        if use_multiples:
            return self.fill(scratch, rest, part, factor * unit, scratch + rest)
        if prime < 5:
            return self.fill(scratch, rest, servers // 3, 3 * unit, scratch + rest)
        for _ in range(prime):
            if rest < part:
                break
            used += self.fill(scratch, rest, part, unit, scratch + rest)
            count, rest = rest, 0
            for i in range(count):
                scratch[rest] = scratch[i]
                rest += self.rates[scratch[i].position] == 0
        return used

    cdef int serve_widest(
        self, Pick* picks, Py_ssize_t count, int servers, int unit
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.width_of[self.jobs[picks[i].position].kind].offered += 1
        cdef int used = choose_widest(self, servers, unit)
        for i in range(count):
            self.rates[picks[i].position] = rate_if_chosen(self, self.jobs[picks[i].position])
        return used


cdef int largest_prime_factor(int number) noexcept nogil:
    cdef int factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number
