"""Jobs as JSON objects: one a line, in a list, or under "jobs" as `sacct --json` has them.

A nested key is a column such as `time.start`.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import recognise
from wcfs_sim._inputs.logs.formats import grid_engine
from wcfs_sim._inputs.logs.source import MAX_LINE, EmptyLogError, Source
from wcfs_sim._inputs.logs.table import RawTable, Rows

NAME = "JSON and JSON lines, such as sacct --json"

# Numbers stay text, like the cells of every other file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_START = 2**17  # characters in which to find how the jobs are laid out
_SPACE = re.compile(r"\s*")
_JOBS_THAT_NAME_COLUMNS = 1000


def read(source: Source) -> RawTable | None:
    start = ""
    for text in source.blocks():
        if len(start := start + text) >= _START:
            break
    if not re.match(r'\s*(\[\s*)?\{\s*["}]|\s*\[\s*\]\s*$', start):
        return None
    wrapped = re.search(r'"jobs"\s*:\s*\[', start) is not None
    in_lines = not wrapped and re.match(r"\s*(\{.*\n\s*)?\{.*\}[ \t]*(\n|$)", start) is not None
    values = _lines(source) if in_lines else enumerate(_JsonReader(source).jobs(wrapped), 1)
    jobs = ((number, _flat(job) if isinstance(job, dict) else None) for number, job in values)
    first = list(islice(jobs, _JOBS_THAT_NAME_COLUMNS))
    names = list(dict.fromkeys(name for _, job in first for name in job or ()))
    if not names:
        kind = InputError if any(job is None for _, job in first) else EmptyLogError
        raise kind(f"{source.name}: no usable jobs. The JSON lists none.")
    place = "line" if in_lines else "record"
    if grid_engine.is_json_record(names):
        return grid_engine.read_json(source, names, chain(first, jobs), place)
    slurm = "time.submission" in names
    table = RawTable(
        source, "sacct-json" if slurm else "json", names, place=place, unique_ids=slurm
    )
    return table.with_rows(_rows(table, chain(first, jobs)))


def _rows(table: RawTable, jobs: grid_engine.JsonJobs) -> Rows:
    known = set(table.names)
    for number, job in jobs:
        if job is None:
            table.malformed(number)
            continue
        if not known.issuperset(job):
            late = recognise([name for name in job if name not in known], {}, "cpu")
            for field in late.keys() - table.columns.keys() - {"end"}:
                name = late[field][0].name
                table.doubt(number, f"{name} is not read, since none of the first jobs has it")
            known.update(job)
        yield number, [job.get(name, "") for name in table.names]


def _flat(job: dict[str, Any], prefix: str = "") -> dict[str, str]:
    cells: dict[str, str] = {}
    for name, value in job.items():
        if isinstance(value, dict) and value.keys() >= {"set", "number"}:  # Slurm's numbers
            value = value["number"] if value["set"] and not value.get("infinite") else None
        if isinstance(value, dict) and prefix.count(".") < 8:
            cells |= _flat(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            cells[prefix + name] = ",".join(map(_entry, value))
        else:
            cells[prefix + name] = "" if value is None else str(value)
    return cells


def _entry(value: object) -> str:
    """One of a list of words, or of Slurm's resources, as its text exports write them."""
    if isinstance(value, dict) and "type" in value:
        kind = f"{value['type']}/{value['name']}" if value.get("name") else value["type"]
        return f"{kind}={value.get('count')}"
    return value if isinstance(value, str) else ""


def _lines(source: Source) -> Iterator[tuple[int, object]]:
    for number, line in source.body(comment="#"):
        try:
            yield number, _DECODER.decode(line)
        except (ValueError, RecursionError):
            yield number, None


class _JsonReader:
    """Decodes a job at a time, since a whole document takes ten times its size in memory."""

    def __init__(self, source: Source) -> None:
        self.name, self.blocks = source.name, source.blocks()
        self.text, self.place, self.line = "", 0, 1

    def jobs(self, wrapped: bool) -> Iterator[object]:
        # Documents may follow one another.
        while start := self._peek():
            if start == "[":
                yield from (self._value() for _ in self._items("[]"))
            elif not wrapped:
                yield self._value()
            else:
                for _ in self._items("{}"):
                    name = self._value()
                    self._take(":")
                    if name == "jobs":
                        yield from (self._value() for _ in self._items("[]"))
                    else:
                        self._value()

    def _items(self, brackets: str) -> Iterator[None]:
        """Stops before each item, for the caller to take it."""
        self._take(brackets[0])
        while self._peek() != brackets[1]:
            yield
            if self._peek() != brackets[1]:
                self._take(",")
        self._take(brackets[1])

    def _value(self) -> object:
        self._peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self.text, self.place)
            except RecursionError:
                raise self._damaged("it is nested too deeply", self.place) from None
            except json.JSONDecodeError as error:
                ahead = error.pos - self.place
                if len(self.text) - self.place > MAX_LINE or not self._read_on():
                    cause = f"{error.msg}, or a job is longer than {MAX_LINE:,} characters"
                    long = len(self.text) - self.place > MAX_LINE
                    raise self._damaged(cause if long else error.msg, self.place + ahead) from None
            else:
                # A number at the very end may go on in the next block.
                if end < len(self.text) or not self._read_on():
                    self.place = end
                    return value

    def _take(self, character: str) -> None:
        if self._peek() != character:
            raise self._damaged(f"Expecting {character!r}", self.place)
        self.place += 1

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self.text, self.place)
            self.place = space.end() if space else self.place
            if self.place < len(self.text) or not self._read_on():
                return self.text[self.place : self.place + 1]

    def _read_on(self) -> bool:
        if block := next(filter(None, self.blocks), ""):
            self.line += self.text.count("\n", 0, self.place)
            self.text, self.place = self.text[self.place :] + block, 0
        return bool(block)

    def _damaged(self, cause: str, place: int) -> InputError:
        line = self.line + self.text.count("\n", 0, place)
        return InputError(
            f"{self.name}, line {line}: the JSON is damaged or cut short ({cause}). "
            "Export it again."
        )
