"""A point on its way to a worker, and what the worker does with it."""

import importlib
import os
import pickle
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

import wcfs_sim
from wcfs_sim._errors import InputError, PolicyError
from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._execution.by_value import ByValue
from wcfs_sim._execution.capture import Capture, behaviour_of
from wcfs_sim._execution.measuring import behaviours
from wcfs_sim._execution.pieces import Outcome, Point, run_piece
from wcfs_sim._execution.plans import Piece
from wcfs_sim._execution.rebuilding import BadCopyError, unpack
from wcfs_sim._tallies.engine import RouteCache

_latest = threading.local()


def wrap(point: Point, capture: Capture) -> dict[str, Any]:
    """Only built-in types, so that any version can read the label."""
    if capture.obstacle:
        raise BadCopyError(capture.obstacle)
    try:
        own = (pickler := ByValue()).pack(point.own)
    except Exception as error:
        raise BadCopyError(f"a measure cannot be copied ({error})") from None
    bare = replace(point, spec=None, own=OwnMeasures(), cache=RouteCache())  # type: ignore[arg-type]
    return {
        "id": os.urandom(8),
        "version": wcfs_sim.__version__,
        "python": sys.implementation.cache_tag if pickler.has_own_code else capture.python,
        "submodules": capture.submodules + pickler.submodules(),
        "system": capture.packed,
        "behaviour": capture.behaviour,
        "measures": (own, behaviours(point.own)),
        "point": pickle.dumps(bare),
    }


def run_work_item(item: dict[str, Any], piece: Piece) -> Outcome:
    # Keeping a point keeps what the engine has learnt about its policy. A comparison has two.
    kept: dict[bytes, Point] = vars(_latest).setdefault("points", {})
    key = item["id"]
    point = kept[key] = kept.pop(key) if key in kept else _unwrap(item)
    if len(kept) > 2:
        del kept[next(iter(kept))]
    try:
        return run_piece(point, piece)
    except PolicyError as fault:
        if isinstance(fault.__cause__, BadCopyError):
            raise fault.__cause__ from None
        raise


def require_same_version(worker: str, theirs: str | None, ours: str) -> None:
    if theirs != ours:
        has = f"wcfs-sim {theirs}" if theirs else "no wcfs-sim"
        raise InputError(f"{worker} has {has}, but this is {ours}: install {ours} on every worker")


def _unwrap(item: dict[str, Any]) -> Point:
    require_same_version("a worker", wcfs_sim.__version__, item["version"])
    python = sys.implementation.cache_tag
    if item["python"] not in (None, python):
        raise InputError(
            f"a worker has {python}, but your code was compiled by {item['python']}: "
            "use the same Python on every worker"
        )
    for name in item["submodules"]:
        with suppress(ImportError):  # The code may not use it after all.
            importlib.import_module(name)
    try:
        spec, own = unpack(item["system"]), unpack(item["measures"][0])
        measures_differ = behaviours(own) != item["measures"][1]
    except Exception as error:
        raise BadCopyError(f"a worker cannot load it ({error!r})") from None
    point: Point = replace(pickle.loads(item["point"]), spec=spec, own=own)
    if measures_differ or (
        item["behaviour"] and item["behaviour"] != behaviour_of(spec, point.engine)
    ):
        raise BadCopyError(
            "a worker's copy behaves differently. It may use a file, a library or an environment "
            "variable that differs there, or something that cannot be sent, such as a lock"
        )
    return point
