# Kernels that see the jobs in the policy's order, and say what each of the first few gets.

from .events cimport EventCore
from ..structures.jobs cimport Job


cdef class Ordered(EventCore):
    cdef Job** jobs  # the `present` jobs in order; a window into `room`
    cdef double* rates  # by position; `allocate` writes here
    cdef Py_ssize_t shown  # how many of the jobs the policy may look at

    cdef Job** room
    cdef double* ranks
    cdef Py_ssize_t room_size, most_shown
    cdef Py_ssize_t reach  # no job from this position on is in service
    cdef double size_tolerance
    cdef bint by_size

    # Write the rates of some first jobs, and return how many. The rest get none.
    cdef Py_ssize_t allocate(self) except -1 nogil
