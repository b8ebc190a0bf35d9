"""A mergeable histogram of response times, with bins under 0.8% wide.

A time's bin is the top bits of its float: the exponent and seven bits of the mantissa.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from wcfs_sim._values import Floats, Ints

BINS = 8192
"""64 doublings of 128 bins. The two end bins also take everything beyond them."""
_DROPPED_BITS = 45


def first_bin_bits(time_unit: float) -> int:
    shortest = np.float64(2.0 ** (round(math.log2(time_unit)) - 24))
    return int(shortest.view(np.int64)) >> _DROPPED_BITS


def bins_of(times: Floats, first_bits: int) -> Ints:
    return np.clip((times.view(np.int64) >> _DROPPED_BITS) - first_bits, 0, BINS - 1)


def bin_edges(time_unit: float) -> Floats:
    bits = first_bin_bits(time_unit) + np.arange(BINS + 1, dtype=np.int64)
    return (bits << _DROPPED_BITS).view(np.float64)


class Histogram(NamedTuple):
    """The bins that are not empty. A key is class x BINS + bin, and keys are sorted."""

    keys: Ints
    counts: Ints

    @classmethod
    def from_dense(cls, dense: np.ndarray) -> Self:
        counts = dense.ravel()
        (keys,) = (counts != 0).nonzero()
        return cls(keys, counts[keys].astype(np.int64))

    @classmethod
    def merged(cls, parts: Iterable["Histogram"]) -> Self:
        keys, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls.from_dense(np.bincount(keys, counts))

    @classmethod
    def merged_sparse(cls, parts: Iterable["Histogram"]) -> Self:
        """The same, where the keys are far apart."""
        keys, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
        keys, places = np.unique(keys, return_inverse=True)
        return cls(keys, np.bincount(places, counts, len(keys)).astype(np.int64))

    @classmethod
    def from_runs(cls, runs: list[int]) -> Self:
        values = np.array(runs, dtype=np.int64)
        keys = np.cumsum(np.where(values < 0, -values, 1)) - 1
        return cls(keys[values > 0], values[values > 0])

    def runs(self) -> list[int]:
        """The counts in order of key, with -n standing for n empty bins."""
        values = np.column_stack([1 - np.diff(self.keys, prepend=-1), self.counts]).ravel()
        return list(values[values != 0].tolist())

    def dense(self, class_index: int | None = None) -> Floats:
        """The count in each bin, for one class or for all."""
        part = slice(None)
        if class_index is not None:
            part = slice(
                *np.searchsorted(self.keys, [class_index * BINS, (class_index + 1) * BINS])
            )
        return np.bincount(self.keys[part] % BINS, self.counts[part], BINS).astype(
            float, copy=False
        )


NO_COUNTS = Histogram.from_runs([])
