"""Regenerates the paper's six simulation plots."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from wcfs_sim._execution.plans import Goal, relaxation
from wcfs_sim._inputs.scenarios import Scenario, read_scenario
from wcfs_sim._record import Record
from wcfs_sim._report.figures import add_legend, new_figure
from wcfs_sim._report.files import write_atomically
from wcfs_sim._report.formats import as_csv, as_frame
from wcfs_sim._report.study_plot import StudyPlot
from wcfs_sim._studies.sweep import brief_result, run_study, runs_of
from wcfs_sim._systems.base import spec_of
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact import NotSolvableError, solve

FIGURES = {
    "wcfs": {"wcfs-scaled": "scaled_response_time", "wcfs-delta": "delta"},
    "not-wcfs": {"not-wcfs-scaled": "scaled_response_time", "not-wcfs-delta": "delta"},
    "servers": {"servers-delta": "delta"},
    "sizes": {"sizes-delta": "delta"},
}
"""For each scenario, its figures and what they show."""

# The paper's non-WCFS curves run off to infinity, which would flatten the rest.
_Y_LIMITS = {"not-wcfs-scaled": (0, 6), "not-wcfs-delta": (-30, 40)}


def regenerate(
    out: Path,
    jobs: float | None,
    seed: int,
    workers: int | None,
    executor: Any,
    image: str,
    assume_stable: bool = False,
) -> list[dict[str, Any]]:
    """Write each figure and its CSV into the results folder `out`. Returns all the rows."""
    scenarios = {name: read_scenario(Path(__file__).with_name(f"{name}.toml")) for name in FIGURES}
    points = [
        (
            spec,
            load,
            Goal.checked(
                _default_jobs(name, spec, load) if jobs is None else jobs,
                assume_stable=assume_stable,
            ),
        )
        for name, scenario in scenarios.items()
        for spec in map(spec_of, scenario.systems)
        for load in scenario.loads
    ]
    results = run_study(runs_of(points, seed, "fast"), brief_result, workers, executor, out, True)
    every_row = []
    for name, scenario in scenarios.items():
        names = {spec.name for spec in scenario.systems}
        rows = [result.to_dict() for result in results if result.system in names]
        exact = _exact_rows(scenario)
        known = {(row["system"], row["load"]): row["mean_response_time"] for row in exact}
        rows = [
            row | {"exact_response_time": known.get((row["system"], row["load"]))} for row in rows
        ]
        for figure_name, y in FIGURES[name].items():
            write_atomically(out / f"{figure_name}.csv", as_csv(rows))
            _draw(out / f"{figure_name}.{image}", scenario, rows, exact, y)
        every_row += rows
    return every_row


def _default_jobs(scenario: str, spec: Spec, load: float) -> int:
    """The work estimator needs few relaxations. The plain mean of the other systems needs many."""
    relaxations = 5000 if scenario == "not-wcfs" else 40
    return max(10**7, round(relaxations * relaxation(spec, load)))


def _exact_rows(scenario: Scenario) -> list[dict[str, Any]]:
    low, high = min(scenario.loads), max(scenario.loads)
    # As the axis spaces them.
    between = (
        1 - np.geomspace(1 - low, 1 - high, 40) if high > 0.99 else np.linspace(low, high, 187)
    )
    between = between[1:-1]
    loads = sorted({*scenario.loads, *between.tolist()})
    rows = []
    for system in scenario.systems:
        if spec_of(system).skip is None:
            continue  # A cut chain takes seconds a load, and stops short of the heaviest.
        try:
            rows += [Record.to_dict(solve(system, load)) for load in loads]  # With no tails.
        except NotSolvableError:
            continue  # The legend then says that its curve is simulated only.
    return rows


def _draw(
    path: Path, scenario: Scenario, rows: list[dict[str, Any]], exact: list[dict[str, Any]], y: str
) -> None:
    with new_figure(path, width=8.6) as figure:
        axes = figure.subplots()
        study = StudyPlot(axes, as_frame(rows), "load", y)
        study.draw(bounds=False, exact=as_frame(exact))
        study.scale(logx=False, logy=None)
        if y == "scaled_response_time":
            size = spec_of(scenario.systems[0]).size
            limit = size.moment(2) / size.mean / 2
            axes.axhline(limit, color="black", linewidth=1.8, label=r"$E[S^2]\,/\,2E[S]$", zorder=1)
        low, high = _Y_LIMITS.get(path.stem, (-math.inf, math.inf))
        axes.set_ylim(max(low, min(axes.get_ylim()[0], 0)), min(high, axes.get_ylim()[1]))
        add_legend(axes)
