"""Where pieces run: in this process, in local processes, or on somebody's executor."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._execution.fingerprint import is_users_module
from wcfs_sim._execution.pieces import Outcome, Point, run_piece
from wcfs_sim._execution.plans import Piece
from wcfs_sim._values import count


class Workers:
    """Runs each piece at once, in this process."""

    count = 1
    """How many pieces can run at once."""
    depth = 1
    """How many pieces to hand to each worker."""

    def submit(self, point: Point, piece: Piece) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        try:
            future.set_result(run_piece(point, piece))
        except Exception as error:
            future.set_exception(error)
        return future

    def restart(self) -> None:
        """Recover from the death of a worker."""

    def close(self) -> None:
        """Stop whatever was started here."""


class _Borrowed(Workers):
    depth = 2  # So that no worker waits for this process between pieces.

    def __init__(self, executor: Executor, workers: int) -> None:
        self.count = workers
        self._executor = executor
        self._parcels: dict[int, bytes] = {}

    def submit(self, point: Point, piece: Piece) -> Future[Outcome]:
        try:
            if id(point) not in self._parcels:
                self._parcels[id(point)] = _pack(point)
            return self._executor.submit(_run_packed, self._parcels[id(point)], piece)
        except Exception as error:
            future: Future[Outcome] = Future()
            future.set_exception(error)
            return future


class _Processes(_Borrowed):
    """Loky's processes, unlike the standard library's, need no `__main__` guard in a script."""

    def __init__(self, processes: int) -> None:
        self.count = processes
        super().__init__(self._start(), processes)

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        return ProcessPoolExecutor(
            self.count, initializer=_follow, initargs=(os.getpid(),), env=one_thread
        )

    def restart(self) -> None:
        self.close()
        self._executor = self._start()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]


@contextmanager
def open_workers(workers: int | None, executor: Any = None) -> Iterator[Workers]:
    """`workers` is the number of local processes, or how many the `executor` is taken to have."""
    workers = None if workers is None else count("workers", workers, most=4096)
    pool = Workers()
    if hasattr(executor, "get_executor"):
        pool = _Dask(executor, workers)
    elif isinstance(executor, Executor):
        pool = _Borrowed(executor, workers or getattr(executor, "_max_workers", 64))
    elif executor is not None:
        raise InputError(f"executor must be an Executor or a Dask client, not {executor!r}")
    elif workers != 1:
        from loky import cpu_count

        processes = workers or cpu_count()
        pool = _Processes(processes) if processes > 1 else pool
    try:
        yield pool
    finally:
        pool.close()


class _Dask(_Borrowed):
    def __init__(self, client: Any, workers: int | None) -> None:
        super().__init__(client.get_executor(pure=False), workers or 1)
        self._client = None if workers else client
        self._counted_at = -1e9

    def submit(self, point: Point, piece: Piece) -> Future[Outcome]:
        # Workers come and go, as when a batch system starts them.
        if self._client and time.monotonic() > self._counted_at + 1:
            self.count = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return super().submit(point, piece)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _pack(point: Point) -> bytes:
    """The user's own modules travel by value, since a worker may not have their files."""
    import cloudpickle

    names = {owner.__module__ for owner in type(point.spec.policy).__mro__}
    names -= set(cloudpickle.list_registry_pickle_by_value())
    own = [sys.modules[name] for name in names if is_users_module(sys.modules.get(name))]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((os.urandom(8), replace(point, memory={}))))
    except Exception as error:
        raise InputError(
            f"the system cannot be sent to a worker ({error}): use one worker, or keep open files, "
            "locks and the like out of the policy"
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


_latest = threading.local()


def _run_packed(parcel: bytes, piece: Piece) -> Outcome:
    # Keeping the point keeps what the engine has learnt about its policy.
    if getattr(_latest, "parcel", None) != parcel:
        _latest.point, _latest.parcel = pickle.loads(parcel)[1], parcel
    return run_piece(_latest.point, piece)
