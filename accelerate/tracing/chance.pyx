"""The Python side of a tree's draws."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer


@cython.final
cdef class Chance:
    def __init__(self):
        self.methods = []

    def use(self, generator):
        self.generator = generator
        capsule = generator.bit_generator.capsule
        self.bits = <BitGenerator*>PyCapsule_GetPointer(capsule, "BitGenerator")
        self.save()

    def kind_of(self, method):
        """The kind of draw that stands for (name, arguments, keywords)."""
        if method not in self.methods:
            self.methods.append(method)
        return METHOD + self.methods.index(method)

    def save(self):
        """Keep all that has been drawn, here or in Python."""
        self.saved = self.generator.bit_generator.state
        self.logged = self.kept = 0

    def take_back(self):
        """Undo the draws of the unfinished decision, here or in Python."""
        self.generator.bit_generator.state, self.logged = self.saved, 0
        if self.kept:
            for place in range(self.kept):
                draw(self, self.kinds[place], self.arguments[place])
            self.save()
