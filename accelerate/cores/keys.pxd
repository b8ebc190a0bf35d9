# Works out the keys of an `order`: by a tree of its traced paths, or else by calling it.
#
# It learns from the calls what the keys go by. Until one has read a job's progress or its grant,
# no key need be written again when those change.

from libc.math cimport INFINITY

from ..structures.jobs cimport KEY_PARTS, Job
from ..tracing.tree cimport ANSWER, Step, Tree, read, walk
from .decisions cimport ASK_AGAIN_EVERY


cdef class Reader:
    cdef Job* job  # whose key is being worked out
    cdef Tree tree  # which keeps what has been read, from one run to the next


cdef class Keys:
    cdef Tree tree
    cdef Reader reader
    cdef double* rows[2]
    cdef int parts  # how many of them can differ
    cdef size_t walks
    cdef bint is_traced
    cdef object caller, learner, order, system
    cdef list views  # by slot

    cdef object view(self, Job* job)
    cdef int consult(self, Job* job) except -1 with gil
    cdef int call(self, Job* job) except -1


cdef inline int work_out(Keys keys, Job* job) except -1 nogil:
    cdef double* key = job.key
    cdef int part
    if not keys.is_traced:
        return keys.consult(job)
    keys.rows[1] = <double*>job
    keys.walks += 1
    cdef const Step* leaf = walk(keys.tree, keys.rows + 1)
    cdef bint known = leaf.code == ANSWER and keys.walks % ASK_AGAIN_EVERY != 0
    for part in range(<int>KEY_PARTS):
        key[part] = -INFINITY
    for part in range(leaf.out if known else 0):
        key[part] = read(keys.rows + 1, leaf[1 + part].a)
        known &= key[part] == key[part]  # A plain call refuses NaN.
    if not known:
        return keys.consult(job)
    keys.parts = max(keys.parts, leaf.out)
    return 0
