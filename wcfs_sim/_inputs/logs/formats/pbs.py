"""The accounting logs of PBS and Torque: lines of `date;type;id;key=value key=value`."""

import re

from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import Rows, Table

NAME = "PBS and Torque accounting logs"

_RECORD = re.compile(r"\s*\d\d/\d\d/\d{4} \d\d:\d\d:\d\d(?:\.\d+)?;([A-Za-z]);([^;]*);(.*)")
_KEY = re.compile(r"(?:^|\s)([A-Za-z][\w.-]*)=")
_SLOTS = re.compile(r"(\d+)(?:-(\d+)|\*(\d+))?")
_OWN = {
    "submit": "qtime",
    "duration": "resources_used.walltime",
    "requested_time": "Resource_List.walltime",
}
_GPUS = "Resource_List.ngpus"
_USUAL = ("id", "start", "end", "exec_host", _GPUS, "user", "group", "account", "project", "queue")


def read(source: Source) -> Table | None:
    records = [record for record in map(_RECORD.match, source.head) if record]
    if not any(_KEY.match(record[3]) or record[1] == "L" for record in records):
        return None
    seen = (name for record in records for name in _KEY.findall(record[3]))
    names = list(dict.fromkeys([*_OWN.values(), *_USUAL, *seen]))
    own = _OWN | {"servers": _GPUS if source.options.resource == "gpu" else "exec_host"}
    table = Table(source, "pbs", names, own=own, unique_ids=True)
    return table.with_rows(_rows(table))


def _rows(table: Table) -> Rows:
    count = _nodes if table.source.options.resource == "node" else _processors
    for number, line in table.source.body(comment="#"):
        record = _RECORD.match(line)
        if record and record[1] != "E":
            table.source.ledger.skip("not a finished job")
            continue
        pieces = _KEY.split(record[3].rstrip()) if record else []
        values = dict(zip(pieces[1::2], pieces[2::2], strict=True))
        # A line that was cut short lacks its last keys.
        if not record or "end" not in values:
            table.malformed(number)
            continue
        values["id"] = record[2]
        if hosts := values.get("exec_host"):
            values["exec_host"] = count(hosts)
        if gpus := values.get("exec_gpus"):  # Torque's
            values[_GPUS] = _processors(gpus)
        yield number, [values.get(name, "") for name in table.names]


def _nodes(hosts: str) -> str:
    return str(len({entry.partition("/")[0] for entry in hosts.split("+")}))


def _processors(hosts: str) -> str:
    """Of entries such as node/3, node/0*8 and node/0-3,6. Anything else is left unreadable."""
    total = 0
    for entry in hosts.split("+"):
        for slots in map(_SLOTS.fullmatch, entry.rpartition("/")[2].split(",")):
            if not slots or len(slots[0]) > 20:
                return hosts
            first, last, times = slots.groups()
            total += int(times) if times else int(last or first) - int(first) + 1
    return str(total)
