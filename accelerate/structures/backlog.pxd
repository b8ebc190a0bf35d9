# Waiting jobs, held so that backfilling finds the next to start without walking past the others.
#
# The youngest few are in a line. Each of the others is on a shelf for its need, on one for its
# run of RADIX needs, and so on up: a few shelves then hold all the jobs that fit any gap. A job
# that starts is dropped from a shelf only when it is next met there.

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memset

from ..cores.base cimport prefetch, resized
from .jobs cimport REQUESTED, Job, Line, append, unlink

cdef enum:
    LONGEST_LINE = 32
    RADIX = 16


cdef struct Ticket:
    Job* job
    double index  # also in the job's `until`, for as long as it waits


cdef struct Shelf:
    Ticket* tickets  # oldest first
    double* shortest  # a tree: n is the least of 2n and 2n + 1, and the requests start at `room`
    Py_ssize_t first, used, room  # all before `first` have been dropped


cdef struct Backlog:
    Line line
    Py_ssize_t in_line, shelved, need_count
    int* needs  # distinct, and rising
    Shelf* shelves  # level by level, in 2 * `need_count` places


cdef inline int open_backlog(Backlog* backlog, list needs) except -1:
    backlog.needs = <int*>resized(NULL, len(needs), sizeof(int))
    backlog.shelves = <Shelf*>resized(NULL, 2 * len(needs), sizeof(Shelf))
    memset(backlog.shelves, 0, 2 * len(needs) * sizeof(Shelf))
    for need in needs:
        backlog.needs[backlog.need_count] = need
        backlog.need_count += 1
    return 0


cdef inline void close_backlog(Backlog* backlog) noexcept nogil:
    cdef Py_ssize_t number
    for number in range(2 * backlog.need_count):
        free(backlog.shelves[number].tickets)
        free(backlog.shelves[number].shortest)
    free(backlog.shelves)
    free(backlog.needs)


cdef inline int add(Backlog* backlog, Job* job) except -1 nogil:
    append(&backlog.line, job)
    backlog.in_line += 1
    if backlog.in_line <= LONGEST_LINE:
        return 0
    job = backlog.line.first
    remove(backlog, job)
    job.until = job.index
    backlog.shelved += 1
    cdef Shelf* level = backlog.shelves
    cdef size_t width = backlog.need_count, number = needs_within(backlog, job.need) - 1
    while number < width:
        if level[number].used == level[number].room:
            tidy(level + number)
        shelve(level + number, job)
        level, width, number = level + width, width // RADIX, number // RADIX
    return 0


cdef inline void remove(Backlog* backlog, Job* job) noexcept nogil:
    if backlog.in_line and job.index >= backlog.line.first.index:
        unlink(&backlog.line, job)
        backlog.in_line -= 1
    else:
        backlog.shelved -= 1
    job.until = -1


cdef inline Job* oldest(Backlog* backlog, int unused, int spare, double time) noexcept nogil:
    """The oldest job that fits `unused` servers, and either fits `spare` or ends within `time`."""
    cdef Ticket best = Ticket(NULL, INFINITY)
    if backlog.shelved:
        search_all(backlog, min(unused, spare), INFINITY, &best)
        if spare < unused:
            search_all(backlog, unused, time, &best)
    cdef Job* job = best.job
    if job == NULL and unused >= backlog.needs[0]:
        job = backlog.line.first
        while job and not (
            (job.need <= unused) & ((job.need <= spare) | (job.drawn[REQUESTED] <= time))
        ):
            job = job.younger
    return job


cdef inline void search_all(Backlog* backlog, int need, double time, Ticket* best) noexcept nogil:
    """Replace `best` by the oldest job within both `need` and `time`, if that is older."""
    cdef Shelf* level = backlog.shelves
    cdef size_t number, width = backlog.need_count, end = needs_within(backlog, need)
    while end:
        for number in range(end - end % RADIX, end):
            search(level + number, min(time, DBL_MAX), best)
        level, width, end = level + width, width // RADIX, end // RADIX


cdef inline void search(Shelf* shelf, double time, Ticket* best) noexcept nogil:
    cdef Py_ssize_t node
    while shelf.used and shelf.shortest[1] <= time:
        while shelf.shortest[shelf.room + shelf.first] == INFINITY:
            shelf.first += 1
        if shelf.tickets[shelf.first].index >= best.index:
            return
        node = shelf.room + shelf.first
        while shelf.shortest[node] > time:  # Up and to the right, and then down.
            node = (node + 1) // 2
        while node < shelf.room:
            prefetch(shelf.shortest + 8 * node)  # Three levels down: long logs outgrow the cache.
            prefetch(shelf.shortest + 8 * node + 7)
            node = 2 * node + (shelf.shortest[2 * node] > time)
        if shelf.tickets[node - shelf.room].index >= best.index:
            return
        if waits(shelf.tickets[node - shelf.room]):
            best[0] = shelf.tickets[node - shelf.room]
            return
        set_request(shelf, node, INFINITY)


cdef inline Py_ssize_t needs_within(Backlog* backlog, int servers) noexcept nogil:
    cdef Py_ssize_t half, low = 0, count = backlog.need_count
    while count > 1:
        half = count // 2
        low, count = low + half * (backlog.needs[low + half] <= servers), count - half
    return low + (backlog.needs[low] <= servers)


cdef inline bint waits(Ticket ticket) noexcept nogil:
    return ticket.job.until == ticket.index


cdef inline void shelve(Shelf* shelf, Job* job) noexcept nogil:
    shelf.tickets[shelf.used] = Ticket(job, job.index)
    set_request(shelf, shelf.room + shelf.used, min(job.drawn[REQUESTED], DBL_MAX))
    shelf.used += 1


cdef inline void set_request(Shelf* shelf, Py_ssize_t node, double request) noexcept nogil:
    while node and shelf.shortest[node] != request:
        shelf.shortest[node] = request
        request = min(request, shelf.shortest[node ^ 1])
        node >>= 1


cdef inline int tidy(Shelf* shelf) except -1 nogil:
    """Drop the jobs that have started, and leave room for as many again as still wait."""
    cdef Py_ssize_t place, count = 0
    for place in range(shelf.used):
        shelf.tickets[count] = shelf.tickets[place]
        count += waits(shelf.tickets[place])
    shelf.first, shelf.used, shelf.room = 0, 0, 8
    while shelf.room < 2 * count:
        shelf.room *= 2
    shelf.tickets = <Ticket*>resized(shelf.tickets, shelf.room, sizeof(Ticket))
    shelf.shortest = <double*>resized(shelf.shortest, 2 * shelf.room, sizeof(double))
    for place in range(2 * shelf.room):
        shelf.shortest[place] = INFINITY
    for place in range(count):
        shelve(shelf, shelf.tickets[place].job)
    return 0
