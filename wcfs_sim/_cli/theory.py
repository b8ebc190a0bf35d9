"""Commands that need no simulation."""

from pathlib import Path
from typing import Annotated

import typer

from wcfs_sim._cli import options
from wcfs_sim._cli.options import Formats
from wcfs_sim._cli.printing import FOR_PEOPLE, say, show
from wcfs_sim._errors import InputError

_POINT = {"system": "system", "load": "load"}


def bounds(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    loads: options.Loads = None,
    arrival_rates: options.ArrivalRates = None,
    form: options.Format = Formats.table,
) -> None:
    """Bound E[T] by Theorem 2, and its parts by the lemmas."""
    from wcfs_sim._theory.bounds import bounds_given
    from wcfs_sim._theory.check import verdict_of

    points = options.points(scenario, settings, loads, arrival_rates)
    systems = {spec.name: spec for spec, _ in points}
    verdicts = {name: verdict_of(spec) for name, spec in systems.items()}
    rows = [bounds_given(verdicts[spec.name], spec, load).to_dict() for spec, load in points]
    theorem = {
        "lower_bound": "lower",
        "sharp_upper_bound": "sharp upper",
        "upper_bound": "upper",
        **{name: name for name in ("n", "b_inf", "rem_sup")},
        "heavy_traffic_limit": "E[T](1-load) limit",
        "lps_approximation": "LPS approximation",
    }
    if any((row["packing_limit"] or 1) < 1 for row in rows):
        theorem["packing_limit"] = "packing limit"
    lemmas = {
        f"{name}_{side}_bound": f"{symbol} {side}"
        for name, symbol in (
            ("work", "E[W]"),
            ("queueing_time", "E[T_Q]"),
            ("front_time", "E[T_F]"),
        )
        for side in ("lower", "upper")
    }
    show(rows, form, _POINT | theorem, _POINT | lemmas)


def check(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    form: options.Format = Formats.table,
) -> None:
    """Say whether each system is finite-skip, work-conserving and non-idling."""
    from wcfs_sim._theory.check import check

    rows = [check(system).to_dict() for system in options.read(scenario, settings).systems]
    properties = {
        key: key.replace("_", "-") for key in ("finite_skip", "work_conserving", "non_idling")
    }
    constants = {key: key for key in ("n", "b_inf", "search")}
    if form in FOR_PEOPLE:  # An empty cell would pass for a property with no meaning.
        rows = [row | {"wcfs": "unknown"} if row["wcfs"] is None else row for row in rows]
    show(rows, form, {"system": "system", "wcfs": "WCFS"} | properties | constants)


def solve(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    loads: options.Loads = None,
    arrival_rates: options.ArrivalRates = None,
    up_to: Annotated[
        int | None, typer.Option(metavar="N", help="Add the chances of 0 to N jobs in the system.")
    ] = None,
    form: options.Format = Formats.table,
    optimal: Annotated[
        bool,
        typer.Option(
            "--optimal", help="In place of each policy, the best that preempts and sees no sizes."
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With --optimal, save a plot of two classes' packings."),
    ] = None,
) -> None:
    """Solve each system exactly. Exit 2, after the others, if one cannot be solved."""
    from wcfs_sim._theory.exact.search import NotSolvableError, TooHeavyError
    from wcfs_sim._theory.exact.solution import optimum_at, solution_at

    if plot and not optimal:
        raise InputError("--plot draws the packings of the best policy: add --optimal")
    options.check_plot_file(plot)
    solutions, rows = [], []
    refusals: dict[str, str] = {}
    for spec, load in options.points(scenario, settings, loads, arrival_rates):
        if spec.name in refusals:
            continue
        try:
            solution = (optimum_at if optimal else solution_at)(spec, load)
        except NotSolvableError as error:
            # Only a refusal of this load leaves the system's others to try.
            name = f"{spec.name}, load {load:g}" if isinstance(error, TooHeavyError) else spec.name
            refusals[name] = str(error)
            continue
        solutions.append(solution)
        rows.append(solution.to_dict())
        if up_to is not None and solution.status == "ok":
            chances = solution.number_distribution(up_to).tolist()
            rows[-1] |= {f"number_{jobs}_probability": p for jobs, p in enumerate(chances)}

    keys = dict.fromkeys(key for row in rows for key in row)
    means = {
        "status": "status",
        "mean_response_time": "E[T]",
        "lost": "lost",
        "delta": "delta",
        "mean_queueing_time": "E[T_Q]",
        "mean_front_time": "E[T_F]",
        "delta_limit": "delta limit",
        "max_stable_load": "max load",
        "truncation_error": "cut error",
    }
    classes = {key: f"class {key.split('_')[1]}" for key in keys if key.startswith("class_")}
    numbers = {key: f"P(N={key.split('_')[1]})" for key in keys if key.startswith("number_")}
    if rows:
        show(rows, form, *(_POINT | each for each in (means, classes, numbers) if len(each) > 1))
    for name, refusal in refusals.items():
        say(f"error: {name}: {refusal}")
    if plot:
        from wcfs_sim._studies.packings import plot_packings

        pairs = [each for each in solutions if each.policy and len(each.class_response_times) == 2]
        if not pairs:
            raise InputError("nothing to plot: no system with two classes has a best policy here")
        plot_packings(pairs, plot)
    if refusals:
        raise typer.Exit(2)
