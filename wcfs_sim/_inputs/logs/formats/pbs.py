"""The accounting logs of PBS and Torque: lines of `date;type;id;key=value key=value`."""

import re

from wcfs_sim._inputs.logs.source import EmptyLogError, Source
from wcfs_sim._inputs.logs.table import RawTable, Rows

NAME = "PBS and Torque accounting logs"

_STAMP = r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d(?:\.\d+)?;([A-Za-z]);"
_RECORD = re.compile(rf"\s*{_STAMP}([^;]*);(.*)")
_KEY = re.compile(r"(?:^|\s)([A-Za-z][\w.-]*+)=")
# OpenPBS quotes a value that could hold a space, with whichever mark is not in it.
_QUOTED = re.compile(r"""(?:^|\s)([A-Za-z][\w.-]*)=(?:"([^"]*)"|'([^']*)')(?=\s|$)""")
_SLOTS = re.compile(r"(\d+)(?:-(\d+)|\*(\d+))?")
_USED, _GPUS = "resources_used.walltime", "Resource_List.ngpus"
_OWN = {"submit": "ctime", "duration": _USED, "requested_time": "Resource_List.walltime"}
_USUAL = ("id", "qtime", "start", "end", "exec_host", _GPUS)
_LABELS = ("user", "group", "account", "project", "queue")
# What counts a resource when `exec_host` does not, best first.
_OTHERWISE = {
    "cpu": ("Resource_List.ncpus", "resources_used.ncpus"),
    "node": ("Resource_List.nodect",),
    "gpu": (),
}


def read(source: Source) -> RawTable | None:
    records = [record for record in map(_RECORD.match, source.head) if record]
    if not any(_KEY.match(record[3]) or record[1] == "L" for record in records):
        if records and len(records) == source.length:
            raise EmptyLogError(f"{source.name}: no usable jobs. No record says what one used.")
        return None
    seen = (name for record in records for name in _values(record[3]))
    names = list(dict.fromkeys([*_OWN.values(), *_USUAL, *_LABELS, *seen]))
    own = _OWN | {"servers": _GPUS if source.options.resource == "gpu" else "exec_host"}
    table = RawTable(source, "pbs", names, own=own, unique_ids=True)
    return table.with_rows(_rows(table))


def _rows(table: RawTable) -> Rows:
    resource, blanks = table.source.options.resource, [""] * len(table.names)
    for number, line in table.source.body(comment="#"):
        record = _RECORD.match(line)
        if not record or (";" in record[3] and re.search(_STAMP, record[3])):
            table.malformed(number)
            continue
        # OpenPBS ends an attempt that is to be run again with an R. Torque's give no usage.
        if record[1] != "E" and not (record[1] == "R" and f"{_USED}=" in line):
            table.source.ledger.skip("not a finished job")
            continue
        values = _values(record[3])
        # A line that was cut short lacks its last keys.
        if "end" not in values:
            table.malformed(number)
            continue
        values["id"] = record[2]
        values.setdefault(
            "ctime", values.get("qtime", "")
        )  # Each move between queues resets qtime.
        values["exec_host"] = _held(table, number, values)
        if resource == "gpu":
            values[_GPUS] = _gpus(values)
        yield number, [*map(values.get, table.names, blanks)]


def _values(text: str) -> dict[str, str]:
    quoted = {}
    if '="' in text or "='" in text:
        quoted = {name: double or single for name, double, single in _QUOTED.findall(text)}
        text = _QUOTED.sub("", text)
    pieces = _KEY.split(text.rstrip())
    return dict(zip(pieces[1::2], pieces[2::2], strict=True), **quoted)


def _held(table: RawTable, number: int, values: dict[str, str]) -> str:
    """The processors or nodes of a job. Hosts that cannot be counted are left unreadable."""
    resource, hosts = table.source.options.resource, values.get("exec_host", "")
    if "[]" in values["id"]:  # An array's own record sums up its tasks.
        return ""
    listed = _nodes(hosts) if resource == "node" else _processors(hosts)
    stated = next(filter(None, map(values.get, _OTHERWISE[resource])), "")
    if not listed:
        return stated or (hosts if listed is None else "0")
    # Torque's ncpus can be 1 for a job that holds many, but it should never be more.
    if resource == "cpu" and stated.isdecimal() and float(stated) > listed:
        cause = f"exec_host lists {listed} but ncpus is {stated}, so the job is taken to hold that"
        table.doubt(number, cause, kind="ncpus")
        return stated
    return str(listed)


def _nodes(hosts: str) -> int:
    return len({entry.partition("/")[0] for entry in hosts.split("+") if entry})


def _processors(hosts: str) -> int | None:
    """Of entries such as node/3, node/0*8 and node/0-3,6."""
    total = 0
    for entry in hosts.split("+"):
        for slots in map(_SLOTS.fullmatch, entry.rpartition("/")[2].split(",")):
            if not slots or len(slots[0]) > 20:
                return None
            first, last, times = slots.groups()
            total += int(times) if times else int(last or first) - int(first) + 1
    return total


def _gpus(values: dict[str, str]) -> str:
    """Torque lists them, or gives them for each node of a request such as 2:ppn=4:gpus=2+n7."""
    if listed := values.get("exec_gpus"):
        return str(_processors(listed) or listed)
    request = values.get("Resource_List.nodes") or values.get("Resource_List.neednodes", "")
    groups = re.findall(r"(?:^|\+)(?:(\d{1,9})|[^:+]*)(?::[^+]*)?:gpus=(\d{1,9})", request)
    total = sum(int(nodes or 1) * int(each) for nodes, each in groups)
    return str(total) if total else values.get(_GPUS) or values.get("Resource_List.gpus", "")
