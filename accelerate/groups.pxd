# Kernels that keep a line of jobs for each need, so that no decision has to walk the queue.

from .events cimport EventCore
from .pools cimport Job, Line, Pool


cdef struct Group:
    Line line  # oldest first
    int need
    double rate  # of a job that has its need
    Py_ssize_t count
    # For preemptive kernels, which serve some oldest jobs of each group:
    Pool* pool
    Job* waiting  # the oldest job not in the pool
    # Scratch for the kernel:
    Py_ssize_t quota
    Job* cursor
    double shortest, shortest_passed


cdef class Grouped(EventCore):
    cdef Group* groups  # in the policy's order of classes; widest first if it has none
    cdef Group** group_of  # by class
    cdef Py_ssize_t group_count
    cdef long long wanted  # the needs of all the jobs in the groups
