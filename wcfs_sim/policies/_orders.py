"""The orders that have names."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wcfs_sim._values import Floats
from wcfs_sim.policies._interface import Job


def rounded(number: float) -> float:
    """To 29 bits, so that numbers that differ only by rounding are a tie."""
    scaled = number * (2**24 + 1)
    return scaled - (scaled - number)


class Key(NamedTuple):
    function: Callable[[Job], Any] | None
    """None for "gittins", which goes by the system's sizes."""
    sees: tuple[str, ...] = ()


KEYS = {
    "newest": Key(lambda job: -job._index),
    "size": Key(lambda job: job.size, ("sizes",)),
    "requested-time": Key(lambda job: job.requested_time, ("requests",)),
    "age": Key(lambda job: rounded(job.age), ("ages",)),
    "gittins": Key(None, ("ages",)),
}
ORDERS = ("arrival", "remaining-size", "widest", "narrowest", *KEYS)


def by_rank(tables: Sequence[tuple[Floats, Floats, Floats | None]]) -> Callable[[Job], Any]:
    """A key from a table for each class: ages, the rank at each, and how fast it then falls.

    With no slopes, a job keeps the rank of its last checkpoint.
    """

    def rank(job: Job) -> Any:
        ages, ranks, slopes = tables[job.class_index]
        if slopes is None:
            return ranks[bisect_right(ages, job._passed[0] if job._passed else 0.0) - 1]
        row = bisect_right(ages, job.age) - 1
        return rounded(ranks[row] - slopes[row] * (job.age - ages[row]))

    return rank
