"""The reference engine: one SimPy process model for each of the paper's systems."""

from wcfs_sim.models.base import Model
from wcfs_sim.models.batch import BatchModel
from wcfs_sim.models.heterogeneous import HeterogeneousModel
from wcfs_sim.models.lps import LPSModel
from wcfs_sim.models.mg_infinity import MGInfinityModel
from wcfs_sim.models.mgk import MGkModel
from wcfs_sim.models.multiserver_jobs import MultiserverJobModel
from wcfs_sim.models.red_blue import RedBlueModel
from wcfs_sim.models.threshold import ThresholdModel

MODELS: dict[str, type[Model]] = {
    "mgk": MGkModel,
    "heterogeneous": HeterogeneousModel,
    "lps": LPSModel,
    "threshold": ThresholdModel,
    "multiserver-jobs": MultiserverJobModel,
    "red-blue": RedBlueModel,
    "batch": BatchModel,
    "mg-infinity": MGInfinityModel,
}
