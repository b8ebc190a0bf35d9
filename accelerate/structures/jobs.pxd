# The jobs of the general event loop, and lines of them.

from libc.stdint cimport int64_t

cdef enum:
    KEY_PARTS = 4
    DRAWN = 3  # the length of wcfs_sim._attributes.DRAWN
    REQUESTED = 0  # positions in it
    PATIENCE = 2


cdef struct Job:
    double rate  # in a pooled core, 0 unless it is in its pool
    double remaining  # stale while it is in a pool
    double finish  # when it will end: on its pool's clock, or else on the core's
    double served  # these two count from 0, less its pool's own while it is in one
    int64_t preemptions
    int64_t index
    int kind, need
    bint paying  # a resume cost: `finish` is then when it will have paid
    int place  # in its pool's heap, or minus that in the stack
    int64_t last_turn  # in an ordered core, the last turn in which it was served
    double timed_rate  # the rate that `finish` goes by
    double key[KEY_PARTS]  # where it stands in the policy's order
    double arrival, epoch  # its arrival on the clock of the time, and that clock's zero
    double size
    double drawn[DRAWN]
    double served_before  # in a pool: `served` when it started to pay
    Job* behind  # the next job in the queue behind the front, the next to resume, or a free one
    # The kernel's own:
    Job* older
    Job* younger
    double mark, until
    # What a policy sees, beyond the above, as doubles that a tree of decisions can read:
    double class_index, arrival_time
    double servers, share  # its need, and that over the number of servers
    double grant, grant_type  # the type is 0 for None
    double number  # its index
    double checkpoint, left_then  # the last that it reached, or 0, and its `remaining` there
    double next_checkpoint
    int slot  # reused once the job has left
    bint has_view
    bint is_stale  # its key may have changed since it was written
    bint may_give_up  # it is then in the core's pool of those that may, and in no other


cdef inline void describe(Job* job, int servers) noexcept nogil:
    """Fill in what a policy or a key sees of a job that has just arrived."""
    job.class_index, job.servers, job.number = job.kind, job.need, job.index
    job.share = job.servers / servers
    job.arrival_time = job.epoch + job.arrival
    job.grant = job.grant_type = job.checkpoint = 0
    job.left_then = job.size
    job.has_view = False


cdef struct Line:
    # Jobs linked through `older` and `younger`.
    Job* first
    Job* last


cdef inline void append(Line* line, Job* job) noexcept nogil:
    job.older, job.younger = line.last, NULL
    (&line.last.younger if line.last else &line.first)[0] = job
    line.last = job


cdef inline void unlink(Line* line, Job* job) noexcept nogil:
    (&job.older.younger if job.older else &line.first)[0] = job.younger
    (&job.younger.older if job.younger else &line.last)[0] = job.older
