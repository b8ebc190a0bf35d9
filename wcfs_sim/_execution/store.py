"""The results folder. docs/reference/results-folder.md describes its format."""

from __future__ import annotations

import bz2
import json
import os
import platform
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wcfs_sim import __version__
from wcfs_sim._errors import InputError
from wcfs_sim._estimates.batches import SUMS, Batch
from wcfs_sim._execution.capture import Captures
from wcfs_sim._execution.fingerprint import digest
from wcfs_sim._execution.pieces import Outcome, Point
from wcfs_sim._execution.plans import Piece
from wcfs_sim._report.files import write_atomically
from wcfs_sim._report.formats import as_csv, as_frame
from wcfs_sim._systems.spec import Variation
from wcfs_sim._systems.variations import labelled
from wcfs_sim._tallies.histogram import Histogram

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 2
NUMBERS = 1
"""Raise this when a release changes what a seed gives, so that older pieces are not mixed in."""

_MARKER = "wcfs-results.json"
# The folder of rows, and their table.
_POINTS, _COMPARISONS = ("points", "results.csv"), ("comparisons", "wcfs-comparisons.csv")


class Store:
    """Each file is written under a name of its own and then renamed, so no lock is needed."""

    def __init__(self, folder: str | os.PathLike[str], paired: bool = False) -> None:
        self.folder = Path(folder)
        self._rows, self._table = _COMPARISONS if paired else _POINTS
        self.captures = Captures(keyed=True)
        self._described: dict[Point, dict[str, Any]] = {}
        stored = _known_format(self.folder) if (self.folder / _MARKER).exists() else None
        if not stored and (self.folder / "results.csv").exists():
            raise InputError(
                f"{self.folder} has a results.csv that is not ours: use another folder"
            )
        if stored != FORMAT:
            write_atomically(self.folder / _MARKER, json.dumps({"format": FORMAT}) + "\n")

    def load(self, point: Point, piece: Piece) -> Outcome | None:
        compressed = self._piece_path(point, piece)
        # Format 1 did not compress.
        path = next(filter(Path.exists, (compressed, compressed.with_suffix(""))), None)
        if path is None:
            return None
        try:
            saved = _read(path)
            if (saved["point"], saved["piece"]) != (self._describe(point), piece._asdict()):
                raise ValueError("it belongs to another run")
            return Outcome(**saved["outcome"] | {"batches": [*map(_batch, saved["batches"])]})
        except (OSError, ValueError, KeyError, TypeError) as error:
            warnings.warn(f"{path} is damaged ({error}), so it is run again", stacklevel=2)
            return None

    def save(self, point: Point, piece: Piece, outcome: Outcome) -> None:
        content = {
            "system": point.spec.name,
            "point": self._describe(point),
            "piece": piece._asdict(),
            "outcome": {
                name: value
                for name, value in outcome._asdict().items()
                if name not in ("batches", "records", "seconds")
            },
            "batches": [*map(_plain, outcome.batches)],
        }
        _write(self._piece_path(point, piece), content)

    def set_aside_stale_rows(self, runs: Sequence[Sequence[Point]]) -> None:
        """Rows of an earlier system under the same name would pass for part of the new curve."""
        points = [point for each in runs for point in each]
        self.captures.take(points)
        systems = {point.spec.name: self._describe(point)["system"] for point in points}
        current = {tuple(at.spec.name for at in each): self._system_digest(each) for each in runs}
        stored = [
            (path, _names(saved["row"]), saved["system_digest"], _family(saved))
            for path, saved in _read_points(self.folder / self._rows)
        ]
        changed = {family for _, names, old, family in stored if current.get(names, old) != old}
        stale = set()
        for path, names, old, family in stored:
            if family in changed and current.get(names) != old:
                kept = self.folder / "replaced" / f"{old}-{path.name}"
                write_atomically(kept, path.read_text(encoding="utf-8"))
                path.unlink(missing_ok=True)
                stale.add(" against ".join(names))
        doubts = self._doubts({name: each for name, each in systems.items() if "code" in each})
        for name in sorted(stale | doubts.keys()):
            moved = f"its old points are now in {self.folder / 'replaced'}"
            outcome = moved if name in stale else "its old pieces are not used"
            warnings.warn(f"{name!r} {doubts.get(name, 'has changed')}: {outcome}", stacklevel=2)

    def _doubts(self, systems: dict[str, dict[str, Any]]) -> dict[str, str]:
        """Why each of these starts afresh, if there are pieces under its name but none for it."""
        stored = []
        for folder in self.folder.glob("pieces/*/") if systems else ():
            # A damaged piece is reported if it is needed.
            with suppress(StopIteration, OSError, ValueError, KeyError, TypeError):
                saved = _read(next(folder.glob("*.json*")))
                stored.append((folder.stat().st_mtime, saved["system"], saved["point"]["system"]))
        stored.sort(key=lambda each: each[0])
        latest = {name: system for _, name, system in stored}
        return {
            name: _doubt(latest[name], system)
            for name, system in systems.items()
            if name in latest and all(system != each for _, _, each in stored)
        }

    def save_row(self, points: Sequence[Point], row: dict[str, Any], position: int) -> None:
        """A finished point, in place of any with the same names, load, seed and engine."""
        key = digest([*_names(row), row["load"], points[0].seed, points[0].engine])
        content = {
            "system_digest": self._system_digest(points),
            "position": position,
            "variation": points[0].spec.variation,
            "columns": list(row),
            "values": list(row.values()),
        }
        _write(self.folder / self._rows / f"{key}.json", content)

    def write_table(self) -> None:
        written = None
        # Again, if another run finished a point meanwhile: our table may have replaced its own.
        while written != (table := as_csv(_read_rows(self.folder / self._rows))):
            write_atomically(self.folder / self._table, written := table)

    def _describe(self, point: Point) -> dict[str, Any]:
        if point not in self._described:
            self._described[point] = json.loads(
                json.dumps(
                    {
                        "system": self.captures.of(point).description,
                        "load": point.load,
                        "seed": point.seed,
                        "engine": point.engine,
                        "numbers": NUMBERS,
                        **({"assume_stable": True} if point.assume_stable else {}),
                        **({"traced": False} if point.mistraced else {}),
                    }
                )
            )
        return self._described[point]

    def _system_digest(self, points: Sequence[Point]) -> str:
        return "-".join(digest(self._describe(point)["system"]) for point in points)

    def _piece_path(self, point: Point, piece: Piece) -> Path:
        name = f"{piece.number}-{piece.jobs}-{piece.batches}.json.bz2"
        return self.folder / "pieces" / digest(self._describe(point)) / name


def _doubt(old: dict[str, Any], new: dict[str, Any]) -> str:
    if "code" not in old:
        return "has changed, or was stored by 0.1.0, which could miss a change to your code"
    if old["python"] != new["python"]:
        return f"was stored by another Python, {old['python']}, so its code cannot be compared"
    if old["code"] == new["code"]:
        return "has changed its behaviour but not its code, as when a file that it reads is edited"
    return "has changed"


def read_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Every finished point in a results folder, as `sweep` returned it.

    Args:
        folder: What `sweep` was given as `out`, or the command line as `--out`. It may come from
            any earlier release, or belong to a study that is still running.

    Returns:
        One row for each point. Failed points are not stored, and a damaged one is left out with
        a warning. If the folder holds only what `compare` saved, the rows are those comparisons.

    Raises:
        InputError: If it is not a results folder, or comes from a later release.
    """
    _known_format(Path(folder))
    return as_frame(
        _read_rows(Path(folder, _POINTS[0])) or _read_rows(Path(folder, _COMPARISONS[0]))
    )


def _known_format(folder: Path) -> int:
    try:
        version = json.loads((folder / _MARKER).read_bytes())["format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not a results folder: it has no valid {_MARKER}") from error
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{folder} has format {version}, from a later release: upgrade wcfs-sim")
    return int(version)


def _read_points(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in sorted(folder.glob("*.json")):
        try:
            saved = _read(path)
            yield path, saved | {"row": dict(zip(saved["columns"], saved["values"], strict=True))}
        except (OSError, ValueError, KeyError, TypeError) as error:
            warnings.warn(f"{path} is damaged ({error}): run its study again", stacklevel=2)


def _read_rows(folder: Path) -> list[dict[str, Any]]:
    points = [saved for _, saved in _read_points(folder)]
    points.sort(key=lambda saved: (saved["position"], saved["row"]["system"], saved["row"]["load"]))
    return labelled([saved["row"] for saved in points], [*map(_variation, points)])


def _variation(saved: dict[str, Any]) -> Variation | None:
    return Variation(*saved["variation"]) if saved.get("variation") else None


def _names(row: dict[str, Any]) -> tuple[str, ...]:
    return tuple(row[key] for key in ("system", "baseline") if key in row)


def _family(saved: dict[str, Any]) -> str:
    return str((saved.get("variation") or [saved["row"]["system"]])[0])


def _write(path: Path, content: dict[str, Any]) -> None:
    versions = {
        "wcfs-sim": __version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
    content = {"format": FORMAT, "versions": versions, **content}
    text = json.dumps({**content, "checksum": digest(content)}, separators=(",", ":")) + "\n"
    write_atomically(path, bz2.compress(text.encode()) if path.suffix == ".bz2" else text)


def _read(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    content = dict(json.loads(bz2.decompress(data) if path.suffix == ".bz2" else data))
    if content.pop("checksum", None) != digest(content):
        raise ValueError("its checksum is wrong")
    return content


def _plain(batch: Batch) -> dict[str, Any]:
    return {
        **dict(zip(SUMS, batch.sums.tolist(), strict=True)),
        "class_jobs": batch.class_jobs.tolist(),
        "class_response": batch.class_response.tolist(),
        # Neighbouring counts are alike, so their differences compress better.
        "histogram_steps": np.diff(batch.histogram.runs(), prepend=0).astype(int).tolist(),
    }


def _batch(plain: dict[str, Any]) -> Batch:
    runs = plain["histogram"] if "histogram" in plain else [*accumulate(plain["histogram_steps"])]
    return Batch(
        np.array([plain.get(name, 0.0) for name in SUMS]),  # A sum may be newer than the piece.
        np.array(plain["class_jobs"]),
        np.array(plain["class_response"]),
        Histogram.from_runs(runs),
    )
