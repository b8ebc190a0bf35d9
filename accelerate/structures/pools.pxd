# Jobs in service, held so that the next to end is always at hand.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..cores.base cimport lesser, resized, unlikely
from .jobs cimport Job


cdef struct Entry:
    double key
    Job* job


cdef struct Stacked:
    Entry entry
    Entry least  # of this entry and those below it


cdef struct Pool:
    # Jobs that run on one clock, so that all of them can be slowed or paused in one step.
    Entry* heap  # by finish, from index 1, with infinite keys on either side
    # The latest to join are the first to be preempted, and on a stack both cost next to nothing.
    Stacked* stack  # from index 1; it is emptied into the heap when full
    Py_ssize_t size, room, stacked, most_stacked
    double clock, speed, slowness  # `slowness` is 1 / speed
    double rate  # the sum over its jobs
    double served  # the time for which it has not been paused
    double due  # the time to its next completion
    int64_t pauses, active


cdef inline int open_pool(Pool* pool, Py_ssize_t most_stacked) except -1 nogil:
    memset(pool, 0, sizeof(Pool))
    pool.speed = pool.slowness = pool.active = 1
    pool.most_stacked = most_stacked
    pool.stack = <Stacked*>resized(NULL, most_stacked + 1, sizeof(Stacked))
    pool.stack[0] = Stacked(Entry(INFINITY, NULL), Entry(INFINITY, NULL))
    return enlarge(pool)


cdef inline void close_pool(Pool* pool) noexcept nogil:
    free(pool.heap)
    free(pool.stack)


cdef inline double time_to_end(Pool* pool) noexcept nogil:
    """Of its next job, if it runs. Infinite if it is empty."""
    return lesser(pool.heap[1].key, pool.stack[pool.stacked].least.key) - pool.clock


cdef inline Job* next_to_end(Pool* pool) noexcept nogil:
    cdef Entry* stacked = &pool.stack[pool.stacked].least
    return stacked.job if stacked.key < pool.heap[1].key else pool.heap[1].job


cdef inline int join(Pool* pool, Job* job, double time) except -1 nogil:
    if unlikely(pool.size == pool.room):
        enlarge(pool)
    job.finish = pool.clock + time
    job.served -= pool.served
    job.preemptions -= pool.pauses
    pool.rate += job.rate
    if pool.stacked == pool.most_stacked:
        while pool.stacked:
            pool.stacked -= 1
            sift_up(pool.heap, pool.size - pool.stacked, pool.stack[pool.stacked + 1].entry)
    pool.size += 1
    if pool.most_stacked:
        pool.stacked += 1
        put_on_stack(pool.stack, pool.stacked, Entry(job.finish, job))
    else:
        sift_up(pool.heap, pool.size, Entry(job.finish, job))
    return 0


cdef inline void leave(Pool* pool, Job* job) noexcept nogil:
    cdef Py_ssize_t place
    job.served += pool.served
    job.preemptions += pool.pauses
    pool.rate -= job.rate
    pool.size -= 1
    if job.place > 0:
        take_off_heap(pool.heap, pool.size - pool.stacked, job.place)
    else:
        for place in range(-job.place, pool.stacked):
            put_on_stack(pool.stack, place, pool.stack[place + 1].entry)
        pool.stacked -= 1


cdef inline void restart_pool(Pool* pool) noexcept nogil:
    """Set its clocks back to 0, and shed the rounding that its rate has gathered."""
    cdef Py_ssize_t place, heaped = pool.size - pool.stacked
    cdef Entry* entry
    pool.rate = 0
    for place in range(1, pool.size + 1):
        entry = pool.heap + place if place <= heaped else &pool.stack[place - heaped].entry
        entry.job.finish = entry.key = entry.key - pool.clock
        entry.job.served += pool.served
        pool.rate += entry.job.rate
        if place > heaped:
            put_on_stack(pool.stack, place - heaped, entry[0])
    pool.clock = pool.served = 0


cdef inline int enlarge(Pool* pool) except -1 nogil:
    cdef Py_ssize_t place
    pool.room = 2 * pool.room + 4
    pool.heap = <Entry*>resized(pool.heap, pool.room + 2, sizeof(Entry))
    for place in range(pool.size - pool.stacked + 1, pool.room + 2):
        pool.heap[place] = Entry(INFINITY, NULL)
    pool.heap[0] = Entry(-INFINITY, NULL)
    return 0


cdef inline void put_on_stack(Stacked* stack, Py_ssize_t place, Entry entry) noexcept nogil:
    stack[place].entry = stack[place].least = entry
    if stack[place - 1].least.key <= entry.key:
        stack[place].least = stack[place - 1].least
    entry.job.place = -place


cdef inline void take_off_heap(Entry* heap, Py_ssize_t left, Py_ssize_t place) noexcept nogil:
    # The hole sinks to a leaf with no branch on the keys, and the last entry rises from there.
    cdef Entry last = heap[left + 1]
    cdef Py_ssize_t child
    heap[left + 1].key = INFINITY
    if place > left:
        return
    while 2 * place <= left:
        child = 2 * place + (bits_of(heap + 2 * place + 1) < bits_of(heap + 2 * place))
        move_entry(heap, child, place)
        place = child
    sift_up(heap, place, last)


cdef inline void move_entry(Entry* heap, Py_ssize_t source, Py_ssize_t target) noexcept nogil:
    cdef Job* job = heap[source].job
    heap[target].key, heap[target].job = heap[source].key, job
    job.place = target


cdef inline uint64_t bits_of(Entry* entry) noexcept nogil:
    """Positive doubles are ordered as their bits are, and integers compare sooner."""
    cdef uint64_t bits
    memcpy(&bits, &entry.key, 8)
    return bits


cdef inline void sift_up(Entry* heap, Py_ssize_t place, Entry entry) noexcept nogil:
    while heap[place >> 1].key > entry.key:
        move_entry(heap, place >> 1, place)
        place >>= 1
    heap[place] = entry
    entry.job.place = place
