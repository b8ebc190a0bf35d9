"""Commands on job logs."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcfs_sim._cli import log_tables, options
from wcfs_sim._cli.options import Engines, Formats
from wcfs_sim._cli.printing import FOR_PEOPLE, say, show
from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.wording import naming_flags

if TYPE_CHECKING:
    from wcfs_sim._inputs.logs.log import JobLog


class Unpackable(StrEnum):
    refuse = "refuse"
    best_effort = "best-effort"
    round_up = "round-up"


class Resources(StrEnum):
    cpu = "cpu"
    gpu = "gpu"
    node = "node"


LogFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="LOG...",
        help="Files to read as one log, or - for standard input: Standard Workload Format, sacct, "
        "PBS, Grid Engine, CSV, JSON, Parquet or Excel.",
    ),
]
Resource = Annotated[Resources, typer.Option(help="What counts as a server.")]
Need = Annotated[
    int | None, typer.Option(metavar="N", help="Servers for every job, if the log does not say.")
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=VALUE", help="Only these jobs. Repeat for more values or columns."
    ),
]
Since = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="Only jobs submitted from this date or second on."),
]
Until = Annotated[
    str | None, typer.Option(metavar="WHEN", help="Only jobs submitted before this date or second.")
]
SkipWider = Annotated[
    bool, typer.Option("--skip-wider", help="Leave out jobs wider than the (smallest) machine.")
]
ByNeed = Annotated[bool, typer.Option("--by-need", help="Rows for each need.")]
Bins = Annotated[
    bool | None,
    typer.Option(help="Join needs into doubling ranges. By default, in a table with many."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="FIELD=NAME",
        help="Such as submit=QueuedAt, submit=3, 'duration=wall (min)' or 'servers=nodes*cores'. "
        "Repeat for more.",
    ),
]
Separator = Annotated[str | None, typer.Option(metavar="TEXT", help="Between fields, if unusual.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Of an Excel workbook.")]
DateOrder = Annotated[str | None, typer.Option(metavar="dmy|mdy", help="For ambiguous dates.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="For ambiguous numbers: . or ,")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")]

_READING = (
    "resource",
    "need",
    "since",
    "until",
    "skip_wider",
    "sheet",
    "date_order",
    "decimal",
    "encoding",
)


def replay(
    context: typer.Context,
    path: LogFiles,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME",
            help="Or file.py:Class, or 'smash(window=4)'. By default, fcfs and easy.",
        ),
    ] = None,
    servers: Annotated[
        list[int] | None,
        typer.Option(metavar="K", help="In place of the header's. Repeat to compare machines."),
    ] = None,
    load: Annotated[
        float | None,
        typer.Option(metavar="L", help="Rescale the arrivals to this load on the first machine."),
    ] = None,
    unpackable: Annotated[
        Unpackable, typer.Option(help="What to do with needs that ServerFilling cannot pack.")
    ] = Unpackable.refuse,
    resume_cost: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="What a preempted job pays to go on: seconds, or as 5min."
        ),
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="A preempted job loses its progress.")
    ] = False,
    order: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The order of the queue, such as requested-time, or file.py:function.",
        ),
    ] = None,
    resource: Resource = Resources.cpu,
    need: Need = None,
    where: Where = None,
    since: Since = None,
    until: Until = None,
    skip_wider: SkipWider = False,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="Rows for each user, account or the like. Or for bins, as in duration=0,60,inf.",
        ),
    ] = None,
    measures: options.Measures = None,
    by_need: ByNeed = False,
    bins: Bins = None,
    recorded: Annotated[
        bool | None,
        typer.Option(help="Show what really happened too. By default, in the table and the plot."),
    ] = None,
    records: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a CSV row for each policy and job.")
    ] = None,
    plot_file: options.PlotFile = None,
    columns: Columns = None,
    separator: Separator = None,
    sheet: Sheet = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    seed: options.Seed = 0,
    engine: options.Engine = Engines.fast,
    form: options.Format = Formats.table,
) -> None:
    """Replay a job log under each policy. CSV and JSON give times in seconds."""
    from wcfs_sim._estimates.own_measures import OwnMeasures
    from wcfs_sim._inputs.code_files import PolicyFiles, names_a_file
    from wcfs_sim._inputs.scenarios import read_policy
    from wcfs_sim._report.formats import frame_as_csv
    from wcfs_sim._studies import log_measures, outcomes
    from wcfs_sim._studies.replay import caveat, listed_outcomes, machine_sizes, run_policies

    context.with_resource(naming_flags())
    options.check_plot_file(plot_file)
    _refuse_to_overwrite(path, records)
    binned = options.bins(by) if by and ("=" in by or bins) else None
    by_need = by_need or (bool(bins) and not binned)
    if by and by_need:
        raise InputError("give either --by or --by-need")
    files = PolicyFiles(Path())
    chosen = [read_policy(name, files) for name in policies or ()]
    sizes = machine_sizes(servers or None)
    read = partial(_read, path, context.params, servers=min(sizes, default=None))
    given = options.measures(measures)
    named = log_measures.columns_to_keep(given, binned if isinstance(binned, dict) else None)
    try:
        log = read(keep=[*dict.fromkeys([by, *named])] if by and not binned else named)
    except InputError:
        if by not in ("size", "need") or Path("-") in path:
            raise
        log, binned = read(keep=named), by  # The log has no such column of its own.
    own = OwnMeasures.read(given, binned, log_measures.columns_for(log))
    found = run_policies(
        log,
        chosen or ["fcfs", "easy"],
        sizes or None,
        load,
        unpackable.value,
        seed,
        engine.value,
        resume_cost,
        restart,
        files.load_function(order, "order") if order and names_a_file(order) else order,
        own,
    )
    listed = listed_outcomes(found, bool(recorded))
    shown = found if recorded is None else listed
    if records:
        _write(records, frame_as_csv(outcomes.records(listed)))
    if plot_file:
        outcomes.plot(shown, plot_file)

    printed = form in FOR_PEOPLE
    rows = shown if printed else listed
    if binned:
        frame, by = log_measures.groups_frame(rows), "group"
    elif by_need:
        frame = outcomes.by_need(rows, _binned(log, bins, form))
    else:
        frame = outcomes.by_column(rows, by) if by else outcomes.table(rows)
    if printed:
        log_tables.print_replay(frame, outcomes.table(rows), "servers" if by_need else by, form)
    else:
        show(log_tables.as_rows(frame), form)
        if shown[0].real and not listed[0].real:
            say(f"--recorded adds {shown[0].row['notes']}.")
    say(caveat(outcomes.table(found)))


def summarise(
    context: typer.Context,
    path: LogFiles,
    servers: Annotated[
        int | None, typer.Option(metavar="K", help="In place of the header's.")
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a scenario fitted to the log.")
    ] = None,
    resource: Resource = Resources.cpu,
    need: Need = None,
    where: Where = None,
    since: Since = None,
    until: Until = None,
    skip_wider: SkipWider = False,
    by_need: ByNeed = False,
    bins: Bins = None,
    plot_file: options.PlotFile = None,
    columns: Columns = None,
    separator: Separator = None,
    sheet: Sheet = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    form: options.Format = Formats.table,
) -> None:
    """Give a job log's load and needs, and fit a scenario to it."""
    from wcfs_sim._studies.outcomes import binned_needs

    context.with_resource(naming_flags())
    options.check_plot_file(plot_file)
    _refuse_to_overwrite(path, scenario)
    log = _read(path, context.params, servers=servers)
    if scenario:
        _write(scenario, log.scenario_text())
    if plot_file:
        log.plot(plot_file)
    rows = [log.summary()]
    if by_need or bins:
        rows = log_tables.as_rows(binned_needs(log) if _binned(log, bins, form) else log.needs())
    if form in FOR_PEOPLE:
        log_tables.print_summary(rows, form)
    else:
        show(rows, form)
    if scenario:
        from wcfs_sim._studies.fit import against_the_log

        log_tables.say_fit(against_the_log(log))


def _read(paths: Sequence[Path], given: dict[str, Any], **more: Any) -> JobLog:
    """Read the log with the options that both commands have, and say what was understood."""
    from wcfs_sim._inputs.logs.reading import read_log

    where: dict[str, list[str]] = {}
    for column, value in _pairs(given["where"], "--where as COLUMN=VALUE, such as Partition=gpu"):
        where.setdefault(column, []).append(value)
    pairs = _pairs(given["columns"], "--column as FIELD=NAME, such as submit=QueuedAt")
    separator = "\t" if given["separator"] in (r"\t", "tab") else given["separator"]
    more |= {name: given[name] for name in _READING}
    # A warning makes more sense after what was understood.
    with warnings.catch_warnings(record=True) as doubts:
        log = read_log(list(paths), columns=dict(pairs), where=where, separator=separator, **more)
    say("\n".join([str(log), *(f"warning: {doubt.message}" for doubt in doubts), ""]))
    return log


def _pairs(texts: Sequence[str] | None, form: str) -> list[tuple[str, str]]:
    parts = [text.partition("=") for text in texts or ()]
    if not all(name and equals for name, equals, _ in parts):
        raise InputError(f"write {form}")
    return [(name, value) for name, _, value in parts]


def _binned(log: JobLog, bins: bool | None, form: Formats) -> bool:
    many = log.jobs["servers"].nunique() > log_tables.MOST_NEEDS
    return form in FOR_PEOPLE and many if bins is None else bins


def _refuse_to_overwrite(logs: Sequence[Path], output: Path | None) -> None:
    if output and output.exists() and any(log.exists() and output.samefile(log) for log in logs):
        raise InputError(f"{output} is the log itself: save to another file")


def _write(path: Path, text: str) -> None:
    from wcfs_sim._report.files import write_atomically

    write_atomically(path, text)
