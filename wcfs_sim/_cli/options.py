"""Options that several commands share."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcfs_sim._errors import InputError

if TYPE_CHECKING:
    from wcfs_sim._inputs.scenarios import Scenario
    from wcfs_sim._systems.base import System
    from wcfs_sim._systems.spec import Spec


class Formats(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


class Engines(StrEnum):
    fast = "fast"
    simpy = "simpy"


ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO]", help="A scenario file, in TOML. Or use --set."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A key of every system, such as servers=3 or 'duration=exponential(mean=1)'. "
        "Repeat for more. With no file, these describe the system.",
    ),
]
Loads = Annotated[
    list[float] | None,
    typer.Option(
        "--load", metavar="L", help="A load, in place of the scenario's. Repeat for more."
    ),
]
ArrivalRates = Annotated[
    list[float] | None,
    typer.Option("--arrival-rate", metavar="R", help="In place of loads. Repeat for more."),
]
Format = Annotated[Formats, typer.Option("--format", help="How to print the results.")]
Seed = Annotated[int, typer.Option(metavar="S", help="The same seed gives the same jobs.")]
Engine = Annotated[Engines, typer.Option(help="The Cython engine, or the SimPy reference.")]
Jobs = Annotated[float | None, typer.Option(metavar="N", help="Jobs for each point, such as 1e8.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes. By default, one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Measures = Annotated[
    list[str] | None,
    typer.Option(
        "--measure",
        metavar="NAME=FORMULA",
        help="Such as 'slowdown=response_time/duration', or NAME=file.py:function. Repeatable.",
    ),
]
By = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Results for bins of it, such as size or size=0,1,10,inf."),
]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save a plot: .png, .svg or .pdf.")
]


def read(path: Path | None, settings: list[str] | None) -> Scenario:
    from wcfs_sim._inputs.scenarios import scenario_from

    if not (path or settings):
        raise InputError(
            "give a scenario file, or a system, as in "
            "--set model=mgk --set servers=3 --set 'duration=exponential(mean=1)'"
        )
    return scenario_from(path, settings or ())


def points(
    path: Path | None,
    settings: list[str] | None,
    loads: list[float] | None,
    arrival_rates: list[float] | None,
) -> list[tuple[Spec, float]]:
    from wcfs_sim._systems.base import each_at_each_load

    return each_at_each_load(*study(path, settings, loads, arrival_rates)[:3])


def study(
    path: Path | None,
    settings: list[str] | None,
    loads: Sequence[float] | None,
    arrival_rates: Sequence[float] | None,
) -> tuple[Sequence[System], Sequence[float] | None, Sequence[float] | None, Scenario]:
    """The systems, the loads or the arrival rates, and the rest. A flag overrides the file."""
    if loads and arrival_rates:
        raise InputError("give --load or --arrival-rate, not both")
    scenario = read(path, settings)
    if not (loads or arrival_rates):
        loads, arrival_rates = scenario.loads, scenario.arrival_rates
    if not (loads or arrival_rates):
        raise InputError(
            f"{path} has no loads: give --load or --arrival-rate, or begin it with loads = [0.9]"
            if path
            else "give --load or --arrival-rate"
        )
    return scenario.systems, loads or None, arrival_rates or None, scenario


def measures(texts: Sequence[str] | None) -> dict[str, Any]:
    from wcfs_sim._inputs.code_files import PolicyFiles
    from wcfs_sim._inputs.scenarios import read_measures

    pairs = [re.fullmatch(r"\s*([^=<>!]+?)\s*=(?!=)\s*(.+)", text) for text in texts or ()]
    named = {pair[1]: pair[2] for pair in pairs if pair}
    if len(named) < len(pairs):
        raise InputError("write each --measure once, as in 'slowdown=response_time/duration'")
    return read_measures(named, PolicyFiles(Path()))


def bins(text: str | None) -> Any:
    name, equals, edges = (text or "").partition("=")
    return (
        {name.strip(): _numbers(edges.strip("[] ").split(","), "--by size=0,1,10")}
        if equals
        else text
    )


def precision(texts: Sequence[str] | None) -> Any:
    """A number, or one for each measure that is named."""
    parts = [text.rpartition("=") for text in texts or ()]
    shares = _numbers(
        [share for _, _, share in parts], "--precision 0.01, or --precision NAME=0.01"
    )
    named = {x[0].strip() or "response_time": y for x, y in zip(parts, shares, strict=True)}
    return named if any(name for name, _, _ in parts) else named.get("response_time")


def _numbers(texts: Sequence[str], form: str) -> list[float]:
    try:
        return [*map(float, texts)]
    except ValueError:
        raise InputError(f"write numbers, as in {form}") from None


def check_plot_file(path: Path | None) -> None:
    """Refuse a bad name before a long run, not after."""
    if path is not None:
        from wcfs_sim._report.figures import check_plot_path

        check_plot_path(path)


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install wcfs-sim with its [cluster] extra"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    # It would log a traceback for a lost scheduler, which we report ourselves.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with client:
        yield client
