"""Exact answers, from Markov chains that are built by asking the policy, through `policy_states`.

With a finite front, `fronts` asks about every sequence of jobs, `chain` adds their `phases`, and
`levels` adds the queue and solves the quasi-birth-death process. Where only the counts of jobs
matter, `counts` builds their chain, or `best` chooses it, within a `cut`. `solution` gives means.
"""

from wcfs_sim._theory.exact.search import NotSolvableError
from wcfs_sim._theory.exact.solution import (
    Solution,
    cheap_max_stable_load,
    max_stable_load,
    optimal,
    solve,
)

__all__ = [
    "NotSolvableError",
    "Solution",
    "cheap_max_stable_load",
    "max_stable_load",
    "optimal",
    "solve",
]
