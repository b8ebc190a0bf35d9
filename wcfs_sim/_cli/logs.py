"""Commands on job logs."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcfs_sim._cli import options
from wcfs_sim._cli.options import Engines, Formats
from wcfs_sim._cli.printing import print_table, say, show
from wcfs_sim._errors import InputError

if TYPE_CHECKING:
    from wcfs_sim._inputs.logs.log import JobLog


class WaysOn(StrEnum):
    refuse = "refuse"
    round_up = "round-up"
    best_effort = "best-effort"


LogFile = Annotated[
    Path, typer.Argument(metavar="LOG", help="Standard Workload Format, sacct, CSV or Parquet.")
]
Servers = Annotated[int | None, typer.Option(metavar="K", help="In place of the header's.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="FIELD=NAME", help="Such as submit=QueuedAt. Repeat for more."
    ),
]
DateOrder = Annotated[str | None, typer.Option(metavar="dmy|mdy", help="For ambiguous dates.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="For ambiguous numbers: . or ,")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")]

_MEASURES = {
    "jobs": "jobs",
    "mean_response_time": "mean response",
    "p50": "p50",
    "p95": "p95",
    "p99": "p99",
    "mean_waiting_time": "mean wait",
    "mean_bounded_slowdown": "slowdown",
    "preemptions_per_job": "preemptions",
}


def replay(
    path: LogFile,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy", metavar="NAME", help="Or file.py:Class. By default, fcfs and easy."
        ),
    ] = None,
    servers: Servers = None,
    load: Annotated[
        float | None, typer.Option(metavar="L", help="Rescale the arrivals to this load.")
    ] = None,
    unpackable: Annotated[
        WaysOn, typer.Option(help="What to do with needs that ServerFilling cannot pack.")
    ] = WaysOn.refuse,
    by_need: Annotated[bool, typer.Option("--by-need", help="One row for each need.")] = False,
    records: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a CSV row for each policy and job.")
    ] = None,
    plot_file: options.PlotFile = None,
    columns: Columns = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    seed: options.Seed = 0,
    engine: options.Engine = Engines.fast,
    form: options.Format = Formats.table,
) -> None:
    """Replay a job log under each policy. Times are in seconds."""
    from wcfs_sim._inputs.code_files import PolicyFiles, names_a_file
    from wcfs_sim._report.formats import frame_as_csv
    from wcfs_sim._studies.replay import CAVEAT, replay

    options.check_plot_file(plot_file)
    _refuse_to_overwrite(path, records)
    files = PolicyFiles(Path())
    chosen = [files.load(name) if names_a_file(name) else name for name in policies or ()]
    log = _read(path, servers, columns, date_order=date_order, decimal=decimal, encoding=encoding)
    result = replay(
        log,
        chosen or ["fcfs", "easy"],
        load=load,
        unpackable=unpackable.value,
        seed=seed,
        engine=engine.value,
    )
    if records:
        _write(records, frame_as_csv(result.records))
    if plot_file:
        result.plot(plot_file)
    rows: Any = (result.by_need if by_need else result.table).to_dict("records")
    if by_need:
        show(rows, form, {"policy": "policy", "servers": "need"} | _MEASURES)
    else:
        waste = {"waste": "waste"} if result.table["waste"].any() else {}
        show(rows, form, {"policy": "policy"} | _MEASURES | {"utilisation": "utilisation"} | waste)
    say(CAVEAT)


def summarise(
    path: LogFile,
    servers: Servers = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a scenario fitted to the log.")
    ] = None,
    by_need: Annotated[bool, typer.Option("--by-need", help="One row for each need.")] = False,
    plot_file: options.PlotFile = None,
    columns: Columns = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    form: options.Format = Formats.table,
) -> None:
    """Give a job log's load and needs, and fit a scenario to it."""
    options.check_plot_file(plot_file)
    _refuse_to_overwrite(path, scenario)
    log = _read(path, servers, columns, date_order=date_order, decimal=decimal, encoding=encoding)
    if scenario:
        _write(scenario, log.scenario_text())
    if plot_file:
        log.plot(plot_file)
    rows: Any = log.needs().to_dict("records") if by_need else [log.summary()]
    if form is Formats.table:
        print_table(rows, {key: key.replace("_", " ") for key in rows[0]})
    else:
        show(rows, form)


def _read(path: Path, servers: int | None, columns: list[str] | None, **hints: Any) -> JobLog:
    from wcfs_sim._inputs.logs.reading import read_log

    pairs = [column.partition("=") for column in columns or ()]
    if not all(field and name for field, _, name in pairs):
        raise InputError("write --column as FIELD=NAME, such as --column submit=QueuedAt")
    log = read_log(
        path, servers=servers, columns={field: name for field, _, name in pairs}, **hints
    )
    for reason, rows in log.skipped.items():
        say(f"Rows skipped, {reason}: {rows:,}")
    return log


def _refuse_to_overwrite(log: Path, output: Path | None) -> None:
    if output and output.exists() and log.exists() and output.samefile(log):
        raise InputError(f"{output} is the log itself: save to another file")


def _write(path: Path, text: str) -> None:
    from wcfs_sim._report.files import write_atomically

    write_atomically(path, text)
