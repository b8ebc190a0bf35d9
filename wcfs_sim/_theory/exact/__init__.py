"""Exact answers for finite-skip policies with phase-type sizes.

`fronts` asks the policy about every sequence of classes, `chain` adds the jobs' phases, `levels`
adds the queue and solves the quasi-birth-death process, and `solution` turns that into means.
"""

from wcfs_sim._theory.exact.search import NotSolvableError
from wcfs_sim._theory.exact.solution import (
    Solution,
    cheap_max_stable_load,
    max_stable_load,
    solve,
)

__all__ = ["NotSolvableError", "Solution", "cheap_max_stable_load", "max_stable_load", "solve"]
