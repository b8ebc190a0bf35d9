"""The attributes that a job is given on arrival, besides its class and its size.

Blocks, lists of jobs, both engines, the tracer and `check` all go by this table.
"""

from typing import NamedTuple

from wcfs_sim._streams import Stream


class Drawn(NamedTuple):
    """A float: the job's size or its duration, times a factor that is drawn from its class."""

    name: str
    """Of the attribute of `Job`, and of the column in a list of jobs."""
    sight: str
    """The entry in a policy's `sees` that shows it."""
    keyword: str
    """Of `JobClass`: the factor, as a number or a distribution. By default it is 1."""
    stream: Stream
    is_time: bool = False
    """Whether the factor multiplies the duration, and not the size."""
    least_factor: float = 0


DRAWN = (
    Drawn("requested_time", "requests", "overestimate", Stream.OVERESTIMATES, True, least_factor=1),
    Drawn("estimated_size", "estimates", "estimate_error", Stream.ESTIMATE_ERRORS),
)
"""`accelerate/structures/jobs.pxd` has their number, and the fast engine checks it."""
