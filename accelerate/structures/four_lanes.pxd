# Four lanes of doubles. Where a function takes a lane, lane 4 means "leave it as it is".

from libc.stdint cimport int64_t, uint64_t

cdef extern from "four_lanes.h" nogil:
    ctypedef struct Quad:
        pass

    Quad quad_of(double x)  # x in every lane
    Quad quad_times(Quad a, Quad b)
    Quad quad_minus(Quad a, Quad b)
    Quad quad_min(Quad a, Quad b)
    Quad quad_least(Quad a)  # in every lane
    double quad_first(Quad a)
    double quad_last(Quad a)
    double quad_get(const Quad* a, int64_t lane)
    uint64_t quad_at_most(Quad a, Quad b)  # a bit for each lane that is
    Quad quad_put(Quad a, int64_t lane, double x)
    Quad quad_drop(Quad a, int64_t lane, double next)  # later lanes move down, and `next` is last
    Quad quad_insert(Quad a, int64_t lane, double previous)  # this lane and the later ones move up
