"""The base of every core: it turns Python's arrays into pointers, and lets go of the GIL."""

from libc.math cimport INFINITY
from libc.stdlib cimport realloc
from libc.string cimport memset


cdef class Core:
    def __init__(self, spec, tallies, tolerance):
        cdef const int64_t[::1] edges = tallies.edges
        cdef uint32_t[:, :, ::1] histogram = tallies.histogram
        cdef uint32_t[:, ::1] waits = tallies.waits
        cdef size_t[::1] blocks = tallies.store.addresses
        if histogram.shape[2] != BINS or tallies.class_jobs.shape[1] != len(spec.needs):
            raise ValueError("the tallies do not fit this system")
        self.tallies = tallies
        tallies.set_tolerance(tolerance)
        self.tolerance = tolerance.time
        self.capacity, self.slowness = spec.capacity, 1 / spec.capacity
        self.ledger = Ledger(
            cell=Cell(
                number=0,
                first=edges[0],
                count=edges[1] - edges[0],
                queueing=start_of(tallies.queueing),
                jobs=start_of(tallies.class_jobs),
                response=start_of(tallies.class_response),
                histogram=&histogram[0, 0, 0],
                waits=&waits[0, 0],
            ),
            edges=&edges[0],
            classes=len(spec.needs),
            histogram_rows=histogram.shape[1],
            histogram_stride=BINS if histogram.shape[1] > 1 else 0,
            first_bin_bits=tallies.first_bin_bits,
            first_wait_bits=tallies.first_wait_bits,
            recorded=tallies.store.count,
            notes_turns=tallies.store.count and tallies.notes_turns,
            blocks=<double**>&blocks[0],
            column_stride=tallies.store.column_stride,
            unserved=start_of(tallies.class_unserved),
        )

    @property
    def route(self):
        return "native kernel"

    @property
    def affordable_backlog(self):
        return 100_000

    def feed(self, block):
        cdef const double[::1] gaps = block.gaps, sizes = block.sizes, column
        cdef const int32_t[::1] classes = block.classes
        cdef Block jobs
        if gaps.shape[0] == 0:
            return
        if len(block.drawn) != DRAWN:
            raise ValueError("DRAWN in jobs.pxd is not the number of drawn attributes")
        jobs.count = gaps.shape[0]
        jobs.gaps, jobs.classes, jobs.sizes = &gaps[0], &classes[0], &sizes[0]
        for position, column in enumerate(block.drawn):
            jobs.drawn[position] = NULL if column is None else &column[0]
        if self.keeps_gil:
            self.run(&jobs)
        else:
            with nogil:
                self.run(&jobs)

    def drain(self):
        cdef double never = INFINITY
        cdef Block nothing
        memset(&nothing, 0, sizeof(Block))
        nothing.count, nothing.gaps = 1, &never
        with nogil:
            self.run(&nothing)

    def collect(self):
        totals = <dict>self.totals
        memset(&self.totals, 0, sizeof(Totals))
        return totals

    cdef int run(self, const Block* block) except -1 nogil:
        with gil:
            raise NotImplementedError()


cdef double* start_of(array) except? NULL:
    cdef double[::1] flat = array.reshape(-1)
    return &flat[0] if flat.shape[0] else NULL


cdef void* resized(void* memory, size_t count, size_t size) except NULL nogil:
    cdef void* result = realloc(memory, max(count * size, <size_t>1))
    if result == NULL:
        with gil:
            raise MemoryError()
    return result


cdef void turn_to(Ledger* ledger, int64_t index) noexcept nogil:
    cdef Cell* cell = &ledger.cell
    cdef int64_t number = cell.number
    while index < ledger.edges[number]:
        number -= 1
    while index >= ledger.edges[number + 1]:
        number += 1
    cdef int64_t rows = number - cell.number
    cell.number, cell.first = number, ledger.edges[number]
    cell.count = ledger.edges[number + 1] - cell.first
    cell.queueing += rows
    cell.jobs += rows * ledger.classes
    cell.response += rows * ledger.classes
    cell.histogram += rows * ledger.histogram_rows * BINS
    cell.waits += rows * BINS
