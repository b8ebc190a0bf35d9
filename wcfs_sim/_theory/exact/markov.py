"""The long run of a finite Markov chain, given as a sparse matrix of rates."""

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, spilu, spsolve

from wcfs_sim._theory.exact.search import NotSolvableError
from wcfs_sim._values import Floats, Ints

MOST_FACTORED = 2_000
"""The factors of these chains are nearly dense, so larger ones are solved by iteration."""


def closed_classes(rates: csr_array) -> list[Ints]:
    """The sets of states that the chain can end up in."""
    _, labels = connected_components(rates, connection="strong")
    sources, targets = (labels[ends] for ends in rates.nonzero())
    closed = np.setdiff1d(labels, sources[sources != targets])
    return [np.flatnonzero(labels == label) for label in closed]


def stationary(rates: csr_array) -> Floats:
    """The stationary distribution of an irreducible chain."""
    size = rates.shape[0]
    if size == 1:
        return np.ones(1)
    # The chain of jumps is well scaled however much the rates differ.
    leaving = rates.sum(axis=1)
    balance = eye_array(size) - (diags_array(1 / leaving) @ rates).T
    # Adding "the sum is 1" to the first equation makes the system regular.
    total = csr_array((np.ones(size), ([0] * size, range(size))), (size, size))
    equations, first = csr_array(balance + total), np.eye(1, size)[0]
    if size <= MOST_FACTORED:
        visits = spsolve(equations, first)
    else:
        # A dense row would spoil the preconditioner, and one entry makes it regular too.
        pinned = csc_array(balance + diags_array(first))
        factors = spilu(pinned, 0.01, fill_factor=5, permc_spec="NATURAL", diag_pivot_thresh=0)
        rough = LinearOperator((size, size), factors.solve)
        visits, failed = gmres(equations, first, rtol=1e-13, restart=100, maxiter=5, M=rough)
        if failed:
            raise NotSolvableError(f"the balance equations of {size:,} states did not converge")
    times: Floats = visits / leaving
    return times / float(times.sum())


def limiting_matrix(rates: csr_array) -> Floats:
    """Row i is the long-run distribution from state i."""
    limit = np.zeros(rates.shape)
    for members in closed_classes(rates):
        limit[np.ix_(members, members)] = stationary(rates[members][:, members])
    transient = ~limit.any(axis=1)
    outward = rates.toarray()[transient]
    staying = np.diag(outward.sum(axis=1)) - outward[:, transient]
    limit[transient] = np.linalg.solve(staying, outward @ limit)
    return limit
