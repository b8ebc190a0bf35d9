"""The Red and Blue M/G/k: an M/G/k whose servers all work on one colour of job at a time.

When the policy changes colour, every job in service is interrupted and gives up its server.
"""

from wcfs_sim.models.mgk import MGkModel


class RedBlueModel(MGkModel):
    """A job lives as it does in the M/G/k. Its class is its colour."""
