"""Where pieces run: in this process, in local processes, or on somebody's executor."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from wcfs_sim import __version__
from wcfs_sim._errors import InputError
from wcfs_sim._execution.by_value import Call
from wcfs_sim._execution.capture import Captures
from wcfs_sim._execution.pieces import Outcome, Point, run_piece
from wcfs_sim._execution.plans import Piece
from wcfs_sim._execution.rebuilding import BadCopyError
from wcfs_sim._execution.work_items import require_same_version, run_work_item, wrap
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import count

Pending = Future[Outcome]


class DroppedPieceError(Exception):
    """The cluster dropped a piece for no fault of its own, as `client.restart()` does."""


class Workers:
    """Runs each piece at once, in this process."""

    count = 1
    """How many pieces can run at once."""
    depth = 1
    """How many pieces to hand to each worker."""

    def submit(self, point: Point, piece: Piece, captures: Captures) -> Pending:
        future = Pending()
        try:
            future.set_result(run_piece(point, piece))
        except Exception as error:
            future.set_exception(error)
        return future

    def wait(self, futures: Collection[Pending]) -> set[Pending]:
        """Those that are done, once any is."""
        return wait(futures, return_when=FIRST_COMPLETED).done

    def keep_here(self, spec: Spec, why: BadCopyError) -> None:
        """Send this system to no more workers."""

    def restart(self) -> None:
        """Recover from the death of a worker."""

    def close(self) -> None:
        """Stop whatever was started here."""


class _OnExecutor(Workers):
    depth = 2  # So that no worker waits for this process between pieces.

    def __init__(self, executor: Executor, workers: int) -> None:
        self.count = workers
        self._executor = executor
        self._items: dict[Point, dict[str, Any]] = {}
        self._kept_here: set[Spec] = set()

    def submit(self, point: Point, piece: Piece, captures: Captures) -> Pending:
        if point.spec in self._kept_here:
            return super().submit(point, piece, captures)
        try:
            if point not in self._items:
                self._items[point] = wrap(point, captures.of(point))
            return self._send(self._items[point], piece)
        except Exception as error:
            future = Pending()
            future.set_exception(error)
            return future

    def _send(self, item: dict[str, Any], piece: Piece) -> Pending:
        return self._executor.submit(run_work_item, item, piece)

    def keep_here(self, spec: Spec, why: BadCopyError) -> None:
        if spec not in self._kept_here:
            self._kept_here.add(spec)
            warnings.warn(f"{spec.name!r} runs in this process alone, since {why}", stacklevel=2)


class _Processes(_OnExecutor):
    """Loky's processes, unlike the standard library's, need no `__main__` guard in a script."""

    def __init__(self, processes: int) -> None:
        self.count = processes
        super().__init__(self._start(), processes)

    def _start(self) -> Any:
        from multiprocessing import resource_tracker

        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        with _ctrl_c_held():
            if os.name == "posix":
                resource_tracker.ensure_running()  # Now, since starting it lets Ctrl-C through.
            return ProcessPoolExecutor(
                self.count, initializer=_follow, initargs=(os.getpid(),), env=one_thread
            )

    def _send(self, item: dict[str, Any], piece: Piece) -> Pending:
        with _ctrl_c_held():  # The first piece starts the processes.
            return super()._send(item, piece)

    def restart(self) -> None:
        self.close()
        self._executor = self._start()

    def close(self) -> None:
        with _ctrl_c_held():
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]


class _Dask(_OnExecutor):
    def __init__(self, client: Any, workers: int | None) -> None:
        self._client = client
        self._require_scheduler()
        super().__init__(client, workers or 1)
        self._given_count = workers
        self._seen: set[str] | None = None
        self._look()

    def _send(self, item: dict[str, Any], piece: Piece) -> Pending:
        # A Dask worker dies of a task that it cannot read. Any version can read this one.
        task = pickle.dumps(Call(run_work_item, item, piece))
        # Not `client.get_executor()`, whose futures never end if a lost result cannot be remade.
        remote, local = self._client.submit(pickle.loads, task, pure=False), Pending()
        remote.add_done_callback(partial(_fetch, local))
        local.add_done_callback(lambda _: remote.release())
        return local

    def wait(self, futures: Collection[Pending]) -> set[Pending]:
        while True:
            done = wait(futures, timeout=1, return_when=FIRST_COMPLETED).done
            failed = any(future.cancelled() or future.exception() for future in done)
            if failed or time.monotonic() > self._looked_at + 1:
                self._look()
            if done:
                return done

    def _look(self) -> None:
        """Workers come and go, as when a batch system starts them."""
        threads = self._ask(self._client.nthreads)
        if joined := threads.keys() - (self._seen or set()):
            self._require_our_version(list(joined))
        if not threads and not self._revive() and self._seen != set():
            message = "the Dask scheduler has no workers: waiting for one, or for Ctrl-C"
            warnings.warn(message, stacklevel=2)
        self.count = self._given_count or max(sum(threads.values()), 1)
        self._seen, self._looked_at = set(threads), time.monotonic()

    def _revive(self) -> bool:
        """A `LocalCluster` gives up on a worker that is down again soon after it died."""
        from distributed import LocalCluster

        cluster = self._client.cluster
        wanted = len(cluster.worker_spec) if isinstance(cluster, LocalCluster) else 0
        if wanted and len(cluster.workers) < wanted:
            cluster.scale(wanted)
        return wanted > 0

    def _require_our_version(self, joined: list[str]) -> None:
        # Dask's own report goes by what was installed, which need not be what is imported.
        question = pickle.dumps(Call(getattr, Call(import_module, "wcfs_sim"), "__version__"))
        answers = self._ask(
            self._client.run, pickle.loads, question, workers=joined, on_error="return"
        )
        for address, answer in answers.items():
            if isinstance(answer, str | ImportError):  # Or it has just gone.
                theirs = answer if isinstance(answer, str) else None
                require_same_version(f"the Dask worker at {address}", theirs, __version__)

    def _ask(self, question: Any, *arguments: object, **keywords: object) -> Any:
        self._require_scheduler()
        try:
            return question(*arguments, **keywords)
        except (OSError, RuntimeError, AttributeError) as error:
            raise InputError(_LOST) from error

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise InputError(_LOST)


def _fetch(local: Pending, remote: Any) -> None:
    from distributed import KilledWorker

    if not local.set_running_or_notify_cancel():
        return
    try:
        local.set_result(remote.result())
    except KilledWorker:
        local.set_exception(BrokenExecutor(_KILLED))
    except CancelledError:
        local.set_exception(DroppedPieceError())
    except Exception as error:
        local.set_exception(error)


_KILLED = "each Dask worker that ran it died, as when memory runs out"
_LOST = (
    "lost the Dask scheduler: start it and run this again. "
    "A results folder keeps the pieces that were finished"
)


@contextmanager
def open_workers(workers: int | None, executor: Any = None, most: int = 4096) -> Iterator[Workers]:
    """`workers` is the number of local processes, or how many the `executor` is taken to have."""
    workers = None if workers is None else count("workers", workers, most=4096)
    pool = Workers()
    if hasattr(executor, "get_executor"):
        pool = _Dask(executor, workers)
    elif isinstance(executor, Executor):
        pool = _OnExecutor(executor, workers or getattr(executor, "_max_workers", 64))
    elif executor is not None:
        raise InputError(f"executor must be an Executor or a Dask client, not {executor!r}")
    elif workers != 1:
        from loky import cpu_count

        processes = min(workers or cpu_count(), most)
        pool = _Processes(processes) if processes > 1 else pool
    try:
        yield pool
    finally:
        pool.close()


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Put off Ctrl-C until the end. A process that is started meanwhile never hears it."""
    if os.name != "posix":
        yield
        return
    pressed = []
    # The mask is for the children. Another thread may still take the signal, hence the handler.
    in_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if in_main_thread else None
    if callable(handler):
        signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if callable(handler):
            signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
