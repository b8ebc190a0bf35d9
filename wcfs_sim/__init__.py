"""Check, bound, solve and simulate multiserver scheduling policies.

The public names are those in `__all__` here, in `wcfs_sim.distributions`, `wcfs_sim.models` and
`wcfs_sim.policies`. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "._errors": ["InputError", "PolicyError", "RuleBrokenError"],
    ".policies._interface": ["CountPolicy", "Job", "Policy", "SystemView"],
    ".policies._dispatchers": ["Dispatcher"],
    "._systems.arrivals": ["MarkovModulated"],
    "._systems.base": ["JobClass", "System"],
    "._systems.catalogue": [
        "Batch",
        "Dispatch",
        "Heterogeneous",
        "LPS",
        "MGInfinity",
        "MGk",
        "MultiserverJobs",
        "RedBlue",
        "Threshold",
    ],
    ".models.station": ["Station"],
    "._inputs.scenarios": ["Scenario", "read_scenario"],
    "._theory.bounds": ["Bounds", "bounds"],
    "._theory.check": ["Verdict", "check"],
    "._theory.exact": ["NotSolvableError", "Solution", "max_stable_load", "optimal", "solve"],
    "._estimates.result": ["Result"],
    "._studies.simulate": ["simulate"],
    "._studies.stability": ["Stability", "stability"],
    "._studies.sweep": ["sweep"],
    "._studies.compare": ["Comparison", "compare"],
    "._studies.validate": ["Validation", "cross_validate"],
    "._execution.store": ["read_results"],
    "._inputs.logs.log": ["JobLog"],
    "._inputs.logs.reading": ["read_log"],
    "._studies.replay": ["Replay", "replay"],
    "._report.plots": ["plot"],
    "._studies.schedule": ["plot_schedule"],
    "._studies.packings": ["plot_packings"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["distributions", "models", "policies", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name in ("distributions", "models", "policies"):
        return import_module(f".{name}", __name__)
    if name in _HOME_OF:
        return getattr(import_module(_HOME_OF[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
