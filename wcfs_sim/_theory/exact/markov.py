"""The long run of a finite Markov chain, given as a sparse matrix of rates."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, kron, tril, triu
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, spilu, splu

from wcfs_sim._theory.exact.search import too_large
from wcfs_sim._values import Floats, Ints

MOST_DENSE = 300
MOST_FACTORED = 2_000
"""The factors of a saturated system are nearly dense, so larger ones are left incomplete."""
LEAK = 1e-8

Way: TypeAlias = Literal["N", "T"]
Rough: TypeAlias = Callable[..., Floats]
"""Given a vector and a `Way`, it roughly solves some equations, or their transpose."""
Preconditioner: TypeAlias = Callable[[csc_array], Rough]


def closed_classes(rates: csr_array) -> list[Ints]:
    """The sets of states that the chain can end up in."""
    _, labels = connected_components(rates, connection="strong")
    sources, targets = (labels[ends] for ends in rates.nonzero())
    closed = np.setdiff1d(labels, sources[sources != targets])
    return [np.flatnonzero(labels == label) for label in closed]


def only(states: NDArray[np.bool_]) -> csr_array:
    """A product with this keeps these states' rows, or columns."""
    return csr_array(diags_array(states.astype(float)))


def joint_rates(rates: csr_array, phases: Floats) -> csr_array:
    """The rates at which a chain and the arrivals step together, on pairs of their states."""
    if phases.size > 1:
        return csr_array(kron(rates, csr_array(phases), "csr"))
    return rates if phases[0, 0] == 1 else rates * float(phases[0, 0])


def factored(matrix: csc_array) -> Rough:
    """Quick for a chain that a few states split in two."""
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options=options).solve


def roughly_factored(matrix: csc_array) -> Rough:
    if matrix.shape[0] <= MOST_FACTORED:
        return factored(matrix)
    return spilu(matrix, 0.01, fill_factor=5, permc_spec="NATURAL", diag_pivot_thresh=0).solve


def swept(matrix: csc_array) -> Rough:
    """Gauss-Seidel, each way. On a grid of three dimensions, any factoring costs far more."""
    parts: list[Rough] = [
        splu(csc_array(part(matrix)), "NATURAL", 0, relax=1, panel_size=1).solve
        for part in (tril, triu)
    ]
    return lambda vector, way: parts[1](parts[0](vector, way), way)


def stationary(rates: csr_array, precondition: Preconditioner = roughly_factored) -> Floats:
    """The stationary distribution of an irreducible chain."""
    size = rates.shape[0]
    if size == 1:
        return np.ones(1)
    visits = _balance(rates, np.ones(size), "N", np.eye(1, size)[0], precondition, 1e-13)
    times: Floats = np.maximum(visits, 0) / rates.sum(axis=1)
    return times / float(times.sum())


def relative_costs(rates: csr_array, costs: Floats, precondition: Preconditioner) -> Floats:
    """The total cost of starting in each state, up to a constant. The first is the mean cost."""
    stays = 1 / rates.sum(axis=1)
    return _balance(rates, stays, "T", costs * stays, precondition, 1e-10)


def _balance(
    rates: csr_array,
    weights: Floats,
    way: Way,
    right: Floats,
    precondition: Preconditioner,
    tolerance: float,
) -> Floats:
    """Solves the balance equations, made regular by adding a weighted sum to the first."""
    size = len(right)
    # The chain of jumps is well scaled however much the rates differ.
    balance = eye_array(size) - (diags_array(1 / rates.sum(axis=1)) @ rates).T
    total = csr_array((weights, (np.zeros(size, int), np.arange(size))), (size, size))
    equations = csr_array((balance + total).T if way == "T" else balance + total)
    if size <= MOST_DENSE:
        return np.linalg.solve(equations.toarray(), right).astype(float)
    # A dense row would spoil the preconditioner, and a slight leak makes it regular too.
    rough = precondition(csc_array(balance + LEAK * eye_array(size)))
    law = rough(np.eye(1, size)[0], "N")
    law /= weights @ law

    def guess(vector: Floats) -> Floats:
        """The leak would magnify the part that the added sum settles, so that is kept apart."""
        if way == "T":
            rest = rough(vector - (mean := law @ vector) * weights, way)
            return rest + float(mean - rest[0])
        rest = rough(np.r_[-vector[1:].sum(), vector[1:]], way)
        return rest + float(vector.sum() - weights @ rest) * law

    inverse = LinearOperator((size, size), guess, dtype=float)
    found, failed = gmres(equations, right, rtol=tolerance, restart=100, maxiter=5, M=inverse)
    if failed:
        raise too_large(f"has {size:,} states, whose balance equations did not converge")
    return found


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
