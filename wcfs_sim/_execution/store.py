"""The results folder. docs/reference/results-folder.md describes its format."""

from __future__ import annotations

import json
import os
import platform
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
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
from wcfs_sim._tallies.histogram import Histogram

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
NUMBERS = 1
"""Raise this when a release changes what a seed gives, so that older pieces are not mixed in."""

_MARKER = "wcfs-results.json"


class Store:
    """Each file is written under a name of its own and then renamed, so no lock is needed."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.captures = Captures(keyed=True)
        self._described: dict[Point, dict[str, Any]] = {}
        if (self.folder / _MARKER).exists():
            _require_known_format(self.folder)
        elif (self.folder / "results.csv").exists():
            raise InputError(
                f"{self.folder} has a results.csv that is not ours: use another folder"
            )
        else:
            write_atomically(self.folder / _MARKER, json.dumps({"format": FORMAT}) + "\n")

    def load(self, point: Point, piece: Piece) -> Outcome | None:
        path = self._piece_path(point, piece)
        if not path.exists():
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

    def set_aside_stale_rows(self, points: Iterable[Point]) -> None:
        """Rows of an earlier system under the same name would pass for part of the new curve."""
        points = list(points)
        self.captures.take(points)
        systems = {point.spec.name: self._describe(point)["system"] for point in points}
        current = {name: digest(system) for name, system in systems.items()}
        stale = set()
        for path, saved in _read_points(self.folder):
            name = saved["row"]["system"]
            if current.get(name, saved["system_digest"]) != saved["system_digest"]:
                kept = self.folder / "replaced" / f"{saved['system_digest']}-{path.name}"
                write_atomically(kept, path.read_text(encoding="utf-8"))
                path.unlink(missing_ok=True)
                stale.add(name)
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
                saved = _read(next(folder.glob("*.json")))
                stored.append((folder.stat().st_mtime, saved["system"], saved["point"]["system"]))
        stored.sort(key=lambda each: each[0])
        latest = {name: system for _, name, system in stored}
        return {
            name: _doubt(latest[name], system)
            for name, system in systems.items()
            if name in latest and all(system != each for _, _, each in stored)
        }

    def save_row(self, point: Point, row: dict[str, Any], position: int) -> None:
        """A finished point, in place of any with the same name, load, seed and engine."""
        key = digest([row[name] for name in ("system", "load", "seed", "engine")])
        content = {
            "system_digest": self._system_digest(point),
            "position": position,
            "columns": list(row),
            "values": list(row.values()),
        }
        _write(self.folder / "points" / f"{key}.json", content)

    def write_table(self) -> None:
        written = None
        # Again, if another run finished a point meanwhile: our table may have replaced its own.
        while written != (table := as_csv(_read_rows(self.folder))):
            write_atomically(self.folder / "results.csv", written := table)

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

    def _system_digest(self, point: Point) -> str:
        return digest(self._describe(point)["system"])

    def _piece_path(self, point: Point, piece: Piece) -> Path:
        name = f"{piece.number}-{piece.jobs}-{piece.batches}.json"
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
        a warning.

    Raises:
        InputError: If it is not a results folder, or comes from a later release.
    """
    _require_known_format(Path(folder))
    return as_frame(_read_rows(Path(folder)))


def _require_known_format(folder: Path) -> None:
    try:
        version = json.loads((folder / _MARKER).read_bytes())["format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not a results folder: it has no valid {_MARKER}") from error
    if version != FORMAT:
        raise InputError(f"{folder} has format {version}, from a later release: upgrade wcfs-sim")


def _read_points(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in sorted(folder.glob("points/*.json")):
        try:
            saved = _read(path)
            yield path, saved | {"row": dict(zip(saved["columns"], saved["values"], strict=True))}
        except (OSError, ValueError, KeyError, TypeError) as error:
            warnings.warn(f"{path} is damaged ({error}): run its study again", stacklevel=2)


def _read_rows(folder: Path) -> list[dict[str, Any]]:
    points = [saved for _, saved in _read_points(folder)]
    points.sort(key=lambda saved: (saved["position"], saved["row"]["system"], saved["row"]["load"]))
    return [saved["row"] for saved in points]


def _write(path: Path, content: dict[str, Any]) -> None:
    versions = {
        "wcfs-sim": __version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
    content = {"format": FORMAT, "versions": versions, **content}
    text = json.dumps({**content, "checksum": digest(content)}, separators=(",", ":"))
    write_atomically(path, text + "\n")


def _read(path: Path) -> dict[str, Any]:
    content = dict(json.loads(path.read_bytes()))
    if content.pop("checksum", None) != digest(content):
        raise ValueError("its checksum is wrong")
    return content


def _plain(batch: Batch) -> dict[str, Any]:
    return {
        **dict(zip(SUMS, batch.sums.tolist(), strict=True)),
        "class_jobs": batch.class_jobs.tolist(),
        "class_response": batch.class_response.tolist(),
        "histogram": batch.histogram.runs(),
    }


def _batch(plain: dict[str, Any]) -> Batch:
    return Batch(
        np.array([plain.get(name, 0.0) for name in SUMS]),
        np.array(plain["class_jobs"]),
        np.array(plain["class_response"]),
        Histogram.from_runs(plain["histogram"]),
    )
