"""Recognises the pieces of releases up to 0.2.0, whose keys held our private names.

A system that is recognised keeps its old description, so no stored file changes. A file in `keys/`
links the new description to the old one, so that this is done once.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from wcfs_sim._execution import older_pieces
from wcfs_sim._execution.capture import Capture
from wcfs_sim._execution.fingerprint import Description, digest
from wcfs_sim._execution.pieces import Point
from wcfs_sim._execution.plans import Piece
from wcfs_sim._execution.stored_files import (
    DAMAGE,
    first_pieces,
    outcome_of,
    read,
    release_of,
    write,
)


def stored_descriptions(
    folder: Path, systems: Sequence[tuple[Capture, Point]]
) -> dict[Capture, Description]:
    """The description that this folder has for each system, where that is not today's."""
    systems = [each for each in systems if each[0].older_description != each[0].description]
    if not systems:
        return {}
    links = {}
    for path in folder.glob("keys/*.json"):
        with suppress(*DAMAGE):  # It is then worked out again.
            links[path.stem] = read(path)["system"]
    pieces = first_pieces(folder)
    older = [each for each in pieces if release_of(each[1]) in older_pieces.OLDER_RELEASES]

    def link(capture: Capture, old: Description) -> None:
        links[digest(capture.description)] = old
        write(folder / "keys" / f"{digest(capture.description)}.json", {"system": old})

    # Every exact match comes first, so that no look-alike takes another system's pieces.
    known = [saved["point"]["system"] for _, saved in pieces]
    for capture, _ in systems:
        if (old := capture.older_description) in known and old not in links.values():
            link(capture, old)
    for capture, point in systems:
        is_known = digest(capture.description) in links or capture.description in known
        free = [each for each in older if each[1]["point"]["system"] not in links.values()]
        if not is_known and (alike := _behaves_alike(capture, point, free)):
            link(capture, alike)
    return {x: links[key] for x, _ in systems if (key := digest(x.description)) in links}


def _behaves_alike(
    capture: Capture, point: Point, pieces: Sequence[tuple[Path, dict[str, Any]]]
) -> Description | None:
    """The latest description under its name, if the system repeats what was stored there."""
    named = [saved for _, saved in pieces if saved["system"] == point.spec.name]
    if not named or capture.obstacle or older_pieces.known_fault(point):
        return None
    old: Description = named[-1]["point"]["system"]
    if "code" not in old or old | {"code": None} != capture.older_description | {"code": None}:
        return None
    if not all(_repeats(point, x) for x, saved in pieces if saved["point"]["system"] == old):
        return None
    warnings.warn(
        f"{point.spec.name!r} was stored by {release_of(named[-1])} under a key that its code no "
        "longer gives. It resumes, since it repeats its trial and the longest piece of each point. "
        "That is a sample: if you have edited it since, use another folder",
        stacklevel=2,
    )
    return old


def _repeats(point: Point, folder: Path) -> bool:
    try:
        longest = max(folder.glob("*.json.bz2"), key=lambda path: int(path.name.split("-")[1]))
        saved = read(longest)
        piece, outcome = Piece(**saved["piece"]), outcome_of(saved)
    except DAMAGE:
        return False
    there = {key: saved["point"][key] for key in ("load", "seed", "engine")}
    there |= {"known_stable": not outcome.unstable, "assume_stable": False}
    return older_pieces.repeats(replace(point, **there), piece, outcome)
