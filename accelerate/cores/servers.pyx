"""Keeps time for servers that each have a queue of their own."""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memmove, memset

from ..structures.tournament cimport Entrant, enter, entrant, play_from
from .base cimport (
    SERVER, account, clock_is_long, depart, either, positive_part, record, record_change, resized,
    unlikely,
)

from wcfs_sim._systems.dispatching import DISCIPLINES


cdef class Servers(Core):
    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.discipline = DISCIPLINES.index(spec.discipline)
        self.epoch, self.size_tolerance = spec.start_time, tolerance.size
        self.by_server = tallies.count_by_server(spec.servers)
        self.ends = new_tournament(spec.servers)
        self.changed = <int64_t*>resized(NULL, spec.servers + 1, sizeof(int64_t))
        self.servers = <Server*>resized(NULL, spec.servers, sizeof(Server))
        memset(self.servers, 0, spec.servers * sizeof(Server))
        self.server_count = spec.servers
        for index, speed in enumerate(spec.speeds):
            self.servers[<int>index].index, self.servers[<int>index].speed = index, speed
            note_change(self, self.servers + <int>index)

    def __dealloc__(self):
        for index in range(self.server_count):
            free(self.servers[index].memory)
        free(self.servers)
        free(self.changed)
        free(self.ends.nodes)

    @property
    def backlog(self):
        """One queue's growth would be lost in the noise of a thousand."""
        return max([self.servers[index].count for index in range(self.server_count)])

    @property
    def affordable_backlog(self):
        return 1000  # It can follow more, but no job here starves.

    cdef int run(self, const Block* block) except -1 nogil:
        cdef Entrant* soonest = self.ends.nodes + 1
        cdef Py_ssize_t job
        for job in range(block.count):
            self.arrival += block.gaps[job]
            while self.present and soonest.key[0] <= self.arrival + self.tolerance:
                advance(self, soonest.key[0])
                finish(self, self.servers + soonest.first)
            if unlikely(self.arrival == INFINITY):
                return 0
            advance(self, self.arrival)
            if clock_is_long(self, self.clock):
                self.restart_clock()
            admit(self, self.servers + self.send(block, job), block.classes[job], block.sizes[job])
        return 0

    cdef int64_t send(self, const Block* block, Py_ssize_t job) except -1 nogil:
        with gil:
            raise NotImplementedError()

    cdef void restart_clock(self) noexcept nogil:
        cdef Server* server
        cdef int64_t index, place
        cdef double shift = self.clock
        self.rate = 0  # This sheds its rounding.
        for index in range(self.server_count):
            server = self.servers + index
            for place in range(1, server.count + 1):
                server.jobs[place].arrival -= shift
                server.jobs[place].key -= server.level
            server.since, server.empty_at = server.since - shift, server.empty_at - shift
            server.level = 0
            self.rate += server.speed * <int>(server.count > 0)
        for index in range(1, 2 * self.ends.width):
            self.ends.nodes[index].key[0] -= shift
        self.epoch, self.clock, self.arrival = self.epoch + shift, 0, self.arrival - shift
        self.work *= self.present > 0


cdef Tournament new_tournament(int64_t count) except *:
    cdef Tournament tournament = Tournament(NULL, 1, 1)
    while tournament.width < count:
        tournament.width *= 2
    tournament.nodes = <Entrant*>resized(NULL, 2 * tournament.width, sizeof(Entrant))
    enter(&tournament, count)
    return tournament


cdef inline void advance(Servers core, double until) noexcept nogil:
    cdef double step = positive_part(until - core.clock)
    account(core, step, core.rate, (core.present - core.busy) * <int>(core.discipline != SHARING))
    core.clock = max(core.clock, until)


cdef inline int admit(Servers core, Server* server, int64_t kind, double size) except -1 nogil:
    cdef Queued job = Queued(0, size, core.arrival, size, core.taken_in, kind)
    cdef bint comes_first, was_idle = not server.count
    if unlikely(server.jobs - server.memory + server.count + 2 > server.room):
        make_room(server)
    if unlikely(job.index < core.ledger.recorded):
        record(&core.ledger, job.index, SERVER)[0] = server.index
    if core.discipline == SHARING:
        share(core, server)
        job.key = server.level + size
    elif core.discipline == SRPT:
        job.key = rounded(core, size)
        if not was_idle:
            make_way(core, server, job.key)

    cdef double* sums = &core.by_server[server - core.servers, 0]
    sums[0], sums[1], sums[2] = sums[0] + 1, sums[1] + size, sums[2] + size * size
    sums[3] += positive_part(server.empty_at - core.clock) * server.speed
    core.totals.work_found += core.work
    core.work += size
    core.taken_in += 1
    server.empty_at = max(server.empty_at, core.clock) + size / server.speed
    count_jobs(core, server, 1)
    if core.discipline == FCFS:
        server.jobs[server.count], comes_first = job, was_idle
    else:
        comes_first = push(server, job) == 1
    if comes_first or core.discipline == SHARING:
        begin_turn(core, server)
    return 0


cdef int make_room(Server* server) except -1 nogil:
    if server.count:
        memmove(server.memory + 1, server.jobs + 1, server.count * sizeof(Queued))
    server.room = max(server.room, 2 * server.count + 16)
    server.jobs = server.memory = <Queued*>resized(server.memory, server.room, sizeof(Queued))
    return 0


cdef inline void make_way(Servers core, Server* server, double key) noexcept nogil:
    """Under SRPT, for a job with this key, if it is less."""
    cdef Queued* top = server.jobs + 1
    cdef double end = entrant(&core.ends, server - core.servers).key[0]
    top.remaining = (end - core.clock) * server.speed
    top.key = rounded(core, top.remaining)
    if key < top.key and core.clock - server.since > core.tolerance:
        core.totals.preemptions += 1
        record_change(&core.ledger, top.index, True, 0)


cdef inline void finish(Servers core, Server* server) noexcept nogil:
    cdef Queued* job = server.jobs + 1
    cdef double response = core.clock - job.arrival
    cdef double wait = (response - job.size / server.speed) * <int>(core.discipline != SHARING)
    depart(&core.ledger, job.index, job.kind, response, wait)
    if core.discipline == SHARING:
        share(core, server)
    count_jobs(core, server, -1)
    if core.discipline == FCFS:
        server.jobs = server.memory + (server.jobs + 1 - server.memory) * <int>(server.count > 0)
    else:
        pop(server)
    begin_turn(core, server)


cdef inline void share(Servers core, Server* server) noexcept nogil:
    cdef double served = (core.clock - server.since) * server.speed
    server.level = server.level + served / server.count if server.count else 0


cdef inline void begin_turn(Servers core, Server* server) noexcept nogil:
    """Of the top job, or of all of them at new shares."""
    cdef Queued* top = server.jobs + 1
    cdef double left = top.remaining
    if core.discipline == SHARING:
        left = (top.key - server.level) * server.count
    elif unlikely(core.ledger.notes_turns) and server.count:
        record_change(&core.ledger, top.index, False, core.clock - top.arrival)
    server.since = core.clock
    left = either(server.count > 0, left, INFINITY)
    entrant(&core.ends, server - core.servers).key[0] = core.clock + left / server.speed
    play_from(&core.ends, server - core.servers)


cdef inline void count_jobs(Servers core, Server* server, int change) noexcept nogil:
    cdef int starts = <int>(server.count + change > 0) - <int>(server.count > 0)
    server.count += change
    server.length = server.count
    core.present += change
    core.busy += starts
    core.rate += starts * server.speed
    note_change(core, server)


cdef inline void note_change(Servers core, Server* server) noexcept nogil:
    core.changed[core.changed_count] = server - core.servers
    core.changed_count += not server.has_changed
    server.has_changed = True


cdef inline bint precedes(const Queued* ours, const Queued* theirs) noexcept nogil:
    return ours.key < theirs.key or (ours.key == theirs.key and ours.index < theirs.index)


cdef inline int64_t push(Server* server, Queued job) noexcept nogil:
    """It is counted already. Returns its place."""
    cdef int64_t place = server.count
    while place > 1 and precedes(&job, server.jobs + (place >> 1)):
        server.jobs[place], place = server.jobs[place >> 1], place >> 1
    server.jobs[place] = job
    return place


cdef inline void pop(Server* server) noexcept nogil:
    """The top job, which is no longer counted."""
    cdef Queued* jobs = server.jobs
    cdef Queued* last = jobs + server.count + 1
    cdef int64_t place = 1, child = 2
    while child <= server.count:
        child += child < server.count and precedes(jobs + child + 1, jobs + child)
        if precedes(last, jobs + child):
            break
        jobs[place] = jobs[child]
        place, child = child, 2 * child
    jobs[place] = last[0]
