"""Grid Engine's accounting file: fields between colons, with no header."""

import re

from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import Rows, Table

NAME = "Grid Engine accounting files"

# By their number in the file, from 1.
_FIELDS = {
    "queue": 1,
    "host": 2,
    "group": 3,
    "user": 4,
    "job_name": 5,
    "job_number": 6,
    "account": 7,
    "submission_time": 9,
    "start_time": 10,
    "end_time": 11,
    "failed": 12,
    "exit_status": 13,
    "ru_wallclock": 14,
    "project": 32,
    "department": 33,
    "granted_pe": 34,
    "slots": 35,
}
_TASK, _CATEGORY = 36, 40
_ROW = re.compile(r"(?:[^:]*:){5}\d+:[^:]*:-?\d+:\d+:\d+:\d+:(?:[^:]*:){23}\d+:\d+(?::[^:]*){4}")
_REQUEST = re.compile(r"\bh_rt=(\d+:\d\d?:\d\d?(?![\d.])|[^\s,:]*)")
# A process that a parallel job started on one of its hosts has an id such as 1.node7.
_PARALLEL_TASK = re.compile(r"\d+\.\d*[^\d\s].*")


def read(source: Source) -> Table | None:
    if not any(map(_ROW.match, source.head)):
        return None
    own = {"duration": "ru_wallclock", "requested_time": "h_rt"}
    table = Table(source, "grid-engine", [*_FIELDS, "h_rt"], own=own, unique_ids=True)
    return table.with_rows(_rows(table))


def _rows(table: Table) -> Rows:
    for number, line in table.source.body(comment="#"):
        if not _ROW.match(line):
            table.malformed(number)
            continue
        cells = ["", *line.split(":")]
        if len(cells) > _CATEGORY + 2 and _PARALLEL_TASK.fullmatch(cells[_CATEGORY + 2]):
            table.source.ledger.skip("job step")
            continue
        for place in (_FIELDS["submission_time"], _FIELDS["start_time"], _FIELDS["end_time"]):
            if len(cells[place]) > 11:  # Some versions write milliseconds.
                cells[place] = f"{cells[place][:-3]}.{cells[place][-3:]}"
        if cells[_TASK] != "0":  # The tasks of an array share its number.
            cells[_FIELDS["job_number"]] += f".{cells[_TASK]}"
        request = _REQUEST.search(":".join(cells[_CATEGORY:]))
        limit = request[1] if request and request[1] != "INFINITY" else ""
        yield number, [*(cells[place] for place in _FIELDS.values()), limit]
