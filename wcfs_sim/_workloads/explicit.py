"""Jobs given one by one: a list, arrays, or a log."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._streams import Stream
from wcfs_sim._systems.spec import Spec
from wcfs_sim._systems.validation import with_needs
from wcfs_sim._values import Floats, Ints
from wcfs_sim._workloads.blocks import Block, Tolerance
from wcfs_sim._workloads.factors import factors_of


class JobList(NamedTuple):
    """Checked jobs in arrival order, with a system that has a class for each of them."""

    spec: Spec
    arrivals: Floats
    block: Block
    positions: Ints
    """Where each job stood in the input."""
    widening: float = 1.0
    """A factor on the length of an instant, to test whether an answer depends on that."""

    @property
    def durations(self) -> Floats:
        return self.block.sizes / _sizes_per_duration(self.spec)[self.block.classes]

    @property
    def tolerance(self) -> Tolerance:
        means = Tolerance.from_means(self.durations.mean(), self.block.sizes.mean())
        # Arrival times are only as sharp as the floats that they came in.
        blur = 4 * float(np.spacing(np.abs(self.arrivals).max()))
        return means._replace(time=max(means.time, blur) * self.widening)

    def part(self, kept: Ints) -> "JobList":
        """Some of the jobs, in rising order of these indices, as a list of their own."""
        arrivals, block = self.arrivals[kept], self.block.part(kept)
        if kept[-1] - kept[0] >= len(kept):
            block = block._replace(gaps=np.diff(arrivals, prepend=arrivals[0]))
        block.gaps[0] = 0
        return JobList(self.spec.starting_at(arrivals[0]), arrivals, block, np.arange(len(kept)))


def job_list(spec: Spec, jobs: Any, seed: int = 0) -> JobList:
    columns = _columns(spec, jobs)
    positions = np.argsort(columns["arrival"], kind="stable")
    if "patience" in columns:
        spec = replace(spec, lists_patience=True)
        columns["patience"] = np.where(np.isnan(columns["patience"]), np.inf, columns["patience"])
    spec, classes = _classes(spec, columns)
    rates = _sizes_per_duration(spec)[classes]
    durations = columns["duration"] if "duration" in columns else columns["size"] / rates
    sizes = columns["size"] if "size" in columns else durations * rates
    if spec.checkpoints:
        spec.checkpoints.require_few(sizes.mean())
    drawn = []
    for each, factors in factors_of(spec, Stream.JOBS.seed(seed)).items():
        base = each.base_of(sizes, durations)
        values = columns.get(each.name, base * factors.of(classes))
        drawn.append(np.fmax(values, base * each.least_factor)[positions])
    arrivals = columns["arrival"][positions]
    block = Block(
        np.diff(arrivals, prepend=arrivals[0]),
        classes[positions].astype(np.int32),
        sizes[positions],
        tuple(drawn),
    )
    found = JobList(spec.starting_at(arrivals[0]), arrivals, block, positions)
    if (blur := found.tolerance.time) > durations.mean() / 100:
        warnings.warn(
            f"arrival times as large as {np.abs(arrivals).max():.3g} are good only to {blur:.3g}, "
            f"and the mean duration is {durations.mean():.3g}, so the results may be far out: "
            "count the times from the first arrival",
            stacklevel=2,
        )
    return found


def _sizes_per_duration(spec: Spec) -> Floats:
    """By class."""
    return np.array([spec.size_per_duration(need) for need in spec.needs])


def _columns(spec: Spec, jobs: Any) -> dict[str, Floats]:
    names = spec.job_columns
    shape = f"({', '.join(names[:3])})"
    drawn = {each.name: each for each in DRAWN}
    allowed = dict.fromkeys([*names, "size", "duration", "class_index", *drawn])
    try:
        if isinstance(jobs, Mapping) or hasattr(jobs, "columns"):
            columns = {str(name): _numbers(jobs[name]) for name in jobs}
        else:
            table = _numbers(rows := list(jobs))
            if table.size and not len(names[:3]) <= table.shape[1] <= len(names):
                raise ValueError(f"these have {table.shape[1]} entries each")
            fields = getattr(rows[0], "_fields", ()) if rows else ()
            is_named = fields and allowed.keys() >= set(fields)
            columns = dict(zip(fields if is_named else names, table.T, strict=False))
    except InputError:
        raise
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(
            f"jobs must be a count, a list of {shape}, or columns by name: {error}"
        ) from error
    if not any(column.size for column in columns.values()):
        raise InputError("the list of jobs is empty")

    if strange := columns.keys() - allowed:
        raise unknown("column of jobs", min(strange), allowed)
    if ("size" in columns) == ("duration" in columns):
        raise InputError("jobs need either a size column or a duration column")
    optional = {"size", "duration", *drawn}
    if "class_index" in columns and spec.demands:
        optional |= {"servers", "threshold"}
    if missing := set(names) - optional - columns.keys():
        raise InputError(f"jobs need a column named {min(missing)}")
    if {column.shape for column in columns.values()} != {(columns["arrival"].size,)}:
        raise InputError("the columns of jobs must be flat and equally long")

    for name, column in columns.items():
        valid, rule = np.isfinite(column), "a finite number"
        if name in drawn and drawn[name].least_factor:
            valid, rule = np.isnan(column) | (valid & (column > 0)), "positive, or NaN for none"
        elif name == "patience":
            valid, rule = ~(column < 0), "0 or more, or NaN for no limit"
        elif name in ("size", "duration", *drawn):
            valid, rule = valid & (column > 0), "a positive number"
        elif name != "arrival":
            least, most = (0, len(spec.needs) - 1) if name == "class_index" else (1, spec.servers)
            valid = np.isin(column, np.unique(np.clip(np.floor(column[valid]), least, most)))
            rule = f"a whole number from {least} to {most}"
        if not valid.all():
            first = int(np.argmin(valid))
            raise InputError(f"job {first}: {name} must be {rule}, not {column[first]:g}")
    return columns


def _numbers(given: Any) -> Floats:
    """NumPy would read a date as nanoseconds, a masked entry as its data, and drop `1j`."""
    array = np.ma.asanyarray(given) if np.ma.isMaskedArray(given) else np.asarray(given)
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    if any(issubclass(kind, date | timedelta | np.datetime64 | np.timedelta64) for kind in kinds):
        raise InputError(
            "jobs hold dates or spans of time, which have no one unit: give numbers, such as "
            "(arrival - arrival.min()).dt.total_seconds() and duration.dt.total_seconds()"
        )
    if array.dtype.kind == "c":
        raise ValueError("these are complex")
    return np.ma.filled(array.astype(float), np.nan)


def _classes(spec: Spec, columns: dict[str, Floats]) -> tuple[Spec, Ints]:
    needs = columns.get("servers", columns.get("threshold"))
    if "class_index" in columns:
        classes = columns["class_index"].astype(np.int64)
        if needs is not None and (np.array(spec.needs)[classes] != needs).any():
            raise InputError("some jobs want other servers than their class_index says")
        return spec, classes
    if needs is None:
        return spec, np.zeros(len(columns["arrival"]), dtype=np.int64)

    distinct, classes = np.unique(needs.astype(np.int64), return_inverse=True)
    matches = [spec.needs.count(need) for need in distinct] if spec.demands else [0]
    if min(matches) == 0:
        return with_needs(spec, distinct.tolist()), classes
    if max(matches) > 1:
        raise InputError("two classes have the same need: give the jobs a class_index column")
    return spec, np.array([spec.needs.index(need) for need in distinct])[classes]
