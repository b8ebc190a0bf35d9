"""The files of a results folder: JSON with a checksum, and a piece's outcome as plain data."""

import bz2
import json
import platform
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from wcfs_sim import __version__
from wcfs_sim._estimates.batches import SUMS, BatchTally
from wcfs_sim._estimates.courses import Course
from wcfs_sim._estimates.own_tallies import NOTHING_OWN, OwnTally
from wcfs_sim._execution.fingerprint import digest
from wcfs_sim._execution.pieces import Outcome
from wcfs_sim._report.files import write_atomically
from wcfs_sim._tallies.histogram import Histogram
from wcfs_sim._tallies.records import UNSERVED

FORMAT = 2
DAMAGE = OSError, ValueError, KeyError, TypeError
_EVIDENCE = "power_sums", "course", "keys_crossed", "slowest_queue"
"""Kept beside a piece's "outcome", in which 0.2.0 allows no new key."""


def write(path: Path, content: dict[str, Any]) -> None:
    versions = {
        "wcfs-sim": __version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
    content = {"format": FORMAT, "versions": versions, **content}
    text = json.dumps({**content, "checksum": digest(content)}, separators=(",", ":")) + "\n"
    write_atomically(path, bz2.compress(text.encode()) if path.suffix == ".bz2" else text)


def read(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    content = dict(json.loads(bz2.decompress(data) if path.suffix == ".bz2" else data))
    if content.pop("checksum", None) != digest(content):
        raise ValueError("its checksum is wrong")
    return content


def first_pieces(folder: Path) -> list[tuple[Path, dict[str, Any]]]:
    """Each point's folder of pieces, with one of them. The latest comes last."""
    found = []
    for each in folder.glob("pieces/*/"):
        with suppress(StopIteration, *DAMAGE):  # A damaged piece is reported if it is needed.
            found.append((each.stat().st_mtime, each, read(next(each.glob("*.json*")))))
    return [(each, saved) for _, each, saved in sorted(found, key=lambda each: each[0])]


def release_of(saved: dict[str, Any]) -> str:
    return str(saved["versions"]["wcfs-sim"])


def outcome_of(saved: dict[str, Any]) -> Outcome:
    batches = [*map(_batch, saved["batches"])]
    outcome = Outcome(
        **saved["outcome"], batches=batches, **{x: saved[x] for x in _EVIDENCE if x in saved}
    )
    return outcome._replace(course=Course(*saved["course"])) if outcome.course else outcome


def as_stored(outcome: Outcome) -> dict[str, Any]:
    left_out = "batches", "records", "seconds", "least_served", *_EVIDENCE
    return {
        "outcome": {name: each for name, each in outcome._asdict().items() if name not in left_out},
        **{name: each for name in _EVIDENCE if (each := getattr(outcome, name))},
        "batches": [*map(_plain, outcome.batches)],
    }


def _plain(batch: BatchTally) -> dict[str, Any]:
    own = batch.own
    others = {"wait_steps": batch.waits, "value_steps": own.values, "group_steps": own.times}
    return {
        **dict(zip(SUMS, batch.sums.tolist(), strict=True)),
        "class_jobs": batch.class_jobs.tolist(),
        "class_response": batch.class_response.tolist(),
        **({"class_unserved": batch.class_unserved.tolist()} if batch.class_unserved.any() else {}),
        "histogram_steps": _steps(batch.histogram),
        **{name: _steps(each) for name, each in others.items() if each.keys.size},
        **({"levels": own.levels} if own.levels else {}),
        **({"powers": own.powers.tolist()} if own.powers.size else {}),
    }


def _steps(histogram: Histogram) -> Any:
    """Neighbouring counts are alike, so their differences compress better."""
    return np.diff(histogram.runs(), prepend=0).astype(int).tolist()


def _batch(plain: dict[str, Any]) -> BatchTally:
    runs = plain["histogram"] if "histogram" in plain else [*accumulate(plain["histogram_steps"])]
    waits, values, times = (
        Histogram.from_runs([*accumulate(plain.get(f"{name}_steps", ()))])
        for name in ("wait", "value", "group")
    )
    powers = np.array(plain.get("powers", NOTHING_OWN.powers))
    return BatchTally(
        np.array([plain.get(name, 0.0) for name in SUMS]),  # A sum may be newer than the piece.
        np.array(plain["class_jobs"]),
        np.array(plain["class_response"]),
        np.array(
            plain.get("class_unserved") or np.zeros((len(UNSERVED), len(plain["class_jobs"])))
        ),
        Histogram.from_runs(runs),
        waits,
        OwnTally(plain.get("levels", {}), powers, values, times),
    )
