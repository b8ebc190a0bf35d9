"""SimPy process models: one for each of the paper's systems, and `Model`, to write your own."""

# Importing a model is what ties it to the system that it names.
from wcfs_sim.models import (  # noqa: F401
    batch,
    heterogeneous,
    lps,
    mg_infinity,
    mgk,
    multiserver_jobs,
    red_blue,
    threshold,
)
from wcfs_sim.models.base import Model

__all__ = ["Model"]
