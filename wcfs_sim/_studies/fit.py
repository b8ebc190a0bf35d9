"""How far a scenario fitted to a log is from the log itself."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from wcfs_sim._inputs.logs.log import JobLog
from wcfs_sim._inputs.scenarios import read_scenario
from wcfs_sim._studies.replay import run_policies
from wcfs_sim._studies.simulate import simulate

JOBS = 100_000


def against_the_log(log: JobLog) -> list[dict[str, Any]]:
    """The mean response time under FCFS and EASY, on the log and on its scenario, at one load."""
    rows = []
    for policy in ("fcfs", "easy"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fitted.toml")
            path.write_text(log.scenario_text().replace('policy = "easy"', f'policy = "{policy}"'))
            scenario = read_scenario(path)
        (system,), (load,) = scenario.systems, scenario.loads
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            # The scenario lacks whatever requests the log lacks.
            replayed = run_policies(log, policy, load=load if log.load else None)[-1]
        result = simulate(system, load, jobs=JOBS)
        rows.append(
            {
                "policy": policy,
                "load": load,
                "log": replayed.row["mean_response_time"],
                "scenario": result.mean_response_time,
                "half_width": result.half_width,
                "status": result.status,
            }
        )
    return rows
