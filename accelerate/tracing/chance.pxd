# Draws from a policy's own generator, which can be taken back when a walk misses.
#
# A generator's state can be saved only through Python, which is slow. So it is saved now and then,
# and the draws since are logged. To take some back, the others are drawn again.

from libc.stdint cimport uint32_t, uint64_t

cpdef enum Kind:
    FRACTION  # rng.random()
    INTEGER  # rng.integers(n), for n below 2^32
    METHOD  # and on from here, other methods with their arguments, called through Python

cpdef enum:
    MOST_DRAWS = 256  # in one walk

cdef enum:
    LOG = 8192


cdef struct BitGenerator:
    # NumPy's bitgen_t, which is part of its C interface.
    void* state
    uint64_t (*next_uint64)(void*) noexcept nogil
    uint32_t (*next_uint32)(void*) noexcept nogil
    double (*next_double)(void*) noexcept nogil


cdef class Chance:
    cdef object generator, saved
    cdef list methods
    cdef BitGenerator* bits
    cdef int kinds[LOG]
    cdef double arguments[LOG]
    cdef Py_ssize_t logged
    cdef Py_ssize_t kept  # the draws that belong to finished decisions


cdef inline int begin_draws(Chance chance) except -1 nogil:
    if chance.logged > LOG - MOST_DRAWS:
        with gil:
            chance.save()
    return True


cdef inline double draw(Chance chance, int kind, double argument) except? -1 nogil:
    chance.kinds[chance.logged], chance.arguments[chance.logged] = kind, argument
    chance.logged += 1
    if kind == FRACTION:
        return chance.bits.next_double(chance.bits.state)
    if kind == INTEGER:
        return integer_below(chance.bits, <uint32_t>argument)
    return draw_in_python(chance, kind)


cdef inline double draw_in_python(Chance chance, int kind) except? -1 with gil:
    name, arguments, keywords = chance.methods[kind - METHOD]
    return getattr(chance.generator, name)(*arguments, **keywords)


cdef inline uint32_t integer_below(BitGenerator* bits, uint32_t limit) noexcept nogil:
    """Lemire's method, as NumPy uses it."""
    if limit == 1:
        return 0
    cdef uint64_t product = <uint64_t>bits.next_uint32(bits.state) * limit
    while <uint32_t>product < limit and <uint32_t>product < <uint32_t>(-limit) % limit:
        product = <uint64_t>bits.next_uint32(bits.state) * limit
    return product >> 32
