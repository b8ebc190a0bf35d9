# A tree of decisions: the paths that a policy's calls have taken, as steps on doubles.
#
# A step reads two operands from `rows`. Row -1 is the tree's registers, and the others are the
# core's: a job for each position, or the counts. A path runs through consecutive steps. A branch
# goes straight on for the outcome that was seen first, and otherwise jumps. Step 0 is a MISS, so a
# jump that is still 0 ends the walk.

from cpython.object cimport PyObject
from libc.math cimport copysign, fabs, floor, fmod, nearbyint
from libc.stdint cimport int16_t, int32_t, int64_t, uint16_t, uint64_t

from .chance cimport Chance, begin_draws, draw


cpdef enum Code:
    MISS
    ASK  # a leaf that is not worth tracing: ask Python
    ANSWER  # a leaf, followed by `out` entries
    ENTRY  # the core knows what its fields mean
    LESS  # these three go straight on if the outcome is `out`
    AT_MOST
    EQUAL
    SWITCH  # on a whole number; `jump` is where its table starts
    ADD  # the rest write to register `out`
    SUBTRACT
    MULTIPLY
    DIVIDE
    WHOLE_DIVIDE
    FLOOR_DIVIDE
    MODULO
    ABSOLUTE
    FLOOR
    NEAREST
    COPY
    DRAW
    APPLY  # the function whose number is `jump`


cpdef enum Register:
    SHOWN  # the number of jobs, or a code for the counts in service
    NOW
    TOLERANCE
    DELAY
    LEVELS  # those that the policy reports
    STATE = 20  # which discrete state the policy is in; its numbers follow
    SCRATCH = 88
    CHOSEN = 8192  # in an entry, this plus a register's number stands for the position there
    REGISTERS = 65536  # constants fill them from the top down


cdef struct Operand:
    int16_t row
    uint16_t column


cdef struct Step:
    uint16_t code, out
    Operand a, b
    int32_t jump


cdef class Function:
    cdef public Py_ssize_t size  # in steps' worth of memory

    # NaN leaves the decision to Python.
    cdef double at(self, double a, double b, double** rows) noexcept nogil


cdef class Tree:
    cdef Step* steps
    cdef int32_t* tables  # each is its lowest value, its length, and a step for each value
    cdef double* registers
    cdef Py_ssize_t step_count, step_room, table_count, table_room
    cdef dict constants
    cdef readonly Chance chance
    cdef readonly list level_names
    cdef int level_count
    cdef PyObject** functions
    cdef list owned  # the same
    cdef dict function_numbers
    cdef Py_ssize_t function_sizes
    cdef Step ask
    cdef public bint reads_progress, reads_grants, reads_clock  # if not, those need no updating

    cpdef constant(self, double value)
    cdef int32_t* cell(self, Py_ssize_t switch, int64_t value) except NULL


cdef inline double read(double** rows, Operand operand) noexcept nogil:
    return rows[operand.row][operand.column]


cdef inline const Step* walk(Tree tree, double** rows) except NULL nogil:
    """The leaf for these inputs. A walk that ends in an ANSWER has set DELAY and the state."""
    cdef const Step* steps = tree.steps
    cdef const Step* step = steps + 1
    cdef const int32_t* table
    cdef double* registers = tree.registers
    cdef double a, b
    cdef uint64_t place
    cdef bint drawn = False
    rows[-1] = registers
    while step.code > ANSWER:
        a, b = read(rows, step.a), read(rows, step.b)
        if step.code < SWITCH:
            if holds(step.code, a, b) != step.out:
                step = steps + step.jump
                continue
        elif step.code == SWITCH:
            table = tree.tables + step.jump
            place = <int64_t>a - table[0]
            step = steps + (table[2 + place] if place < <uint64_t>table[1] else 0)
            continue
        elif step.code <= MULTIPLY:
            registers[step.out] = (
                a + b if step.code == ADD else a - b if step.code == SUBTRACT else a * b
            )
        elif step.code == APPLY:
            a = registers[step.out] = (<Function>tree.functions[step.jump]).at(a, b, rows)
            if a != a:
                return &tree.ask
        elif step.code == DIVIDE:
            registers[step.out] = a / b
        elif step.code == COPY:
            registers[step.out] = a
        elif step.code == DRAW:
            if not drawn:
                drawn = begin_draws(tree.chance)
            registers[step.out] = draw(tree.chance, <int>a, b)
        else:
            registers[step.out] = rarer_result(step.code, a, b)
        step += 1
    return step


cdef inline bint holds(int code, double a, double b) noexcept nogil:
    return a < b if code == LESS else a <= b if code == AT_MOST else a == b


cdef inline double rarer_result(int code, double a, double b) noexcept nogil:
    if code == WHOLE_DIVIDE:
        return floor(a / b)  # Exact, for whole numbers below 2^52.
    if code == FLOOR_DIVIDE:
        return floor_quotient(a, b)
    if code == MODULO:
        return modulo(a, b)
    if code == ABSOLUTE:
        return fabs(a)
    return floor(a) if code == FLOOR else nearbyint(a)


cdef inline double modulo(double a, double b) noexcept nogil:
    """As in Python, it has the sign of b."""
    cdef double rest = fmod(a, b)
    if not rest:
        return copysign(0, b)
    return rest + b if (rest < 0) != (b < 0) else rest


cdef inline double floor_quotient(double a, double b) noexcept nogil:
    """As in Python, it goes with `modulo`: 1 // 0.1 is 9, though 1 / 0.1 is 10."""
    cdef double rest = fmod(a, b)
    cdef double quotient = (a - rest) / b - (rest != 0 and (rest < 0) != (b < 0))
    return floor(quotient) + (quotient - floor(quotient) > 0.5)
