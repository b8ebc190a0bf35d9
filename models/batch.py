"""The batch-processing M/G/k: an M/G/k that serves only while at least k jobs are present.

When a completion leaves fewer, the other jobs in service are interrupted until more arrive. The
last k - 1 jobs of a finite list are therefore never finished.
"""

from wcfs_sim.models.mgk import MGkModel


class BatchModel(MGkModel):
    """A job lives as it does in the M/G/k."""
