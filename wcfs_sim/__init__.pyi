# What `__init__.py` exports lazily, for editors and type checkers.

from wcfs_sim import distributions as distributions
from wcfs_sim import policies as policies
from wcfs_sim._errors import InputError as InputError
from wcfs_sim._errors import PolicyError as PolicyError
from wcfs_sim._errors import RuleBrokenError as RuleBrokenError
from wcfs_sim._estimates.result import Result as Result
from wcfs_sim._execution.store import read_results as read_results
from wcfs_sim._inputs.logs.log import JobLog as JobLog
from wcfs_sim._inputs.logs.reading import read_log as read_log
from wcfs_sim._inputs.scenarios import Scenario as Scenario
from wcfs_sim._inputs.scenarios import read_scenario as read_scenario
from wcfs_sim._report.plots import plot as plot
from wcfs_sim._studies.compare import Comparison as Comparison
from wcfs_sim._studies.compare import compare as compare
from wcfs_sim._studies.replay import Replay as Replay
from wcfs_sim._studies.replay import replay as replay
from wcfs_sim._studies.schedule import plot_schedule as plot_schedule
from wcfs_sim._studies.simulate import simulate as simulate
from wcfs_sim._studies.sweep import sweep as sweep
from wcfs_sim._studies.validate import Validation as Validation
from wcfs_sim._studies.validate import cross_validate as cross_validate
from wcfs_sim._systems.base import JobClass as JobClass
from wcfs_sim._systems.base import System as System
from wcfs_sim._systems.catalogue import LPS as LPS
from wcfs_sim._systems.catalogue import Batch as Batch
from wcfs_sim._systems.catalogue import Heterogeneous as Heterogeneous
from wcfs_sim._systems.catalogue import MGInfinity as MGInfinity
from wcfs_sim._systems.catalogue import MGk as MGk
from wcfs_sim._systems.catalogue import MultiserverJobs as MultiserverJobs
from wcfs_sim._systems.catalogue import RedBlue as RedBlue
from wcfs_sim._systems.catalogue import Threshold as Threshold
from wcfs_sim._theory.bounds import Bounds as Bounds
from wcfs_sim._theory.bounds import bounds as bounds
from wcfs_sim._theory.check import Verdict as Verdict
from wcfs_sim._theory.check import check as check
from wcfs_sim._theory.exact import NotSolvableError as NotSolvableError
from wcfs_sim._theory.exact import Solution as Solution
from wcfs_sim._theory.exact import max_stable_load as max_stable_load
from wcfs_sim._theory.exact import solve as solve
from wcfs_sim.policies._interface import CountPolicy as CountPolicy
from wcfs_sim.policies._interface import Job as Job
from wcfs_sim.policies._interface import Policy as Policy
from wcfs_sim.policies._interface import SystemView as SystemView

__version__: str
