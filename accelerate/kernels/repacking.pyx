"""Kernels that repack a prefix of the jobs at every instant, in whatever order they are kept."""

cimport cython
from libc.stdlib cimport free, qsort
from libc.string cimport memmove, memset

from ..cores.base cimport resized
from ..cores.ordered cimport Ordered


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
        cdef Py_ssize_t position = 0
        cdef int grant, unused = self.servers
        while position < self.shown and unused >= self.narrowest:
            grant = self.jobs[position].need
            if grant > unused:
                if not (self.skips or self.splits):
                    break
                grant = unused if self.splits else 0
            self.rates[position] = <double>grant / self.servers
            unused -= grant
            position += 1
        return position


cdef struct Pick:
    int need, position


cdef class Filling(Ordered):
    """ServerFilling."""

    cdef Pick* picks
    cdef Py_ssize_t picks_size

    def __dealloc__(self):
        free(self.picks)

    cdef Py_ssize_t allocate(self) except -1 nogil:
        cdef Py_ssize_t count = 0
        cdef int wanted = 0
        while count < self.shown and wanted < self.servers:
            wanted += self.jobs[count].need
            count += 1
        self.pick_first(count, 1)
        self.top_up(count, self.servers)
        return count

    cdef int pick_first(self, Py_ssize_t count, Py_ssize_t copies) except -1 nogil:
        """List the first jobs, none yet served, with room for so many copies of the list."""
        cdef Py_ssize_t position
        if self.picks_size < count * copies:
            self.picks_size = 2 * count * copies
            self.picks = <Pick*>resized(self.picks, self.picks_size, sizeof(Pick))
        for position in range(count):
            self.picks[position] = Pick(self.jobs[position].need, position)
        memset(self.rates, 0, count * sizeof(double))
        return 0

    cdef inline int take(self, Pick pick) noexcept nogil:
        self.rates[pick.position] = <double>pick.need / self.servers
        return pick.need

    cdef void top_up(self, Py_ssize_t count, int unused) noexcept nogil:
        """Serve the jobs not yet served that fit, widest first."""
        cdef Py_ssize_t i
        sort_widest_first(self.picks, count)
        for i in range(count):
            if self.picks[i].need <= unused and not self.rates[self.picks[i].position]:
                unused -= self.take(self.picks[i])


@cython.final
cdef class DivisorFilling(Filling):
    cdef Py_ssize_t allocate(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef long long wanted = 0
        self.pick_first(self.shown, 32)  # Each level of the recursion at least halves the servers.
        for i in range(self.shown):
            wanted += self.picks[i].need
        # If every job fits, the top-up serves them all whatever the recursion chose.
        cdef int used = 0
        if wanted > self.servers:
            used = self.fill(self.picks, self.shown, self.servers, 1, self.picks + self.shown)
        self.top_up(self.shown, self.servers - used)
        return self.shown

    cdef int fill(
        self, Pick* jobs, Py_ssize_t count, int servers, int unit, Pick* scratch
    ) noexcept nogil:
        """The twin of `_fill` in the Python policy. Returns the servers that it used."""
        cdef Py_ssize_t i, singles = 0, multiples = 0, rest = 0
        cdef int used = 0, prime = largest_prime_factor(servers)
        cdef int factor = prime if prime >= 5 else 2
        count = min(count, servers)
        if not count:
            return 0
        for i in range(count):
            singles += jobs[i].need == unit
            multiples += jobs[i].need % (factor * unit) == 0
        if 6 * singles >= servers:
            return self.fill_with_singles(jobs, count, servers * unit, unit, scratch)

        cdef int part = servers // factor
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

    cdef int fill_with_singles(
        self, Pick* jobs, Py_ssize_t count, int servers, int unit, Pick* scratch
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef int used = 0
        cdef bint blocked = False
        memmove(scratch, jobs, count * sizeof(Pick))
        sort_widest_first(scratch, count)
        for i in range(count):
            if used + scratch[i].need > servers:
                blocked = True
            elif not blocked or scratch[i].need == unit:
                used += self.take(scratch[i])
        return used


cdef int largest_prime_factor(int number) noexcept nogil:
    cdef int factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number


cdef int wider_or_older(const void* first, const void* second) noexcept nogil:
    cdef const Pick* a = <const Pick*>first
    cdef const Pick* b = <const Pick*>second
    return b.need - a.need if a.need != b.need else a.position - b.position


cdef inline void sort_widest_first(Pick* picks, Py_ssize_t count) noexcept nogil:
    """The picks come in order of position."""
    cdef Py_ssize_t i, place
    cdef Pick pick
    if count > 32:
        qsort(picks, count, sizeof(Pick), wider_or_older)
        return
    for i in range(1, count):
        pick, place = picks[i], i
        while place and picks[place - 1].need < pick.need:
            picks[place] = picks[place - 1]
            place -= 1
        picks[place] = pick
