"""Jobs that pass for a tuple, but are fetched only as far as a policy reads them."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any

from wcfs_sim.policies._interface import Job


class LazyJobs(Sequence[Job]):
    """Never empty. Only `len`, and what counts from the end, finds out where the end is."""

    @abstractmethod
    def _at(self, position: int) -> Job | None:
        """None past the end."""

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Job]:
        for position in count():
            if (job := self._at(position)) is None:
                return
            yield job

    def __getitem__(self, where: Any) -> Any:
        if type(where) is not slice:
            position = where.__index__()
            position += len(self) if position < 0 else 0
            if position < 0 or (job := self._at(position)) is None:
                raise IndexError("tuple index out of range")
            return job
        start, stop, step = where.start or 0, where.stop, where.step or 1
        if stop is not None and min(start, stop) >= 0 < step:
            return tuple(islice(self, start.__index__(), stop.__index__(), step.__index__()))
        return tuple(self[position] for position in range(len(self))[where])

    def __add__(self, other: tuple[Job, ...]) -> tuple[Job, ...]:
        return tuple(self) + other

    def __radd__(self, other: tuple[Job, ...]) -> tuple[Job, ...]:
        return other + tuple(self)

    def __mul__(self, times: int) -> tuple[Job, ...]:
        return tuple(self) * times

    def __eq__(self, other: object) -> bool:
        return tuple(self) == other

    def __hash__(self) -> int:
        return hash(tuple(self))
