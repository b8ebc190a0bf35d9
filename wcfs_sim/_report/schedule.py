"""A picture of a short schedule, for debugging a policy by eye."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

from wcfs_sim._errors import InputError
from wcfs_sim._studies.job_lists import play, tallies_for
from wcfs_sim._systems.base import System, require_system
from wcfs_sim._workloads.explicit import job_list
from wcfs_sim._workloads.poisson import policy_seed
from wcfs_sim.models import MODELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wcfs_sim._report.figures import OptionalPath

MOST_JOBS = 200


class Stretch(NamedTuple):
    """A time during which one job had one service rate. Jobs are numbered as they were given."""

    job: int
    start: float
    end: float
    rate: float


def stretches_of_service(system: System, jobs: Any, seed: int = 0) -> list[Stretch]:
    listed = job_list(require_system(system), jobs)
    if len(listed.arrivals) > MOST_JOBS:
        raise InputError(f"a schedule can show at most {MOST_JOBS} jobs: give fewer")
    model = MODELS[system._model](
        listed.system, tallies_for(listed), listed.tolerance, policy_seed(seed)
    )
    model.monitor.trace = []
    play(listed, model)
    zero = listed.arrivals[0]
    return [
        Stretch(int(listed.positions[index]), zero + start, zero + end, rate)
        for index, start, end, rate in model.monitor.trace
        if end - start > listed.tolerance.time
    ]


def plot_schedule(system: System, jobs: Any, path: OptionalPath = None, *, seed: int = 0) -> Figure:
    """Above, each job's share of the capacity over time. Below, when it waited and when it ran."""
    from wcfs_sim._report.figures import as_label, colour, new_figure

    stretches = stretches_of_service(system, jobs, seed)
    listed = job_list(system, jobs)
    on_servers = system._model not in ("heterogeneous", "lps", "mg-infinity")
    scale, count = system._servers if on_servers else 1, len(listed.arrivals)
    end = max((each.end for each in stretches), default=listed.arrivals[-1])
    with new_figure(path, height=3.4 + 0.2 * count) as figure:
        shares, lives = figure.subplots(2, sharex=True, height_ratios=[2.4, 0.4 + 0.2 * count])
        stacked: dict[float, float] = defaultdict(float)
        for each in sorted(stretches):
            height, bottom = each.rate * scale, stacked[each.start]
            stacked[each.start] += height
            look: dict[str, Any] = {"left": each.start, "color": colour(each.job)}
            width = each.end - each.start
            shares.barh(bottom, width, height, align="edge", edgecolor="white", **look)
            lives.barh(each.job, width, 0.7, **look)
            if width > (end - listed.arrivals[0]) / 50:
                centre = each.start + width / 2, bottom + height / 2
                shares.text(*centre, str(each.job), ha="center", va="center", color="white")
        for job, arrival, index in zip(
            listed.positions, listed.arrivals, listed.block.classes, strict=True
        ):
            last = max((each.end for each in stretches if each.job == job), default=end)
            lives.plot([arrival, last], [job, job], "|-", color="0.4", linewidth=0.8, zorder=0.9)
            if len(set(listed.system._needs)) > 1:
                need = f"  need {listed.system._needs[index]}"
                lives.text(last, job, need, va="center", fontsize=8, color="0.4")
        shares.set(title=as_label(system.name), ylabel="Servers" if on_servers else "Service rate")
        lives.set(xlabel="Time", ylabel="Job", yticks=range(count), ylim=(count - 0.4, -0.6))
    return figure
