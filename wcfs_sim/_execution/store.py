"""The results folder. docs/reference/results-folder.md describes its format."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wcfs_sim._errors import InputError
from wcfs_sim._execution import older_pieces
from wcfs_sim._execution.capture import Capture, Captures
from wcfs_sim._execution.fingerprint import Description, digest
from wcfs_sim._execution.measuring import stored_keys
from wcfs_sim._execution.older_keys import stored_descriptions
from wcfs_sim._execution.pieces import Outcome, Point
from wcfs_sim._execution.plans import Piece
from wcfs_sim._execution.stored_files import (
    DAMAGE,
    FORMAT,
    as_stored,
    first_pieces,
    outcome_of,
    read,
    release_of,
    write,
)
from wcfs_sim._report.files import write_atomically
from wcfs_sim._report.formats import as_csv, as_study
from wcfs_sim._systems.spec import Variation
from wcfs_sim._systems.variations import labelled

if TYPE_CHECKING:
    import pandas as pd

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
        self._older_keys: dict[Capture, Description] = {}
        self._vetted: set[Point] = set()
        self._doubted: set[str] = set()
        stored = _known_format(self.folder) if (self.folder / _MARKER).exists() else None
        if not stored and (self.folder / "results.csv").exists():
            raise InputError(
                f"{self.folder} has a results.csv that is not ours: use another folder"
            )
        if stored != FORMAT:
            write_atomically(self.folder / _MARKER, json.dumps({"format": FORMAT}) + "\n")

    def load(self, point: Point, piece: Piece) -> Outcome | None:
        if point not in self._vetted:
            self._vetted.add(point)
            self._set_aside_doubtful_pieces(point)
        compressed = self._piece_path(point, piece)
        # Format 1 did not compress.
        path = next(filter(Path.exists, (compressed, compressed.with_suffix(""))), None)
        if path is None:
            return None
        try:
            saved = read(path)
            if (saved["point"], saved["piece"]) != (self._describe(point), piece._asdict()):
                raise ValueError("it belongs to another run")
            return outcome_of(saved)
        except DAMAGE as error:
            warnings.warn(f"{path} is damaged ({error}), so it is run again", stacklevel=2)
            return None

    def save(self, point: Point, piece: Piece, outcome: Outcome) -> None:
        content = {
            "system": point.spec.name,
            "point": self._describe(point),
            "piece": piece._asdict(),
            **as_stored(outcome),
        }
        write(self._piece_path(point, piece), content)

    def set_aside_stale_rows(self, runs: Sequence[Sequence[Point]]) -> None:
        """Rows of an earlier system under the same name would pass for part of the new curve."""
        points = [point for each in runs for point in each]
        self.captures.take(points)
        systems = {self.captures.of(point): point for point in points}
        self._older_keys = stored_descriptions(self.folder, [*systems.items()])
        current = {tuple(at.spec.name for at in each): self._system_digest(each) for each in runs}
        stored = [
            (path, _names(saved["row"]), saved["system_digest"], _family(saved))
            for path, saved in _read_points(self.folder / self._rows)
        ]
        changed = {family for _, names, old, family in stored if current.get(names, old) != old}
        stale = set()
        for path, names, old, family in stored:
            if family in changed and current.get(names) != old:
                self._set_aside(path, f"{old}-{path.name}")
                stale.add(" against ".join(names))
        self._set_aside_stale_measures(runs)
        doubts = self._doubts({at.spec.name: at for at in points if self._has_own_code(at)})
        for name in sorted(stale | doubts.keys()):
            moved = f"its old points are now in {self.folder / 'replaced'}"
            outcome = moved if name in stale else "its old pieces are not used"
            warnings.warn(f"{name!r} {doubts.get(name, 'has changed')}: {outcome}", stacklevel=2)

    def _set_aside_stale_measures(self, runs: Sequence[Sequence[Point]]) -> None:
        """Likewise for a system's rows in which one of its measures meant something else."""
        current = {tuple(at.spec.name for at in each): each[0].own for each in runs if each[0].own}
        changed = set()
        for path, saved in _read_points(self.folder / self._rows) if current else ():
            old, own = saved.get("measures", {}), current.get(_names(saved["row"]))
            if names := own and {k for k, v in stored_keys(own).items() if old.get(k, v) != v}:
                self._set_aside(path, f"{digest(old)}-{path.name}")
                changed |= names
        for name in sorted(changed):
            moved = f"its old points are now in {self.folder / 'replaced'}"
            warnings.warn(f"the measure {name!r} has changed: {moved}", stacklevel=2)

    def _doubts(self, points: dict[str, Point]) -> dict[str, str]:
        """Why each of these starts afresh, if there are pieces under its name but none for it."""
        stored = [saved for _, saved in first_pieces(self.folder)] if points else []
        latest = {saved["system"]: saved for saved in stored}
        known = [saved["point"]["system"] for saved in stored]
        return {
            name: _doubt(latest[name], self.captures.of(point), point)
            for name, point in points.items()
            if name in latest and self._describe(point)["system"] not in known
        }

    def _set_aside_doubtful_pieces(self, point: Point) -> None:
        """Those of an older release, if one of its faults may have touched them."""
        folder = self._piece_path(point, Piece(0, 0, 0)).parent
        paths = sorted({*folder.glob("*.json"), *folder.glob("*.json.bz2")})
        if not (paths and (why := self._fault_in(paths, point))):
            return
        for path in paths:
            self._set_aside(path, f"pieces/{folder.name}/{path.name}")
        if (name := point.spec.name) in self._doubted:
            return
        self._doubted.add(name)
        for path, saved in _read_points(self.folder / self._rows):
            if name in _names(saved["row"]) and release_of(saved) in older_pieces.OLDER_RELEASES:
                self._set_aside(path, f"{saved['system_digest']}-{path.name}")
        moved = f"it is run again, and its old points and pieces are in {self.folder / 'replaced'}"
        warnings.warn(f"{name!r} {why}: {moved}", stacklevel=2)

    def _fault_in(self, paths: Sequence[Path], point: Point) -> str | None:
        stored = []
        for path in paths:
            with suppress(*DAMAGE):
                saved = read(path)
                if (release := release_of(saved)) not in older_pieces.OLDER_RELEASES:
                    return None  # A later release writes here only once these have passed.
                stored.append((Piece(**saved["piece"]), outcome_of(saved)))
        if stored and (fault := older_pieces.doubt(point, stored, self._has_own_code(point))):
            return f"was stored by {release}, which {fault}"
        if stored and paths[0].suffix == ".bz2":
            self.save(point, *stored[0])  # So that they need not pass again.
        return None

    def _set_aside(self, path: Path, name: str) -> None:
        with suppress(FileNotFoundError):  # Another run on this folder has moved it.
            write_atomically(self.folder / "replaced" / name, path.read_bytes())
            path.unlink()

    def _has_own_code(self, point: Point) -> bool:
        return "code" in self.captures.of(point).description

    def save_row(self, points: Sequence[Point], row: dict[str, Any], position: int) -> None:
        """A finished point, in place of any with the same names, load, seed and engine."""
        paired_on = [row["measure"]] if "measure" in row else []
        key = digest([*_names(row), row["load"], points[0].seed, points[0].engine, *paired_on])
        content = {
            "system_digest": self._system_digest(points),
            "position": position,
            "variation": points[0].spec.variation,
            **({"measures": stored_keys(points[0].own)} if points[0].own else {}),
            "columns": list(row),
            "values": list(row.values()),
        }
        write(self.folder / self._rows / f"{key}.json", content)

    def write_table(self) -> None:
        written = None
        # Again, if another run finished a point meanwhile: our table may have replaced its own.
        while written != (table := as_csv(_read_rows(self.folder / self._rows))):
            write_atomically(self.folder / self._table, written := table)

    def _describe(self, point: Point) -> dict[str, Any]:
        if point not in self._described:
            capture = self.captures.of(point)
            self._described[point] = json.loads(
                json.dumps(
                    {
                        "system": self._older_keys.get(capture, capture.description),
                        "load": point.load,
                        "seed": point.seed,
                        "engine": point.engine,
                        "numbers": NUMBERS,
                        **({"assume_stable": True} if point.assume_stable else {}),
                        **({"traced": False} if point.mistraced else {}),
                        **({"measures": [*stored_keys(point.own).items()]} if point.own else {}),
                    }
                )
            )
        return self._described[point]

    def _system_digest(self, points: Sequence[Point]) -> str:
        return "-".join(digest(self._describe(point)["system"]) for point in points)

    def _piece_path(self, point: Point, piece: Piece) -> Path:
        name = f"{piece.number}-{piece.jobs}-{piece.batches}.json.bz2"
        return self.folder / "pieces" / digest(self._describe(point)) / name


def _doubt(saved: dict[str, Any], capture: Capture, point: Point) -> str:
    old, release = saved["point"]["system"], release_of(saved)
    if "code" not in old:
        return "has changed, or was stored by 0.1.0, which could miss a change to your code"
    if old["python"] != capture.python:
        return f"was stored by another Python, {old['python']}, so its code cannot be compared"
    is_same_code = old["code"] in (capture.description["code"], capture.older_description["code"])
    if is_same_code and release in older_pieces.OLDER_RELEASES:
        fault = older_pieces.known_fault(point) or older_pieces.ASSIGNED + ", or a file was edited"
        return f"was stored by {release}, which {fault}"
    if is_same_code:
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
    return as_study(
        _read_rows(Path(folder, _POINTS[0])) or _read_rows(Path(folder, _COMPARISONS[0]))
    )


def _known_format(folder: Path) -> int:
    try:
        version = json.loads((folder / _MARKER).read_bytes())["format"]
    except DAMAGE as error:
        raise InputError(f"{folder} is not a results folder: it has no valid {_MARKER}") from error
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{folder} has format {version}, from a later release: upgrade wcfs-sim")
    return int(version)


def _read_points(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in sorted(folder.glob("*.json")):
        try:
            saved = read(path)
            yield path, saved | {"row": dict(zip(saved["columns"], saved["values"], strict=True))}
        except DAMAGE as error:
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
