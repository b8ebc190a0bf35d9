"""Which of a log's columns holds what, and in which unit, judged by their names."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.logs.names import (
    EVIDENCE,
    NAMES,
    RESOURCES,
    counts_nodes,
    is_number,
    key,
    likeliest,
    nearest,
    split_unit,
)
from wcfs_sim._inputs.logs.source import Options
from wcfs_sim._inputs.logs.wording import SACCT_COMMAND, column_options, option, some

INSTANTS = ("submit", "start", "end")


class Column(NamedTuple):
    name: str
    position: int
    unit: float | None = None  # in seconds, where it is known
    listed: bool = False  # whether it lists processors, rather than counts them
    factors: tuple["Column", ...] = ()  # the columns by which it is multiplied


def required(fields: Mapping[str, object]) -> list[str]:
    """Of a table's fields, those without which a row is no job."""
    timing = ["duration"] if "duration" in fields else ["start", "end", "suspended"]
    return [field for field in ("submit", *timing, "servers") if field in fields]


def recognise(
    header: Sequence[str], mapping: Mapping[str, str], resource: str
) -> dict[str, list[Column]]:
    """For each field that the header has, the columns that bear its best name."""
    by_name = _by_name(header)
    found = {field: _named(name, header, by_name) for field, name in mapping.items()}
    # A column that was given for one field is not taken for another.
    taken = [column for columns in found.values() for column in columns]
    for field, usual in (NAMES | {"servers": RESOURCES[resource]}).items():
        if field not in mapping:
            found[field] = _first_free(usual, by_name, taken)
    return {field: found[field] for field in NAMES if found[field]}


def choose(
    header: Sequence[str], own: Mapping[str, str], options: Options, where: str
) -> dict[str, Column]:
    """The one column to read for each field.

    `own` is the format's choice, which its user's overrules. `where` is the header's place.
    """
    mapping = {**own, **options.columns}
    by_ends = "end" in options.columns and "duration" not in options.columns
    unwanted = ["duration"] * by_ends + ["servers"] * bool(options.need)
    found = recognise(header, mapping, options.resource)
    for field, name in mapping.items():
        if field not in (*found, *unwanted):
            raise _no_such_column(name, header, where, field)
    found = {field: columns for field, columns in found.items() if field not in unwanted}
    timed_by_ends = "duration" not in found and "start" in found and "end" in found
    if not timed_by_ends:
        found.pop("end", None)
    if "start" in found and "wait" in found:
        del found["start" if "wait" in mapping and not timed_by_ends else "wait"]
    needed = {"submit": True, "duration": not timed_by_ends, "servers": not options.need}
    if missing := [field for field in needed if needed[field] and field not in found]:
        raise _not_found(missing, header, [each[0] for each in found.values()], options, where)
    for field, (first, *others) in list(found.items()):
        if first.factors and field in ("id", *INSTANTS):
            raise InputError(f"{where}: {field} cannot be a product. Name one column for it.")
        if others and field in (*required(found), "requested_time", "id", *mapping):
            raise InputError(
                f"{where}: both {first.name!r} and {others[0].name!r} could be {field}. "
                f"Remove one, or choose with {column_options({field: first.position + 1})}."
            )
    # Doubtful columns that the jobs can do without are left, and listed as not used.
    return {field: columns[0] for field, columns in found.items() if len(columns) == 1}


def choose_evidence(
    header: Sequence[str], columns: Mapping[str, Column], resource: str
) -> dict[str, Column]:
    """The other columns that say again what these do."""
    wanted = ["state"]
    if "start" in columns and "end" not in columns:
        wanted.append("end")
    if "servers" in columns and resource == "cpu":
        wanted += ["cpu_time", "processor_list", "processor_count"]
    by_name = _by_name(header)
    found = {name: _first_free(EVIDENCE[name], by_name, [*columns.values()]) for name in wanted}
    return {
        name: column._replace(listed=name == "processor_list")
        for name, candidates in found.items()
        for column in candidates
        if len(candidates) == 1
    }


def find(name: str, header: Sequence[str], where: str) -> Column:
    """The column that a user named."""
    columns = _named(name, header, _by_name(header))
    if not columns or columns[0].factors:
        raise _no_such_column(name, header, where)
    if len(columns) > 1:
        raise InputError(f"{where}: several columns are called {name!r}. Give one's number.")
    return columns[0]


def per_node(header: Sequence[str], columns: Mapping[str, Column]) -> str | None:
    """The product that gives a job's processors, if its servers are one factor of that."""
    name = columns["servers"].name if "servers" in columns else ""
    each = (each.strip() for each in header if each.strip() != name)
    ends = ("ppn", *(f"{unit}pernode" for unit in ("cores", "cpus", "procs", "processors")))
    factor = next((each for each in each if key(each).endswith(ends)), None)
    return f"{name}*{factor}" if factor and counts_nodes(name) else None


def _not_found(
    fields: list[str], header: Sequence[str], used: list[Column], options: Options, where: str
) -> InputError:
    free = [name for at, name in enumerate(header) if all(at != c.position for c in used)]
    likely = likeliest(fields, free)
    if options.resource != "cpu" and likely.pop("servers", ""):  # It may count something else.
        likely |= likeliest(["servers"], [name for name in free if options.resource in key(name)])
    advice = [f"Try {column_options({**options.columns, **likely})}."] if likely else []
    if unsolved := [field for field in fields if field not in likely]:
        advice.append(f"Name it with {column_options({unsolved[0]: 'NAME'})}.")
    if "servers" in fields:
        advice.append(f"If each job needs one server, give {option('need', 1)}.")
    what = " or ".join(fields).replace("servers", f"servers ({options.resource}s)")
    names = some((name for name in header if name.strip()), 40)
    return InputError(
        " ".join([f"{where}: no column for {what} among {names}.", *advice, SACCT_COMMAND])
    )


def _no_such_column(name: str, header: Sequence[str], where: str, field: str = "") -> InputError:
    by_name = _by_name(header)
    parts = [part.strip() for part in name.split("*")] if field else [name]
    if len(set(map(is_number, parts))) > 1:
        return InputError(
            f"{where}: {name!r} must multiply columns, given all by name or all by number."
        )
    absent = next((part for part in parts if len(_named(part, header, by_name)) != 1), name)
    if is_number(absent):
        return InputError(f"{where}: no column {absent}: they count from 1 to {len(header)}.")
    stem = absent.partition(" (")[0]
    message = f"{where}: {unknown('column', absent, filter(None, map(str.strip, header)))}"
    if field and (near := nearest(stem, header)):
        message += f" Try {column_options({field: name.replace(stem, near)})}."
    return InputError(message)


def _by_name(header: Sequence[str]) -> dict[str, list[Column]]:
    by_name: dict[str, list[Column]] = {}
    for position, name in enumerate(header):
        stem, unit = split_unit(name)
        for spelling in {stem, key(name)}:
            by_name.setdefault(spelling, []).append(Column(name.strip(), position, unit))
    return by_name


def _first_free(
    names: str, by_name: Mapping[str, list[Column]], taken: Sequence[Column]
) -> list[Column]:
    """The columns with the first of these names that any has, but for those that are taken."""
    positions = {each.position for column in taken for each in (column, *column.factors)}
    named = filter(None, map(by_name.get, map(key, names.split())))
    free = ([column for column in columns if column.position not in positions] for columns in named)
    return next(filter(None, free), [])


def _named(name: str, header: Sequence[str], by_name: Mapping[str, list[Column]]) -> list[Column]:
    """By name or, failing that, by number. A unit after either overrules the column's own."""
    if name not in map(str.strip, header):
        if name.endswith("(list)"):
            columns = _named(name.removesuffix("(list)").strip(), header, by_name)
            return [column._replace(listed=True) for column in columns]
        if len(parts := [part.strip() for part in name.split("*")]) > 1 and all(parts):
            each = [_named(part, header, by_name) for part in parts]
            if {*map(len, each)} != {1} or len(set(map(is_number, parts))) > 1:
                return []
            first, *factors = (columns[0] for columns in each)
            return [first._replace(name="*".join(c[0].name for c in each), factors=(*factors,))]
    stem, unit = split_unit(name)
    if alike := by_name.get(key(name)):
        return [column for column in alike if column.name == name] or alike
    columns = by_name.get(stem, [])
    if not columns and stem.isdecimal() and 1 <= int(stem[:9]) <= len(header):
        own = header[int(stem) - 1].strip()
        columns = [Column(own or stem, int(stem) - 1, split_unit(own)[1])]
    return [column._replace(unit=unit or column.unit) for column in columns]
