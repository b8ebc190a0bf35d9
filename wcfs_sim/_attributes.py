"""The attributes that a job is given on arrival, besides its class and its size.

Blocks, lists of jobs, both engines, the tracer and `check` all go by this table.
"""

import math
from typing import Any, Literal, NamedTuple

from wcfs_sim._streams import Stream


class Drawn(NamedTuple):
    """A float: a factor that is drawn from the job's class, times the job's `base`."""

    name: str
    """Of the column in a list of jobs, and of any attribute of `Job`."""
    sight: str | None
    """The entry in a policy's `sees` that shows it, if any does."""
    keyword: str
    """Of `JobClass`: the factor, as a number or a distribution."""
    stream: Stream
    base: Literal["size", "duration", None]
    least_factor: float = 0
    default: float = 1.0

    def base_of(self, size: Any, duration: Any) -> Any:
        return {"size": size, "duration": duration, None: 1.0}[self.base]


DRAWN = (
    Drawn("requested_time", "requests", "overestimate", Stream.OVERESTIMATES, "duration", 1),
    Drawn("estimated_size", "estimates", "estimate_error", Stream.ESTIMATE_ERRORS, "size"),
    Drawn("patience", None, "patience", Stream.PATIENCE, None, default=math.inf),
)
"""`accelerate/structures/jobs.pxd` has their number, and the fast engine checks it."""
REQUESTED, PATIENCE = 0, 2
"""Positions in DRAWN."""
