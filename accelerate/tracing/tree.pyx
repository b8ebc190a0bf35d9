"""Merges tapes into a tree, in bounded memory."""

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from ..cores.base cimport resized

MOST_STEPS = 1 << 22
MOST_CONSTANTS = 1 << 15


cdef class Function:
    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        return NAN

    def __call__(self, double a, double b=0):
        """For one that reads no more than its two operands."""
        return self.at(a, b, NULL)


@cython.final
cdef class Tree:
    """In Python an operand is row x REGISTERS + column."""

    def __init__(self):
        self.registers = <double*>calloc(REGISTERS, sizeof(double))
        self.steps = <Step*>calloc(2, sizeof(Step))
        if self.registers == NULL or self.steps == NULL:
            raise MemoryError()
        self.step_count, self.step_room = 1, 2
        self.constants, self.function_numbers, self.owned, self.level_names = {}, {}, [], []
        self.chance, self.ask.code = Chance(), ASK

    def __dealloc__(self):
        free(self.registers)
        free(self.steps)
        free(self.tables)
        free(self.functions)

    def __getitem__(self, uint16_t register):
        return self.registers[register]

    def __setitem__(self, uint16_t register, double value):
        self.registers[register] = value

    @property
    def is_full(self):
        room = MOST_STEPS - self.step_count - self.table_count // 4 - self.function_sizes
        return room < 0 or len(self.constants) > MOST_CONSTANTS // 2

    cpdef constant(self, double value):
        """The operand that always holds this value."""
        key = value or repr(value)  # 0.0 is not -0.0.
        if key not in self.constants:
            if len(self.constants) == MOST_CONSTANTS:
                raise OverflowError("too many constants")
            self.constants[key] = -1 - len(self.constants)
            self.registers[REGISTERS - len(self.constants)] = value
        return self.constants[key]

    def function(self, key, make):
        """The number of the function that `make` gives, and the function. One key, one function."""
        cdef Py_ssize_t count = len(self.owned)
        cdef Py_ssize_t number = self.function_numbers.get(key, count)
        if number == count:
            function = <Function?>make()
            self.functions = <PyObject**>resized(self.functions, count + 1, sizeof(PyObject*))
            self.functions[count] = <PyObject*>function
            self.function_numbers[key] = count
            self.function_sizes += 16 + function.size
            self.owned.append(function)
        return number, self.owned[number]

    def level(self, name):
        """The register of a reported level."""
        if name not in self.level_names:
            if self.level_count == <int>STATE - <int>LEVELS:
                raise OverflowError("too many levels")
            self.level_names.append(name)
            self.level_count += 1
        return <int>LEVELS + self.level_names.index(name)

    @property
    def levels(self):
        return [level for level in self.registers[<int>LEVELS:<int>STATE]]

    @levels.setter
    def levels(self, levels):
        for place, level in enumerate(levels):
            self.registers[<int>LEVELS + place] = level

    def forget_paths(self):
        self.steps[1].code, self.step_count, self.table_count = MISS, 1, 0

    def graft(self, list tape):
        """Add a path of (code, out, a, b, outcome). False if it contradicts those already here."""
        cdef Py_ssize_t shared = 0, place = 1
        cdef int32_t* link = NULL
        cdef Step* step
        if self.step_room < self.step_count + len(tape):
            self.step_room = 2 * (self.step_count + len(tape))
            self.steps = <Step*>resized(self.steps, self.step_room, sizeof(Step))
        while self.step_count > 1 and (link == NULL or link[0]):
            code, out, a, b, outcome = tape[shared]
            step = self.steps + place
            if step.code <= ENTRY or step.code != <int>code or not reads(step, a, b):
                return False
            if step.code == APPLY and step.jump != outcome:
                return False
            if step.code == SWITCH:
                link = self.cell(place, outcome)
            else:
                link = &step.jump if step.code < SWITCH and out != step.out else NULL
            shared, place = shared + 1, link[0] if link else place + 1
        if link:
            link[0] = self.step_count
        for code, out, a, b, outcome in tape[shared:]:
            place, self.step_count = self.step_count, self.step_count + 1
            step = self.steps + place
            step.code, step.out, step.a, step.b = code, out, unpacked(a), unpacked(b)
            step.jump = 0
            if code == ENTRY or code == APPLY:
                step.jump = outcome
            elif code == SWITCH:
                step.jump = -1
                self.cell(place, outcome)[0] = self.step_count
        return True

    cdef int32_t* cell(self, Py_ssize_t switch, int64_t value) except NULL:
        """Where a switch keeps its step for this value. Its table moves if it must grow."""
        cdef Py_ssize_t old = self.steps[switch].jump, new = self.table_count
        cdef int64_t low = value, length = 0, wider_low, wider
        if old >= 0:
            low, length = self.tables[old], self.tables[old + 1]
        if low <= value < low + length:
            return self.tables + old + 2 + value - low
        wider_low = min(low, value - length) if value < low else low
        wider = (low + length if value < low else value + 1 + length) - wider_low
        self.table_count += 2 + wider
        if self.table_room < self.table_count:
            self.table_room = 2 * self.table_count
            self.tables = <int32_t*>resized(self.tables, self.table_room, sizeof(int32_t))
        cdef int32_t* table = self.tables + new
        memset(table, 0, (2 + wider) * sizeof(int32_t))
        if length:
            memcpy(table + 2 + low - wider_low, self.tables + old + 2, length * sizeof(int32_t))
        table[0], table[1], self.steps[switch].jump = wider_low, wider, new
        return table + 2 + value - wider_low


cdef inline Operand unpacked(int64_t operand) noexcept:
    return Operand(operand >> 16, operand & 65535)


cdef inline bint reads(Step* step, int64_t a, int64_t b) noexcept:
    return a == step.a.row * 65536 + step.a.column and b == step.b.row * 65536 + step.b.column
