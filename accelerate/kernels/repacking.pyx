"""Kernels that repack a prefix of the jobs at every instant, in whatever order they are kept."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from ..cores.base cimport resized
from ..cores.ordered cimport Ordered, serve_chosen, show_front
from ..structures.jobs cimport Job

from wcfs_sim._systems.spec import MOST_SERVERS


@cython.final
cdef class InTurn(Ordered):
    """Serve jobs in turn. One that does not fit is skipped, or takes what is left, or blocks."""

    cdef bint skips, splits
    cdef int narrowest

    def __init__(self, spec, tallies, tolerance, *, skips=False, splits=False):
        super().__init__(spec, tallies, tolerance)
        self.skips, self.splits = skips, splits
        self.narrowest = 1 if splits else min(spec.needs)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t count = 0
        cdef int unused = self.servers
        cdef Job* job
        show_front(self)
        for job in self.queue.jobs[:self.shown]:
            if job.need <= unused:
                job.rate = job.share
                unused -= job.need
            elif unused < self.narrowest or not (self.skips or self.splits):
                break
            elif self.splits:
                job.rate, unused = <double>unused / self.servers, 0
            else:
                self.effort += 1
                continue
            self.chosen[count] = job
            count += 1
        return serve_chosen(self, count)


cdef struct Width:
    # The jobs of one need, among those that are being packed.
    int need, offered, chosen
    int shift, multiplier  # These divide by the need, which the processor does slowly.
    int shown  # these two are DivisorFilling's
    bint is_multiple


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
            shift = MOST_SERVERS.bit_length() + need.bit_length()
            self.width_of[kind][0] = Width(need, 0, 0, shift, (1 << shift) // need + 1, 0, False)

    def __dealloc__(self):
        free(self.widths)
        free(self.width_of)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number, count = 0
        cdef int wanted = 0, unused = self.servers
        cdef Width* width
        show_front(self)
        while count < self.shown and wanted < self.servers:
            wanted += self.queue.jobs[count].need
            self.width_of[self.queue.jobs[count].kind].offered += 1
            count += 1
        for number in range(self.width_count):
            width = self.widths + number
            width.chosen, width.offered = min(width.offered, room_for(width, unused)), 0
            unused -= width.chosen * width.need
        return serve_first_of_each(self, count)


cdef inline int room_for(Width* width, int64_t servers) noexcept nogil:
    return servers * width.multiplier >> width.shift


cdef inline int serve_first_of_each(Filling self, Py_ssize_t among) except -1 nogil:
    cdef Py_ssize_t count = 0
    cdef Width* width
    cdef Job* job
    for job in self.queue.jobs[:among]:
        width = self.width_of[job.kind]
        width.chosen -= 1
        job.rate, self.chosen[count] = job.share, job
        count += width.chosen >= 0
    self.effort += among + self.width_count
    return serve_chosen(self, count)


cdef struct Pick:
    Width* width
    Py_ssize_t rank  # among the jobs of that width


@cython.final
cdef class DivisorFillingKernel(Filling):
    """Of each need it always serves the first few, so the recursion need only count them."""

    cdef Pick* picks
    cdef Py_ssize_t picks_size
    cdef Py_ssize_t counted  # the first so many jobs are in the widths' `shown`

    def __dealloc__(self):
        free(self.picks)

    cdef int departed(self, Job* job) except -1 nogil:
        cdef bint is_counted = self.counted and not self.queue.key_parts
        if is_counted and job.index <= self.queue.jobs[self.counted - 1].index:
            self.width_of[job.kind].shown -= 1
            self.counted -= 1
        return Ordered.departed(self, job)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number
        cdef Width* width
        cdef int more, unused = self.servers
        show_front(self)
        if self.queue.key_parts:  # Only in arrival order does a job stay in the front.
            self.counted = 0
            for number in range(self.width_count):
                self.widths[number].shown = 0
        while self.counted < self.shown:
            self.width_of[self.queue.jobs[self.counted].kind].shown += 1
            self.counted += 1
        for number in range(self.width_count):
            width = self.widths + number
            width.offered, width.chosen = width.shown, 0
        width = self.widths + self.width_count - 1
        if width.need == 1 and 6 * width.shown >= self.servers:  # The usual case needs no list.
            unused -= self.take_widest(self.servers, 1)
        else:
            self.list_front()
            unused -= self.fill(self.picks, self.shown, self.servers, 1)
        for number in range(self.width_count if unused else 0):
            width = self.widths + number
            more = min(width.shown - width.chosen, room_for(width, unused))
            width.chosen += more
            unused -= more * width.need
        return serve_first_of_each(self, self.shown)

    cdef int list_front(self) except -1 nogil:
        cdef Py_ssize_t number
        cdef Width* width
        if self.picks_size < 32 * self.shown:  # Each level of `fill` at least halves the servers.
            self.picks_size = 64 * self.shown
            self.picks = <Pick*>resized(self.picks, self.picks_size, sizeof(Pick))
        for number in range(self.shown - 1, -1, -1):
            width = self.width_of[self.queue.jobs[number].kind]
            width.offered -= 1
            self.picks[number] = Pick(width, width.offered)
        return 0

    cdef int fill(self, Pick* jobs, Py_ssize_t count, int servers, int unit) noexcept nogil:
        """The twin of `_fill` in the Python policy. Returns the servers that it used."""
        cdef Py_ssize_t number, singles = 0, multiples = 0, rest = 0
        cdef Pick* scratch = jobs + count
        count = min(count, servers)
        for number in range(count):
            jobs[number].width.offered += 1
            singles += jobs[number].width.need == unit
        if 6 * singles >= servers or not count:
            return self.take_widest(servers * unit, unit)

        cdef int used = 0, prime = largest_prime_factor(servers)
        cdef int factor = prime if prime >= 5 else 2, part = servers // factor
        cdef Width* width
        for number in range(self.width_count):
            width = self.widths + number
            width.is_multiple = width.need % (factor * unit) == 0
            multiples += width.offered * width.is_multiple
            width.offered = 0
        cdef bint use_multiples = (
            multiples >= part if prime >= 5 else 2 * multiples >= 3 * (count - singles - multiples)
        )
        for number in range(count):
            scratch[rest], width = jobs[number], jobs[number].width
            rest += (width.need > unit) & (width.is_multiple == use_multiples)
        if use_multiples:
            return self.fill(scratch, rest, part, factor * unit)
        if prime < 5:
            return self.fill(scratch, rest, servers // 3, 3 * unit)
        for _ in range(prime):
            if rest < part:
                break
            used += self.fill(scratch, rest, part, unit)
            count, rest = rest, 0
            for number in range(count):
                scratch[rest] = scratch[number]
                rest += scratch[number].rank >= scratch[number].width.chosen
        return used

    cdef inline int take_widest(self, int servers, int unit) noexcept nogil:
        """A job that does not fit blocks all but those whose need is the unit."""
        cdef Py_ssize_t number
        cdef int taken, unused = servers
        cdef bint blocked = False
        cdef Width* width
        for number in range(self.width_count):
            width = self.widths + number
            taken = min(width.offered, room_for(width, unused))
            taken *= (not blocked) | (width.need == unit)
            blocked |= taken < width.offered
            unused -= taken * width.need
            width.chosen += taken
            width.offered = 0
        return servers - unused


cdef int largest_prime_factor(int number) noexcept nogil:
    cdef int factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number
