"""Gaps, classes and exponential sizes, drawn in one fused loop.

The bits are NumPy's SFC64, stepped inline: through NumPy's own function pointers the draws take
twice as long. Exponentials come from Marsaglia and Tsang's ziggurat, branches from Walker's
alias method.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, log
from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

cdef enum:
    LAYERS = 1024

# Layer i reaches from 0 to widths[i], and lies wholly under the density up to widths[i + 1].
cdef double widths[LAYERS + 1]
cdef double heights[LAYERS + 1]


cdef struct Bits:
    uint64_t a, b, c, counter


cdef bint stack_layers(double tail_start) noexcept:
    """Stack layers of equal area on the one that holds the tail. False if they pass the peak."""
    cdef double area = (tail_start + 1) * exp(-tail_start)
    cdef int layer
    widths[0], widths[1], heights[1] = tail_start + 1, tail_start, exp(-tail_start)
    for layer in range(1, LAYERS):
        heights[layer + 1] = heights[layer] + area / widths[layer]
        if heights[layer + 1] > 1:
            return False
        widths[layer + 1] = -log(heights[layer + 1])
    return True


cdef void build_layers() noexcept:
    cdef double middle, low = 5, high = 15
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (low, middle) if stack_layers(middle) else (middle, high)
    stack_layers(high)
    widths[LAYERS], heights[LAYERS] = 0, 1


build_layers()


cdef inline uint64_t next_bits(Bits* bits) noexcept nogil:
    cdef uint64_t result = bits.a + bits.b + bits.counter
    bits.counter += 1
    bits.a = bits.b ^ (bits.b >> 11)
    bits.b = bits.c + (bits.c << 3)
    bits.c = ((bits.c << 24) | (bits.c >> 40)) + result
    return result


cdef inline double fraction(uint64_t word) noexcept nogil:
    return <int64_t>(word >> 11) * 1.1102230246251565e-16  # 2^-53


cdef inline double exponential(Bits* bits, Bits* spare) noexcept nogil:
    cdef uint64_t word = next_bits(bits)
    cdef size_t layer = word % LAYERS
    cdef double x = fraction(word) * widths[layer]
    return x if x < widths[layer + 1] else off_the_core(spare, layer, x)


cdef double off_the_core(Bits* bits, size_t layer, double x) noexcept nogil:
    """The rare case. It has a stream of its own, so that the main one can stay in registers."""
    if layer == 0:
        return widths[1] + exponential(bits, bits)
    cdef double rise = (heights[layer + 1] - heights[layer]) * fraction(next_bits(bits))
    return x if heights[layer] + rise < exp(-x) else exponential(bits, bits)


cdef Bits seeded(seed):
    a, b, c, counter = np.random.SFC64(seed).state["state"]["state"]
    return Bits(a, b, c, counter)


def alias_table(probabilities):
    """For each column, the chance of keeping it, and the branch to take otherwise."""
    total = sum(probabilities)
    keep = [p * len(probabilities) / total for p in probabilities]
    other = list(range(len(keep)))
    small = [i for i in other if keep[i] < 1]
    large = [i for i in other if keep[i] >= 1]
    while small and large:
        column, donor = small.pop(), large.pop()
        other[column] = donor
        keep[donor] -= 1 - keep[column]
        (small if keep[donor] < 1 else large).append(donor)
    return keep, other


cdef class Draws:
    """A stream of jobs. Each branch is (probability, class, mean of an exponential size)."""

    cdef Bits bits, spare
    cdef double mean_gap
    cdef const double[::1] keep_below, means
    cdef const int32_t[::1] classes

    def __init__(self, seed, double mean_gap, branches):
        main, spare = seed.spawn(2)
        self.bits, self.spare = seeded(main), seeded(spare)
        self.mean_gap = mean_gap
        probabilities, classes, means = zip(*branches)
        keep, other = alias_table(probabilities)
        outcomes = np.column_stack([np.arange(len(keep)), other]).ravel()
        self.keep_below = np.arange(len(keep)) + np.array(keep)
        self.classes = np.array(classes, dtype=np.int32)[outcomes]
        self.means = np.array(means, dtype=np.float64)[outcomes]

    def fill(self, double[::1] gaps, int32_t[::1] classes, double[::1] sizes):
        cdef Bits bits = self.bits
        cdef const double* keep_below = &self.keep_below[0]
        cdef const double* means = &self.means[0]
        cdef const int32_t* class_of = &self.classes[0]
        cdef double spot, columns = self.keep_below.shape[0], mean_gap = self.mean_gap
        cdef Py_ssize_t job, column, outcome
        if not gaps.shape[0] == classes.shape[0] == sizes.shape[0]:
            raise ValueError("the arrays must be equally long")
        with nogil:
            for job in range(gaps.shape[0]):
                gaps[job] = mean_gap * exponential(&bits, &self.spare)
                spot = fraction(next_bits(&bits)) * columns
                column = <Py_ssize_t>spot
                outcome = 2 * column + (spot >= keep_below[column])
                classes[job] = class_of[outcome]
                sizes[job] = means[outcome] * exponential(&bits, &self.spare)
        self.bits = bits


cdef class Stages:
    """Gaps from a few Erlang branches, each (probability, stages, scale of a Poisson gap)."""

    cdef Bits bits, spare
    cdef double mean_gap
    cdef const double[::1] below, scales
    cdef const int32_t[::1] stages

    def __init__(self, seed, double mean_gap, branches):
        main, spare = seed.spawn(2)
        self.bits, self.spare, self.mean_gap = seeded(main), seeded(spare), mean_gap
        probabilities, stages, scales = zip(*branches)
        self.below, self.scales = np.cumsum(probabilities), np.array(scales)
        self.stages = np.array(stages, dtype=np.int32)

    def stretch(self, double[::1] gaps):
        """Each Poisson gap becomes the first stage of a new one."""
        cdef Bits bits = self.bits
        cdef double spot, more
        cdef Py_ssize_t job, branch, other
        for job in range(gaps.shape[0]):
            spot, branch, more = fraction(next_bits(&bits)), 0, 0
            for other in range(self.below.shape[0] - 1):
                branch += spot >= self.below[other]
            for _ in range(1, self.stages[branch]):
                more += exponential(&bits, &self.spare)
            gaps[job] = (gaps[job] + more * self.mean_gap) * self.scales[branch]
        self.bits = bits


cdef class Modulator:
    """A Markov chain that runs the clock of Poisson arrivals at a speed for each of its states."""

    cdef Bits bits
    cdef const double[::1] speeds, mean_stays
    cdef const double[:, ::1] moves  # cumulative chances of each next state
    cdef Py_ssize_t state
    cdef double stay  # what is left of it

    def __init__(self, seed, speeds, generator, steady):
        self.bits, self.speeds = seeded(seed), speeds
        moves = np.cumsum(np.maximum(generator, 0), axis=1)
        leaving = moves.max(axis=1)
        self.mean_stays, self.moves = 1 / leaving, moves / leaving[:, None]
        self.enter(np.cumsum(steady) / np.cumsum(steady).max())

    cdef void enter(self, const double[::1] chances) noexcept nogil:
        cdef double spot = fraction(next_bits(&self.bits))
        self.state = 0
        while chances[self.state] <= spot:
            self.state += 1
        self.stay = self.mean_stays[self.state] * exponential(&self.bits, &self.bits)

    def stretch(self, double[::1] gaps):
        """Replace each gap by the time that the clock takes to cover it."""
        cdef double ahead, passed, stay = self.stay, speed = self.speeds[self.state]
        cdef Py_ssize_t job
        for job in range(gaps.shape[0]):
            ahead, passed = gaps[job], 0
            while ahead >= stay * speed:
                ahead -= stay * speed
                passed += stay
                self.enter(self.moves[self.state])
                stay, speed = self.stay, self.speeds[self.state]
                PyErr_CheckSignals()  # A very fast chain may take long.
            stay -= ahead / speed
            gaps[job] = passed + ahead / speed
        self.stay = stay
