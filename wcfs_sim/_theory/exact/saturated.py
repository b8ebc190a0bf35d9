"""The saturated system, whose queue never runs out."""

from typing import NamedTuple

from scipy.sparse import csr_array, diags_array

from wcfs_sim._theory.exact.chain import Chain
from wcfs_sim._theory.exact.markov import closed_classes, stationary


class Saturation(NamedTuple):
    max_stable_load: float
    conserves_work: bool
    """Whether, in the long run, it uses exactly its capacity at all times."""


def saturate(chain: Chain) -> Saturation:
    """The long-run service rate. Where that depends on chance, the worst case sets the limit.

    A long queue can fall into any closed class, and never returns from one that is too slow.
    """
    # To keep the matrix sparse, reading a job takes a unit of time, which is left out below.
    serving = diags_array(chain.settled.astype(float)) @ (chain.moves + chain.finishes)
    rates = csr_array(serving + chain.reads)
    loads, conserves_work = [], True
    for members in closed_classes(rates):
        settled = chain.settled[members]
        idle = chain.idle[members][settled]
        conserves_work &= not idle.any()
        if idle.min() == idle.max():
            loads.append(1 - idle[0])
        else:
            time = stationary(rates[members][:, members])[settled]
            loads.append(1 - time @ idle / time.sum())
    return Saturation(float(min(loads)), conserves_work)
