"""Run independent jobs in this process, in local processes, on Dask, or on any Executor.

Nothing here knows what a job is. Its function must be importable, and its argument picklable.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from itertools import islice
from types import ModuleType
from typing import Any, TypeVar

from tnqec._algebra.arrays import as_count
from tnqec._algebra.workers import usable_cores

Job = TypeVar("Job")
Answer = TypeVar("Answer")

UNKNOWN_WORKERS = 32
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Pool:
    executor: futures.Executor | None
    workers: Callable[[], int]
    """How many there are now. A cluster grows and shrinks."""

    def completed(
        self, function: Callable[[Job], Answer], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Answer]]:
        """Each job with its answer, as they finish. Jobs are drawn only as room appears."""
        if self.executor is None:
            yield from ((job, function(job)) for job in jobs)
            return
        waiting = iter(jobs)
        running: dict[futures.Future[Answer], Job] = {}
        try:
            while True:
                for job in islice(waiting, max(0, 2 * max(self.workers(), 1) - len(running))):
                    running[self.executor.submit(function, job)] = job
                if not running:
                    return
                done, _ = futures.wait(running, 2, futures.FIRST_COMPLETED)
                # Answers come before failures, so that finished work is not lost with them.
                for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                    yield running.pop(future), future.result()
        except (futures.BrokenExecutor, futures.CancelledError) as error:
            raise ChildProcessError(
                "A worker or its scheduler died, perhaps for lack of memory. Run the same command "
                "again to resume, with fewer workers or a lower max_memory if it recurs."
            ) from error
        finally:
            # Our own workers are about to be ended, which in Python 3.11 trips on cancelled jobs.
            for future in [] if isinstance(self.executor, _Processes) else running:
                future.cancel()


@contextlib.contextmanager
def open_pool(workers: int | None, scheduler: str | None, executor: Any) -> Iterator[Pool]:
    """Local processes, unless given a Dask scheduler's address, a Dask client or an Executor."""
    count = None if workers is None else as_count(workers, "workers", minimum=1)
    if scheduler is not None and executor is not None:
        raise ValueError("scheduler and executor both say where to run. Give only one.")
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            executor = stack.enter_context(_connected(scheduler))
        if hasattr(executor, "get_executor"):
            yield Pool(
                executor.get_executor(pure=False),
                lambda: count or sum(executor.nthreads().values()),
            )
        elif isinstance(executor, futures.Executor):
            yield Pool(executor, lambda: count or UNKNOWN_WORKERS)
        elif executor is not None:
            raise TypeError(
                f"executor is a {type(executor).__name__}. Give a concurrent.futures.Executor or "
                "a dask.distributed.Client."
            )
        else:
            local = count or usable_cores()
            yield Pool(stack.enter_context(_Processes(local)) if local > 1 else None, lambda: local)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("A scheduler needs Dask. Run: pip install 'dask[distributed]'") from error
    if not isinstance(address, str) or not address:
        raise TypeError("scheduler must be an address. Pass a Client or an Executor as executor.")
    try:
        return Client(address, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answered at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error


class _Processes(futures.ProcessPoolExecutor):
    """Workers that end with their parent, even if it is killed, and never rerun its script."""

    def __init__(self, workers: int) -> None:
        context = multiprocessing.get_context("spawn")
        self._their_end, self._lifeline = context.Pipe(duplex=False)
        super().__init__(workers, context, _follow_parent, (self._their_end,))

    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        # Workers start here. Shown the real __main__, each would import it and start the study.
        main, unset = sys.modules["__main__"], [n for n in _THREAD_LIMITS if n not in os.environ]
        sys.modules["__main__"] = ModuleType("__main__")
        os.environ.update(dict.fromkeys(unset, "1"))
        try:
            return super().submit(function, *args, **kwargs)
        finally:
            sys.modules["__main__"] = main
            for name in unset:
                del os.environ[name]

    def __exit__(self, kind: Any, *_: Any) -> None:
        with self._their_end, self._lifeline:
            if kind is not None:
                self._lifeline.close()
            self.shutdown()


def _follow_parent(lifeline: Any) -> None:
    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
