"""The measures and bins that a user asks for: read, checked, and worked out for some jobs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from types import FunctionType
from typing import Any, TypeAlias, cast

import numpy as np

from wcfs_sim._bytecode import own_instructions
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.expressions import Expression
from wcfs_sim._inputs.keywords import at
from wcfs_sim._measures import JOB_COLUMNS, name_fault
from wcfs_sim._systems.faults import raised
from wcfs_sim._values import Floats, Ints, listed, number

GivenMeasures: TypeAlias = Mapping[str, str | Callable[[Any], Any]] | None
GivenBins: TypeAlias = str | Mapping[str, Sequence[float]] | None
Columns: TypeAlias = Mapping[str, Any]

BINS_BY_DEFAULT, MOST_VALUES, MOST_BINS = 10, 32, 256
_SUBSCRIPT = "BINARY_SUBSCR", None
SET_BY_THE_POLICY = (
    *("start", "completion", "response_time", "waiting_time", "preemptions", "bounded_slowdown"),
)


@dataclass(frozen=True, eq=False)
class OwnMeasures:
    """It is false if it asks for nothing."""

    functions: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    by: str | None = None
    edges: tuple[float, ...] = ()
    """Each bin holds its lower edge, and the last holds both."""
    trial: Columns = field(default_factory=dict)
    """A few jobs, on which a copy or a later study must give the same values."""

    def __bool__(self) -> bool:
        return bool(self.functions or self.by)

    @cached_property
    def _read(self) -> dict[str, set[str] | None]:
        return {name: _columns_read(function) for name, function in self.functions.items()}

    def may_read(self, *columns: str) -> bool:
        read = [{self.by}, *self._read.values()]
        return any(each is None or not each.isdisjoint(columns) for each in read)

    @classmethod
    def read(
        cls, measures: object, by: object, columns: Collection[str] = JOB_COLUMNS
    ) -> "OwnMeasures":
        if not isinstance(measures, Mapping | None):
            example = '{"slowdown": "response_time / duration"}'
            raise InputError(f"measures must give each a name, as in {example}, not {measures!r}")
        functions = {}
        for name, given in (measures or {}).items():
            with at(f"measure {name!r}"):
                functions[name] = _function(name, given, columns)
                if "outcome" in (_columns_read(functions[name]) or ()):
                    raise InputError(
                        "it reads the outcome, but only completed jobs count: the shares of the "
                        "rest are the result's `abandoned` and `lost`"
                    )
        with at("by"):
            return cls(functions, *_bins(by, columns))

    def tried_on(self, jobs: Columns, sample: Callable[[str], Any]) -> "OwnMeasures":
        """Checked on some finished jobs. Missing edges come from a `sample` of a column."""
        trial = {name: np.asarray(jobs[name]) for name in jobs}
        if "server" in {self.by}.union(*filter(None, self._read.values())) - {*trial}:
            raise InputError("only the jobs of a Dispatch have a `server`")
        if self.by and trial[self.by].dtype == object:
            raise InputError(
                f"by: {self.by} holds text, which has no bins: use the result's by({self.by!r})"
            )
        whole = self.values(trial)
        half = self.values({name: column[::-2] for name, column in trial.items()})
        for name in self.functions:
            if not np.allclose(whole[name][::-2], half[name], rtol=1e-9, atol=0, equal_nan=True):
                raise InputError(
                    f"measure {name!r} gave a job another value among other jobs. It is called on "
                    "blocks, so each value must go by that job alone"
                )
        if self.by and not self.edges:
            edges = _equal_counts(self.by, np.asarray(sample(self.by), float))
            return replace(self, edges=edges, trial=trial)
        return replace(self, trial=trial)

    def values(self, jobs: Columns) -> dict[str, Floats]:
        """Of each measure, for jobs that have all completed."""
        count, found = len(jobs["response_time"]), {}
        for name, function in self.functions.items():
            try:
                with np.errstate(all="ignore"):
                    given = (
                        jobs if isinstance(function, Expression) else _frame(jobs, self._read[name])
                    )
                    found[name] = _checked(function(given), jobs, count) if count else np.zeros(0)
            except InputError as error:
                raise InputError(f"measure {name!r}: {error}") from None
            except Exception as error:
                raise InputError(f"measure {name!r} {raised(error)}") from error
        return found

    def groups(self, jobs: Columns) -> Ints:
        """Each job's bin. One more takes those that are in none."""
        values, last = np.asarray(jobs[str(self.by)], float), len(self.edges) - 1
        found = np.searchsorted(self.edges[:-1], values, side="right") - 1
        return np.where((found >= 0) & (values <= self.edges[-1]), found, last)


def _function(name: str, given: object, columns: Collection[str]) -> Callable[[Any], Any]:
    if why := name_fault(name) or (name in columns and "a column has that name already"):
        raise InputError(f"{why}: rename it")
    if isinstance(given, str):
        return Expression(given, columns)
    if not callable(given):
        raise InputError(f"give a formula as text, or a function of a frame, not {given!r}")
    if ("LOAD_ATTR", "size") in (use[0] for use in _uses(given)):
        frame = cast(FunctionType, given).__code__.co_varnames[0]
        raise InputError(f'{frame}.size is the number of cells: write {frame}["size"]')
    return given


def _uses(function: Any) -> list[list[tuple[str, Any]]]:
    """The two instructions after each mention of its frame. Nothing if it is no plain function."""
    if type(function) is not FunctionType or not (code := function.__code__).co_argcount:
        return []
    steps = [(step.opname, step.argval) for step in own_instructions(code)]
    frame = code.co_varnames[0]
    return [
        steps[place + 1 : place + 3] if kind == "LOAD_FAST" else [(kind, name)]
        for place, (kind, name) in enumerate(steps)
        if name == frame
    ]


def _columns_read(function: Any) -> set[str] | None:
    """None unless it only ever takes a column by name, so that it needs no whole frame."""
    if isinstance(function, Expression):
        return function.names
    uses = _uses(function)
    names = {
        name if kind == "LOAD_ATTR" or (kind, *rest) == ("LOAD_CONST", _SUBSCRIPT) else ""
        for (kind, name), *rest in uses
    }
    return names if uses and names <= {*JOB_COLUMNS} else None


def _bins(by: object, columns: Collection[str]) -> tuple[str | None, tuple[float, ...]]:
    if by is None:
        return None, ()
    if not (isinstance(by, str) or (isinstance(by, Mapping) and len(by) == 1)):
        raise InputError(f'give one column, as "size" or {{"size": [0, 1, 10]}}, not {by!r}')
    name = by if isinstance(by, str) else next(iter(by))
    numeric = [each for each in columns if each not in ("outcome", "warm_up")]
    if name not in numeric:
        raise unknown("column", name, numeric)
    if isinstance(by, str):
        if name in (*SET_BY_THE_POLICY, "arrival"):
            raise InputError(f'{name} depends on the run, so give edges: {{"{name}": [0, 1, 10]}}')
        return name, ()
    given = listed("the edges", by[name])
    edges = tuple(x if x in (-np.inf, np.inf) else number("each edge", x) for x in given)
    if not 1 < len(edges) <= MOST_BINS + 1 or any(low >= high for low, high in pairwise(edges)):
        raise InputError(f"give from 2 to {MOST_BINS + 1} edges, in rising order")
    return name, tuple(map(float, edges))


def _equal_counts(column: str, sample: Floats) -> tuple[float, ...]:
    """Or a bin for each value, if those are few."""
    sample = sample[~np.isnan(sample)]
    lows, lowest = np.unique(sample), float(sample.min(initial=0))
    if column == "server" and len(lows) > MOST_BINS:
        raise InputError(f'by: there can be {MOST_BINS} bins: give ranges, as {{"server": edges}}')
    if len(lows) > MOST_VALUES and column != "server":
        shares = np.arange(1, BINS_BY_DEFAULT) / BINS_BY_DEFAULT
        cuts = np.quantile(sample, shares, method="lower")
        short = [float(f"{cut:.3g}") for cut in cuts]
        lows = np.unique([lowest, *(short if len({*short}) == len({*cuts}) else cuts)])
    return lowest, *lows[1:].astype(float).tolist(), np.inf


class _SomeColumns(dict[str, Any]):
    """A frame takes longer to build than most measures take to run."""

    def __getattr__(self, name: str) -> Any:
        return self[name]


def _frame(jobs: Columns, names: Collection[str] | None) -> Any:
    import pandas as pd

    is_whole = names is None or not {*names} <= {*jobs}
    columns = {name: np.asarray(jobs[name]).view() for name in (jobs if is_whole else names or ())}
    for column in columns.values():
        column.flags.writeable = False
    if is_whole:
        return pd.DataFrame(columns, copy=False)
    index = pd.RangeIndex(len(jobs["response_time"]))
    return _SomeColumns({k: pd.Series(v, index, name=k, copy=False) for k, v in columns.items()})


def _checked(returned: Any, jobs: Columns, count: int) -> Floats:
    is_series = hasattr(returned, "to_numpy") and np.ndim(returned) == 1
    if np.shape(returned) != (count,):
        raise InputError(
            f"it gave values of shape {np.shape(returned)} for {count:,} jobs. Give one for each, "
            "with NaN for a job that does not count, as `where` does"
        )
    kind = getattr(getattr(returned, "dtype", None), "kind", "O")
    if kind in "cmMSU" or (kind == "O" and any(isinstance(each, str) for each in returned)):
        raise InputError("it must give real numbers, or true and false")
    is_nullable = is_series and not isinstance(returned.dtype, np.dtype)
    values = returned.to_numpy(float, na_value=np.nan) if is_nullable else returned
    values = np.ascontiguousarray(
        np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values, float
    )
    if np.isinf(values).any():
        place = np.argmax(np.isinf(values))
        job = ", ".join(
            f"{x} {jobs[x][place]:.6g}" for x in ("size", "response_time", "waiting_time")
        )
        raise InputError(f"it gave an infinity, for a job with {job}")
    return values
