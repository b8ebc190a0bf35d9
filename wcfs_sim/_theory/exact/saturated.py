"""The saturated system, whose queue never runs out."""

from typing import NamedTuple

from scipy.sparse import csr_array

from wcfs_sim._theory.exact.chain import Chain
from wcfs_sim._theory.exact.markov import closed_classes, only, stationary


class Saturation(NamedTuple):
    max_stable_load: float | None
    """None if the service rate depends on how often arrivals make the policy decide again."""
    conserves_work: bool
    """Whether, in the long run, it uses exactly its capacity at all times."""


def saturate(chain: Chain) -> Saturation:
    """The long-run service rate. Where that depends on chance, the worst case sets the limit.

    A long queue can fall into any closed class, and never returns from one that is too slow.
    """
    # To keep the matrix sparse, reading and answering take a unit of time, which is left out below.
    serving = chain.resting & chain.settled
    answers = only(chain.reads.sum(axis=1) == 0) @ chain.answers
    rates = csr_array(
        only(serving) @ (chain.moves + chain.finishes) + chain.recalls + chain.reads + answers
    )
    stirred = (chain.recalls @ answers).diagonal() != chain.recalls.sum(axis=1)
    loads, conserves_work = [], True
    for members in closed_classes(rates):
        settled = serving[members]
        idle = chain.idle[members][settled]
        conserves_work &= not idle.any()
        if idle.min() == idle.max():
            loads.append(1 - idle[0])
        elif stirred[members].any():
            return Saturation(None, conserves_work=False)
        else:
            time = stationary(rates[members][:, members])[settled]
            loads.append(1 - time @ idle / time.sum())
    return Saturation(float(min(loads)), conserves_work)
