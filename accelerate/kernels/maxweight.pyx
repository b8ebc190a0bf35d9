"""The kernel for MaxWeight. `policies/_knapsack.py` explains each step."""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memmove, memset

from ..cores.base cimport resized
from ..cores.events cimport spend
from .line_per_need cimport Group, Grouped, how_many_fit, serve_all_if_they_fit, serve_oldest

from wcfs_sim.policies import _knapsack

cdef enum:
    MEMO_BITS = 14  # so that the table stays in the cache


cdef struct Memo:
    # A decision. Each word has a field for each group.
    uint64_t counts, served


cdef struct Choice:
    Group* group
    int64_t places, spare  # It has these places, and may get so many more.
    Py_ssize_t first, last  # where in `steps` the staircase of the narrower choices is


cdef struct Step:
    int64_t servers, weight


@cython.final
cdef class MaxWeightKernel(Grouped):
    cdef bint only_present
    cdef Choice* choices  # one for each group, widest first
    cdef Choice** by_density  # kept between decisions, so that it is nearly sorted
    cdef Choice** undecided_choices
    cdef Step* steps
    cdef Py_ssize_t room, most_steps, field_bits
    cdef Memo* memos  # by a hash of the counts

    def __init__(self, spec, tallies, tolerance, *, only_present):
        cdef Py_ssize_t position
        super().__init__(spec, tallies, tolerance)
        self.only_present = only_present
        self.choices = <Choice*>resized(NULL, self.group_count, sizeof(Choice))
        self.by_density = <Choice**>resized(NULL, self.group_count, sizeof(Choice*))
        self.undecided_choices = <Choice**>resized(NULL, self.group_count, sizeof(Choice*))
        for position in range(self.group_count):
            self.choices[position].group = self.groups + position
            self.by_density[position] = self.choices + position
        self.field_bits = 63 // self.group_count
        self.most_steps = _knapsack.MOST_STEPS
        self.make_room(1)
        self.steps[0] = Step(0, 0)
        self.memos = <Memo*>resized(NULL, 1 << MEMO_BITS, sizeof(Memo))
        memset(self.memos, 0, sizeof(Memo) << MEMO_BITS)

    def __dealloc__(self):
        free(self.choices)
        free(self.by_density)
        free(self.undecided_choices)
        free(self.steps)
        free(self.memos)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t number, groups = self.group_count, bits = self.field_bits
        cdef uint64_t served, counts = 0, any_count = 0
        self.running_count = 0
        for number in range(groups):
            counts |= <uint64_t>self.groups[number].count << bits * number
            any_count |= self.groups[number].count
        cdef Memo* memo = self.memos + (counts * 0x9E3779B97F4A7C15ULL >> 64 - MEMO_BITS)
        cdef bint fits = not any_count >> bits
        if fits & (memo.counts == counts):
            served = memo.served
            for number in range(groups):
                serve_oldest(self, self.groups + number, served & (<uint64_t>1 << bits) - 1)
                served >>= bits
            return 0
        self.pack()
        if fits:
            memo[0] = Memo(counts, 0)
            for number in range(groups):
                served = self.groups[number].pool.size * self.groups[number].pool.active
                memo.served |= served << bits * number
        return 0

    cdef int pack(self) except -1 nogil:
        cdef Py_ssize_t position, count = 0
        cdef Choice* choice
        if self.only_present and serve_all_if_they_fit(self):
            return 0
        self.sort_by_density()
        if not self.by_density[0].group.count:
            return 0
        cdef int64_t unused = self.narrow_down()
        for position in range(self.group_count):
            self.undecided_choices[count] = self.choices + position
            count += self.choices[position].spare > 0
        self.build_staircases(count, unused)
        for position in range(count):
            unused -= self.settle(self.undecided_choices[position], unused)
        for position in range(self.group_count):
            choice = self.choices + position
            if choice.group.count:
                serve_oldest(self, choice.group, min(choice.places, choice.group.count))
        return 0

    cdef void sort_by_density(self) noexcept nogil:
        cdef Py_ssize_t position, place
        cdef Choice* choice
        for position in range(1, self.group_count):
            choice, place = self.by_density[position], position
            while place and goes_before(choice.group, self.by_density[place - 1].group):
                self.by_density[place] = self.by_density[place - 1]
                place -= 1
            self.by_density[place] = choice

    cdef int64_t narrow_down(self) noexcept nogil:
        """Set each choice's `places` and `spare`. Returns the servers that those places leave."""
        cdef Py_ssize_t position, taken
        cdef int64_t gain, slack = 0, others = 0, unused = self.servers
        cdef Choice* choice
        cdef Choice* critical = NULL
        cdef Group* group
        for position in range(self.group_count):
            choice = self.by_density[position]
            group = choice.group
            choice.spare = group.count if self.only_present or not group.count else self.servers + 1
            taken = how_many_fit(choice.spare, group.need, unused)
            unused -= taken * group.need
            if critical:
                slack -= taken * group.count * critical.group.need
            elif taken < choice.spare:
                critical, slack = choice, unused * group.count

        unused = self.servers
        for position in range(self.group_count):
            choice = self.choices + position
            choice.places = 0
            if choice == critical or not choice.spare:
                continue
            gain = gain_over(choice.group, critical.group)
            if gain > 0:
                choice.places = max(choice.spare - share_of(slack, gain), 0)
                choice.spare -= choice.places
            elif gain < 0:
                choice.spare = min(choice.spare, share_of(slack, -gain))
            if not self.only_present:
                choice.spare = min(choice.spare, critical.group.need - 1)
            unused -= choice.places * choice.group.need
            others += choice.spare * choice.group.need
        group = critical.group
        critical.places = how_many_fit(critical.spare, group.need, max(unused - others, 0))
        unused -= critical.places * group.need
        critical.spare = how_many_fit(critical.spare - critical.places, group.need, unused)
        return unused

    cdef int build_staircases(self, Py_ssize_t count, int64_t unused) except -1 nogil:
        cdef Py_ssize_t position, length, first = 0, last = 1
        cdef int64_t left, lot
        cdef Choice* choice
        for position in range(count - 1, -1, -1):
            choice = self.undecided_choices[position]
            choice.first, choice.last = first, last
            left, lot = how_many_fit(choice.spare, choice.group.need, unused), 1
            while left and position:
                lot = min(lot, left)
                self.make_room(last + 2 * (last - first))
                length = merge(
                    self.steps + first,
                    self.steps + last,
                    Step(lot * choice.group.need, lot * choice.group.count),
                    unused,
                )
                first = choice.last
                memmove(self.steps + first, self.steps + last, length * sizeof(Step))
                last, left, lot = first + length, left - lot, 2 * lot
                spend(self, length)
        return 0

    cdef int64_t settle(self, Choice* choice, int64_t unused) noexcept nogil:
        """Give a choice its best further places. Returns the servers that they take."""
        cdef Group* group = choice.group
        cdef int64_t places, weight, best = 0, heaviest = -1
        cdef Step* step = self.steps + choice.last - 1
        for places in range(how_many_fit(choice.spare, group.need, unused) + 1):
            while step.servers > unused - places * group.need:
                step -= 1
            weight = step.weight + places * group.count
            if weight >= heaviest:
                heaviest, best = weight, places
        choice.places += best
        return best * group.need

    cdef int make_room(self, Py_ssize_t steps) except -1 nogil:
        if steps > self.room:
            if steps > self.most_steps:
                with gil:
                    raise _knapsack.too_many_packings()
            self.room = min(2 * steps, self.most_steps)
            self.steps = <Step*>resized(self.steps, self.room, sizeof(Step))
        return 0


cdef inline int64_t gain_over(Group* group, Group* other) noexcept nogil:
    return <int64_t>group.count * other.need - <int64_t>other.count * group.need


cdef inline bint goes_before(Group* group, Group* other) noexcept nogil:
    cdef int64_t gain = gain_over(group, other)
    return gain > 0 or (gain == 0 and group.need > other.need)


cdef inline int64_t share_of(int64_t slack, int64_t cost) noexcept nogil:
    return slack // cost if slack >= cost else 0  # Dividing is slow, and seldom needed.


cdef Py_ssize_t merge(Step* first, Step* last, Step lot, int64_t servers) noexcept nogil:
    """Write from `last` on the staircase that may also take this lot. Returns its length."""
    cdef Step* without = first + 1
    cdef Step* shifted = first
    cdef Step* top = last
    cdef Step step
    top[0] = first[0]
    while True:
        if without < last and without.servers <= shifted.servers + lot.servers:
            step = without[0]
            without += 1
        elif shifted < last and shifted.servers + lot.servers <= servers:
            step = Step(shifted.servers + lot.servers, shifted.weight + lot.weight)
            shifted += 1
        else:
            return top + 1 - last
        if step.weight > top.weight:
            top += step.servers > top.servers
            top[0] = step
